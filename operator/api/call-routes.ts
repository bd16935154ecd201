import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { type ExecFrame, execFrameSchema, type LogsFrame, logsFrameSchema, topSchema } from "../../model/calls.ts";
import { INSTANCE_ID, NAME } from "../../model/names.ts";
import { isTemplate } from "../../model/run-fields.ts";
import { admit } from "./calls/admit.ts";
import { type ExecRequest, runExec } from "./calls/exec.ts";
import { hasStarted, sendLogs } from "./calls/logs.ts";
import { top } from "./calls/top.ts";
import type { Core } from "../control/core.ts";
import type { ReadableFleet } from "../fleet/readable.ts";
import { HttpError } from "./errors.ts";
import { time, wholeNumber, yesOrNo } from "./query-fields.ts";
import { jsonLinesOf, route } from "./route.ts";
import { streamLines } from "./stream.ts";
import { fleetFor } from "./tenant/scope.ts";

/** The audit log keeps every command whole. */
const MAX_COMMAND_BYTES = 16 * 1024;

export const byId = z.object({ id: z.string().regex(NAME, "must be a workload's name") });
export const instance = z.string().regex(INSTANCE_ID, 'must be an id as "paddock describe" shows it').optional();

export const logsQuery = z
  .strictObject({
    instance,
    follow: yesOrNo.default(false),
    previous: yesOrNo.default(false),
    tail: wholeNumber.pipe(z.int().min(0).max(1e9)).optional(),
    since: time.optional(),
  })
  .refine(({ follow, previous }) => !(follow && previous), "a previous container has ended, and cannot be followed");
export const command = z
  .array(z.string().refine((word) => !word.includes("\0"), "must not hold a NUL"))
  .refine(([program]) => Boolean(program), "must name a program")
  .refine((words) => Buffer.byteLength(JSON.stringify(words)) <= MAX_COMMAND_BYTES, "must be at most 16 KiB");
const execBody = z.strictObject({
  instance,
  command,
  timeout_seconds: z.int().min(1).max(3600, "must be at most 1 hour").default(60),
});
const topQuery = z.strictObject({ workload: z.string().optional(), node: z.string().optional() });

export function addCallRoutes(
  app: FastifyInstance,
  core: Pick<Core, "fleet" | "dispatch" | "audit" | "loop" | "now" | "commits">,
): void {
  function mustExist(fleet: ReadableFleet, kind: "workload" | "node", name: string | undefined): void {
    if (name === undefined || fleet[`${kind}s`].has(name)) return;
    throw new HttpError(404, `there is no ${kind} named ${JSON.stringify(name)}`);
  }

  route(app, "GET /workloads/:id/logs", {
    id: "getLogs",
    role: "operate",
    tenant: "scoped",
    summary: "Read or follow a workload's logs",
    params: byId,
    query: logsQuery,
    replies: {
      200: jsonLinesOf(logsFrameSchema),
      404: "There is no such workload or instance.",
      409: "No container has started.",
    },
    options: { exposeHeadRoute: false },
    handler: ({ params: { id: workload }, query, reply, request }) => {
      const fleet = fleetFor(core, request);
      mustExist(fleet, "workload", workload);
      const wanted = fleet
        .instancesOf(workload)
        .filter(({ id }) => query.instance === undefined || id === query.instance);
      if (query.instance && wanted.length === 0)
        throw new HttpError(404, `${workload} has no instance ${query.instance}`);
      if (!query.follow && !wanted.some(hasStarted)) {
        const spec = fleet.workloads.get(workload)?.versions[0]?.workload.spec;
        throw new HttpError(
          409,
          spec && isTemplate(spec) && query.instance === undefined
            ? `${workload} is a template, and none of its runs is running; give the id of a run, which "paddock runs ${workload}" lists`
            : `${query.instance ?? workload} has started no container; see "paddock describe ${workload}"`,
        );
      }
      return streamLines<LogsFrame>(reply, (sink) =>
        sendLogs({ ...core, fleet }, { workload, tenant: request.caller?.tenant, ...query }, sink),
      );
    },
  });

  route(app, "POST /workloads/:id/exec", {
    id: "exec",
    role: "admin",
    tenant: "scoped",
    summary: "Run a command with no input, and get its output when it has ended",
    params: byId,
    body: execBody,
    replies: {
      200: jsonLinesOf(execFrameSchema),
      403: "Its profile forbids exec, or policy approves no version of it.",
      404: "There is no such workload or instance.",
      409: "No container of it can run the command.",
    },
    handler: async ({ params, body, request, reply }) => {
      const fleet = fleetFor(core, request);
      const what = JSON.stringify(body.command);
      const exec: ExecRequest = {
        workload: params.id,
        ...body,
        action: "exec",
        what,
        actor: request.actor,
        tenant: request.caller?.tenant,
      };
      const chosen = await admit({ ...core, fleet }, exec);
      return streamLines<ExecFrame>(reply, (sink) => runExec(core, exec, chosen, sink));
    },
  });

  route(app, "GET /top", {
    id: "getUsage",
    role: "read",
    tenant: "scoped",
    summary: "Ask the nodes what each instance uses",
    query: topQuery,
    replies: { 200: topSchema, 404: "There is no such workload or node." },
    handler: ({ query, request }) => {
      const fleet = fleetFor(core, request);
      mustExist(fleet, "workload", query.workload);
      mustExist(fleet, "node", query.node);
      return top({ ...core, fleet }, { ...query, tenant: request.caller?.tenant });
    },
  });
}
