import { UserError } from "../../model/errors.ts";
import type { RunFrame, RunStatus } from "../../model/run-status.ts";
import { type ApiOptions, Client, Unreachable, withQuery } from "../client.ts";
import { retryAcrossFailover } from "../failover.ts";
import { type Io, OWN_FAILURE } from "../io.ts";
import { runPath } from "../run-or-workload.ts";
import { plain } from "../terminal.ts";
import { ProcessOutput } from "../views/process-output.ts";

/** The exit status that timeout(1) uses. */
const TIMED_OUT = 124;
/** The ordinary steps of a start, which are not shown. */
const QUIET_REASONS: ReadonlySet<string> = new Set([
  "Assigned",
  "Starting",
  "Initializing",
  "Started",
  "NotReady",
  "Stopping",
]);

export function attach(options: ApiOptions, io: Io, id: string): Promise<number> {
  return followRun(new Client(options), options, io, id, { isKnown: false });
}

/** Shows a run's output until it ends, and gives its exit status. `isKnown`: the operator has just confirmed the run. */
export async function followRun(
  client: Client,
  options: ApiOptions,
  io: Io,
  id: string,
  { isKnown = true } = {},
): Promise<number> {
  const output = new ProcessOutput(io, options.json ? "json" : "text");
  const read = { stdout: 0, stderr: 0 };
  let lastAnswerAt = 0;
  let lastReason = "";
  // On a pipe, our lines could be taken for the run's own, so ordinary waits are shown only on a terminal.
  const showProgress = ({ state, reason, message }: RunStatus): void => {
    const isShown = io.stderr.isTTY || (reason !== "Queued" && reason !== "PullingImage");
    if (state === "Pending" && isShown && !QUIET_REASONS.has(reason) && lastReason !== reason)
      io.stderr.write(`${plain(`${id}: ${reason}: ${message}`)}\n`);
    lastReason = reason;
  };

  async function attempt(): Promise<RunStatus> {
    const path = withQuery(`${runPath(id)}/output`, { stdout_offset: read.stdout, stderr_offset: read.stderr });
    try {
      for await (const frame of client.stream<RunFrame>(path)) {
        lastAnswerAt = Infinity;
        if (frame.type === "end") return frame.run;
        if (frame.type === "run") showProgress(frame.run);
        else {
          const data = Buffer.from(frame.data, "base64");
          await output.write(frame.stream, data);
          read[frame.stream] += data.length;
        }
      }
    } finally {
      lastAnswerAt = Math.min(lastAnswerAt, performance.now());
    }
    throw new Unreachable("the operator's answer ended before the run did");
  }

  const ended = await retryAcrossFailover(attempt, {
    wasReached: () => isKnown || lastAnswerAt > 0,
    lastAnswerAt: () => lastAnswerAt,
  }).catch((error: unknown) => {
    if (!(error instanceof Unreachable) || !(isKnown || lastAnswerAt > 0)) throw error;
    throw new UserError(`${error.message}; the run may go on, and "paddock attach ${id}" shows it again`);
  });
  const { state, reason, message, exit_code } = ended;
  const status = await output.end(
    {
      instance: ended.instance ?? "",
      node: ended.node ?? "",
      exit_code: state === "Succeeded" ? 0 : reason === "TimedOut" ? TIMED_OUT : exit_code || OWN_FAILURE,
    },
    ended,
  );
  if (state === "Failed" && !(reason === "Exited" && exit_code))
    io.stderr.write(`${plain(`${id} failed: ${reason}: ${message}`)}\n`);
  return status;
}
