// The routes that only read.
import type { FastifyInstance } from "fastify";
import {
  nodeListSchema,
  nodeStatusSchema,
  progressSchema,
  sourceStatusSchema,
  volumeListSchema,
  workloadListSchema,
  workloadStatusSchema,
} from "../../model/status.ts";
import { volumeStatus } from "../control/admin.ts";
import type { Core } from "../control/core.ts";
import { nodeStatus } from "../fleet/node-status.ts";
import { progressOf } from "../fleet/progress.ts";
import { workloadStatus } from "../fleet/status.ts";
import { findOr404 } from "./errors.ts";
import { pageOf, pageQuery } from "./paging.ts";
import { idParams, route } from "./route.ts";
import { findWorkloads, workloadFilter } from "./workload-filter.ts";
import { fleetFor, narrowedTo, profileQuery, sourceFor } from "./tenant/scope.ts";

export function addRoutes(app: FastifyInstance, core: Core): void {
  route(app, "GET /workloads", {
    id: "listWorkloads",
    role: "read",
    tenant: "scoped",
    summary: "List workloads, by name",
    query: pageQuery.extend(workloadFilter.shape),
    replies: { 200: workloadListSchema },
    handler: ({ query, request }) => {
      const fleet = fleetFor(core, request);
      const { items, ...page } = pageOf(findWorkloads(fleet, query), ({ name }) => name, query);
      return { workloads: items.map((record) => workloadStatus(fleet, record)), ...page };
    },
  });

  route(app, "GET /workloads/:id", {
    id: "getWorkload",
    role: "read",
    tenant: "scoped",
    summary: "Get one workload and its instances",
    params: idParams("workload"),
    replies: { 200: workloadStatusSchema, 404: "There is no such workload." },
    handler: ({ params, request }) => {
      const fleet = fleetFor(core, request);
      return workloadStatus(fleet, findOr404(fleet.workloads, "workload", params.id));
    },
  });

  route(app, "GET /nodes", {
    id: "listNodes",
    role: "read",
    tenant: "scoped",
    summary: "List nodes, by name",
    query: pageQuery,
    replies: { 200: nodeListSchema },
    handler: ({ query, request }) => {
      const fleet = fleetFor(core, request);
      const { items, ...page } = pageOf(fleet.nodes.values(), ({ name }) => name, query);
      return { nodes: items.map((node) => nodeStatus(fleet, node)), ...page };
    },
  });

  route(app, "GET /nodes/:id", {
    id: "getNode",
    role: "read",
    tenant: "scoped",
    summary: "Get one node: its state, classes, faults, capacity and use",
    params: idParams("node"),
    replies: { 200: nodeStatusSchema, 404: "There is no such node." },
    handler: ({ params, request }) => {
      const fleet = fleetFor(core, request);
      return nodeStatus(fleet, findOr404(fleet.nodes, "node", params.id));
    },
  });

  route(app, "GET /volumes", {
    id: "listVolumes",
    role: "read",
    tenant: "scoped",
    summary: "List named volumes, by id",
    query: pageQuery,
    replies: { 200: volumeListSchema },
    handler: ({ query, request }) => {
      const fleet = fleetFor(core, request);
      const { items, ...page } = pageOf(fleet.volumes.all.values(), ({ id }) => id, query);
      return { volumes: items.map((volume) => volumeStatus(fleet, volume)), ...page };
    },
  });

  route(app, "GET /source", {
    id: "getSource",
    role: "read",
    tenant: "scoped",
    summary: "Get the commit in force, the last one tried, and why it is held or could not be read",
    replies: { 200: sourceStatusSchema },
    handler: ({ request }) => {
      const status = sourceFor(core, request);
      if (request.caller?.tenant !== undefined) return status;
      return { ...status, notices: [...status.notices, ...core.dispatch.notices()] };
    },
  });

  route(app, "GET /source/progress", {
    id: "getProgress",
    role: "read",
    tenant: "scoped",
    summary: "Get how far the fleet is from the branch's tip",
    query: profileQuery,
    replies: { 200: progressSchema, 404: "There is no such tenant." },
    handler: ({ query, request }) => {
      const asker = narrowedTo(core, request, query.profile);
      return progressOf(fleetFor(core, asker), sourceFor(core, asker));
    },
  });
}
