// The routes that carry a run's input, output and log.
import { once } from "node:events";
import { Readable } from "node:stream";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { type LogsFrame, logsFrameSchema } from "../../../model/calls.ts";
import { type RunFrame, runFrameSchema } from "../../../model/run-status.ts";
import { logsQuery } from "../call-routes.ts";
import { sendLogsOf } from "../calls/logs.ts";
import { relayStream } from "../calls/stream.ts";
import { HttpError } from "../errors.ts";
import { wholeNumber } from "../query-fields.ts";
import { jsonLinesOf, okSchema, route } from "../route.ts";
import { streamLines } from "../stream.ts";
import { serveWebSocket, WEBSOCKET } from "../websocket.ts";
import { callerSignal } from "./caller-signal.ts";
import { INPUT_TARGET, mustTakeStream, passBody, whenBegun } from "./input.ts";
import { outputOf, sendFrames } from "./output.ts";
import { type RunDeps, WatchedRun } from "./watched-run.ts";

export const runParams = z.object({ id: z.string().describe("The run's id.") });
export const NO_RUN = "There is no such run, or it has expired.";
const NO_STREAM = "The run was not asked for with `stream_input`, or its node cannot take the input.";

const offset = wholeNumber
  .pipe(z.int().max(2 ** 32 - 1))
  .default(0)
  .describe("So many bytes are skipped.");
const common = { role: "run", tenant: "scoped", params: runParams, options: { exposeHeadRoute: false } } as const;

export function addRunStreamRoutes(app: FastifyInstance, core: RunDeps): void {
  route(app, "GET /runs/:id/output", {
    ...common,
    id: "followRun",
    summary: "Follow a run's state and output to its end",
    query: z.strictObject({ stdout_offset: offset, stderr_offset: offset }),
    replies: { 200: jsonLinesOf(runFrameSchema), 404: NO_RUN },
    handler: ({ params, query, request, reply }) => {
      const run = new WatchedRun(core, request, params.id);
      const offsets = { stdout: query.stdout_offset, stderr: query.stderr_offset };
      return streamLines<RunFrame>(reply, (sink) =>
        sendFrames(core, run, { offsets, tenant: request.caller?.tenant }, sink),
      );
    },
  });

  for (const [stream, id, name] of [
    ["stdout", "getRunStdout", "standard output"],
    ["stderr", "getRunStderr", "standard error"],
  ] as const) {
    route(app, `GET /runs/:id/${stream}`, {
      ...common,
      id,
      summary: `Follow a run's ${name} to its end, as plain bytes`,
      replies: {
        200: { type: "application/octet-stream", description: "If it fails midway, the connection is cut." },
        404: NO_RUN,
        502: "Its node is out of reach, or no longer has the output.",
      },
      handler: async ({ params, request, reply }) => {
        const run = new WatchedRun(core, request, params.id);
        const asked = {
          offsets: { stdout: 0, stderr: 0 },
          tenant: request.caller?.tenant,
          signal: callerSignal(reply),
        };
        async function* bytes(): AsyncGenerator<Buffer> {
          for await (const part of outputOf(core, run, asked)) if (part.stream === stream) yield part.data;
        }
        const body = Readable.from(bytes(), { objectMode: false });
        // Until the first byte, a failure can still be answered with a status and a message.
        await once(body, "readable");
        return reply.type("application/octet-stream").header("x-accel-buffering", "no").send(body);
      },
    });
  }

  route(app, "GET /runs/:id/logs", {
    ...common,
    id: "getRunLogs",
    summary: "Read or follow a run's log, its init steps included",
    query: logsQuery,
    replies: { 200: jsonLinesOf(logsFrameSchema), 404: NO_RUN, 409: "It has started no container." },
    handler: ({ params, query, request, reply }) => {
      const run = new WatchedRun(core, request, params.id);
      if (!query.follow && !(run.hasBegun && run.record.placement))
        throw new HttpError(409, `${params.id} has started no container`);
      return streamLines<LogsFrame>(reply, async (sink) => {
        await run.until(() => run.hasBegun, sink.signal);
        const { placement } = run.record;
        const asked = { ...query, tenant: request.caller?.tenant };
        if (placement)
          await sendLogsOf(
            { ...core, fleet: run.fleet },
            { id: placement.instance, node: placement.node },
            asked,
            sink,
          );
      });
    },
  });

  route(app, "GET /runs/:id/input", {
    ...common,
    id: "streamRunInput",
    summary: "Pass on the rest of a run's input, over a WebSocket",
    replies: { 101: WEBSOCKET, 404: NO_RUN, 409: NO_STREAM, 426: "The request asks for no WebSocket." },
    handler: ({ params, request, reply }) => {
      const run = new WatchedRun(core, request, params.id);
      mustTakeStream(run);
      return serveWebSocket(reply, async (session) => {
        await whenBegun(run, session.signal, (instance, onAccepted) =>
          relayStream(core, { instance, target: INPUT_TARGET, tenant: request.caller?.tenant, onAccepted }, session),
        );
        return { type: "done" };
      });
    },
  });

  void app.register(async (scope) => {
    scope.removeAllContentTypeParsers();
    scope.addContentTypeParser("*", (_request, _body, done) => done(null));
    route(scope, "POST /runs/:id/input", {
      ...common,
      id: "sendRunInput",
      summary: "Pass on the rest of a run's input, as the request's body",
      body: {
        type: "application/octet-stream",
        description: "Any bytes. The run sees the end of the body as the end of its input.",
      },
      replies: { 200: okSchema, 404: NO_RUN, 409: NO_STREAM },
      handler: async ({ params, request, reply }) => {
        const run = new WatchedRun(core, request, params.id);
        mustTakeStream(run);
        // The container may read no more, and the caller must still get its answer.
        const body = request.raw.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>;
        reply.header("connection", "close");
        await passBody(core, run, body, { signal: callerSignal(reply), tenant: request.caller?.tenant });
        return { ok: true };
      },
    });
  });
}
