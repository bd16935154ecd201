import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { ownName } from "../../model/fields.ts";
import { nodeStatusSchema, sourceStatusSchema, volumeStatusSchema, workloadStatusSchema } from "../../model/status.ts";
import { deleteVolume, removeNode, retry, setNodeMode, volumeStatus } from "../control/admin.ts";
import type { Core } from "../control/core.ts";
import { moveVolume } from "../control/move-volume.ts";
import { nodeStatus } from "../fleet/node-status.ts";
import { workloadStatus } from "../fleet/status.ts";
import { auditCommand } from "./audit-command.ts";
import { findOr404 } from "./errors.ts";
import { idParams, route } from "./route.ts";
import { fleetFor, narrowedTo, profileQuery, sourceFor } from "./tenant/scope.ts";

const SUSPENSIONS = [
  { action: "suspend", ofSource: "Make new commits wait", ofWorkload: "Keep commits from changing a workload" },
  { action: "resume", ofSource: "Apply new commits again", ofWorkload: "Let a workload follow Git again" },
];

const NODE_MODES = [
  { action: "cordon", mode: "cordoned", summary: "Place no new instance on a node" },
  { action: "drain", mode: "draining", summary: "Move a node's instances elsewhere" },
  { action: "uncordon", mode: undefined, summary: "Let a node take instances again" },
] as const;

export function addAdminRoutes(app: FastifyInstance, core: Core): void {
  const { fleet, commits } = core;

  route(app, "POST /source/approve", {
    id: "approveCommit",
    role: "admin",
    summary: "Let a commit past the brake",
    body: z.strictObject({
      commit: z
        .string()
        .regex(/^[0-9a-fA-F]{7,64}$/, "must be a commit id, or at least its first 7 digits")
        .toLowerCase(),
      profile: z
        .string()
        .max(63)
        .optional()
        .describe('Only for this tenant; "" is the default tenant. Left out: for all.'),
    }),
    replies: { 200: sourceStatusSchema, 409: "It is not the tip, or the brake does not hold it." },
    handler: async ({ body, request }) => {
      await commits.approve(body.commit, body.profile);
      await auditCommand(core, request, "approve", { commit: commits.status().commit ?? undefined });
      return commits.status();
    },
  });

  route(app, "POST /source/sync", {
    id: "syncSource",
    role: "operate",
    tenant: "scoped",
    summary: "Read the branch now, and answer once that is acted on",
    query: profileQuery,
    replies: { 200: sourceStatusSchema, 404: "There is no such tenant." },
    handler: async ({ query, request }) => {
      await commits.sync();
      return sourceFor(core, narrowedTo(core, request, query.profile));
    },
  });

  for (const { action, ofSource, ofWorkload } of SUSPENSIONS) {
    route(app, `POST /source/${action}`, {
      id: `${action}Source`,
      role: "operate",
      summary: ofSource,
      replies: { 200: sourceStatusSchema },
      handler: async ({ request }) => {
        await commits.suspend(action === "suspend");
        await auditCommand(core, request, action);
        return commits.status();
      },
    });

    route(app, `POST /workloads/:id/${action}`, {
      id: `${action}Workload`,
      role: "operate",
      tenant: "scoped",
      summary: ofWorkload,
      params: idParams("workload"),
      replies: {
        200: z.union([workloadStatusSchema, z.object({ id: z.string() }).describe("It is gone, as Git says.")]),
        404: "There is no such workload.",
        409: "The commit in force could not be judged again.",
      },
      handler: async ({ params, request }) => {
        const fleet = fleetFor(core, request);
        const { name } = findOr404(fleet.workloads, "workload", params.id);
        await commits.suspendWorkload(name, action === "suspend");
        await auditCommand(core, request, action, { workload: name });
        const record = fleet.workloads.get(name);
        return record ? workloadStatus(fleet, record) : { id: name };
      },
    });
  }

  route(app, "POST /workloads/:id/retry", {
    id: "retryWorkload",
    role: "operate",
    tenant: "scoped",
    summary: "Try a failed rollout or job again",
    params: idParams("workload"),
    body: z.object({ pull: z.boolean().default(false).describe("Resolve the tags of its images again.") }),
    replies: { 200: workloadStatusSchema, 404: "There is no such workload.", 409: "Nothing of it has failed." },
    handler: async ({ params, body, request }) => {
      const fleet = fleetFor(core, request);
      const record = findOr404(fleet.workloads, "workload", params.id);
      await retry(core, findOr404(core.fleet.workloads, "workload", record.name), body);
      await auditCommand(core, request, "retry", { workload: record.name });
      return workloadStatus(fleet, findOr404(fleet.workloads, "workload", record.name));
    },
  });

  for (const { action, mode, summary } of NODE_MODES) {
    route(app, `POST /nodes/:id/${action}`, {
      id: `${action}Node`,
      role: "operate",
      summary,
      params: idParams("node"),
      replies: { 200: nodeStatusSchema, 404: "There is no such node." },
      handler: async ({ params, request }) => {
        const node = findOr404(fleet.nodes, "node", params.id);
        await setNodeMode(core, node, mode);
        await auditCommand(core, request, action, { node: node.name });
        return nodeStatus(fleet, findOr404(fleet.nodes, "node", node.name));
      },
    });
  }

  route(app, "POST /nodes/:id/remove", {
    id: "removeNode",
    role: "admin",
    summary: "Forget a node and its key",
    params: idParams("node"),
    body: z.strictObject({ force: z.boolean().default(false).describe("Even if it has instances or volumes.") }),
    replies: {
      200: z.object({ name: z.string() }),
      404: "There is no such node.",
      409: "It still has instances or volumes.",
    },
    handler: async ({ params, body, request }) => {
      const { name } = findOr404(fleet.nodes, "node", params.id);
      await removeNode(core, name, body.force);
      await auditCommand(core, request, "remove", { node: name });
      return { name };
    },
  });

  route(app, "POST /volumes/:workload/:name/move", {
    id: "moveVolume",
    role: "admin",
    summary: "Hand a named volume to another workload",
    params: z.object({ workload: z.string(), name: z.string() }),
    body: z.strictObject({ workload: ownName, name: ownName.describe("What that workload calls the volume.") }),
    replies: {
      200: volumeStatusSchema.extend({
        set_aside: z.string().nullable().describe("The volume that the workload had under that name."),
      }),
      404: "There is no such volume.",
      409: "It is in use, or its node cannot give it to that workload.",
    },
    handler: async ({ params: { workload, name }, body, request }) => {
      const volume = findOr404(fleet.volumes.all, "volume", `${workload}/${name}`);
      const aside = await moveVolume(core, volume, body);
      const message = `the volume ${volume.id} to ${body.workload}/${body.name}`;
      await auditCommand(core, request, "move", { workload: body.workload, node: volume.node, message });
      return { ...volumeStatus(fleet, fleet.volumes.all.get(volume.id) ?? volume), set_aside: aside?.id ?? null };
    },
  });

  route(app, "POST /volumes/:workload/:name/delete", {
    id: "deleteVolume",
    role: "admin",
    tenant: "scoped",
    summary: "Delete a named volume and its data",
    params: z.object({ workload: z.string(), name: z.string() }),
    replies: { 200: volumeStatusSchema, 404: "There is no such volume.", 409: "It is in use." },
    handler: async ({ params: { workload, name }, request }) => {
      const fleet = fleetFor(core, request);
      const volume = findOr404(fleet.volumes.all, "volume", `${workload}/${name}`);
      await deleteVolume(core, volume);
      await auditCommand(core, request, "delete", {
        workload,
        tenant: volume.tenant,
        node: volume.node,
        message: `the volume ${volume.id}`,
      });
      return volumeStatus(fleet, { ...volume, deleting: true });
    },
  });
}
