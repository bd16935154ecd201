// A run's output, from its node to the caller, byte for byte and across a lost session.
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../../model/errors.ts";
import type { RunFrame } from "../../../model/run-status.ts";
import { CallError } from "../../dispatch/calls.ts";
import { HttpError } from "../errors.ts";
import type { LineSink } from "../stream.ts";
import type { RunDeps, WatchedRun } from "./watched-run.ts";

const RETRY_MS = 250;
/** How long a node may be out of reach or busy once the run has ended. Nodes come back well within it after a failover. */
const PATIENCE_MS = 30_000;

export interface OutputRequest {
  /** So many bytes of each stream are skipped. */
  offsets: { stdout: number; stderr: number };
  /** Of the caller's token. */
  tenant: string | undefined;
  signal: AbortSignal;
}

/** Ends once the run has ended and all is read, or throws. */
export async function* outputOf(
  { dispatch }: Pick<RunDeps, "dispatch">,
  run: WatchedRun,
  { offsets: first, tenant, signal }: OutputRequest,
): AsyncGenerator<{ stream: "stdout" | "stderr"; data: Buffer }> {
  await run.until(() => run.hasBegun, signal);
  const { placement } = run.record;
  const offsets = { ...first };
  let failingSince: number | undefined;
  while (placement) {
    const value = {
      instanceId: placement.instance,
      follow: true,
      stdoutOffset: offsets.stdout,
      stderrOffset: offsets.stderr,
    };
    try {
      for await (const answer of dispatch.call(placement.node, { $case: "output", value }, { signal, tenant })) {
        if (answer.$case !== "output") continue;
        const stream = answer.value.stderr ? "stderr" : "stdout";
        offsets[stream] += answer.value.data.length;
        failingSince = undefined;
        yield { stream, data: answer.value.data };
      }
      break;
    } catch (error) {
      signal.throwIfAborted();
      const { result } = run.record;
      if (result?.state === "Failed" && result.started_at === undefined && result.exit_code === undefined) {
        if (error instanceof CallError && !error.retryable && offsets.stdout + offsets.stderr === 0) break;
      }
      failingSince = result ? (failingSince ?? performance.now()) : undefined;
      const node = run.fleet.nodes.get(placement.node);
      const isHopeless = result && (!node || node.lost || performance.now() - (failingSince ?? 0) > PATIENCE_MS);
      if (isHopeless || !(error instanceof CallError && error.retryable)) {
        const outcome = result ? `; the run has ${result.state.toLowerCase()} (${result.reason})` : "";
        throw new HttpError(502, `the output cannot be read: ${messageOf(error)}${outcome}`);
      }
      await sleep(RETRY_MS, undefined, { signal });
    }
  }
  await run.until(() => run.hasEnded, signal);
  signal.throwIfAborted();
}

export async function sendFrames(
  core: Pick<RunDeps, "dispatch">,
  run: WatchedRun,
  request: Omit<OutputRequest, "signal">,
  { send, signal }: LineSink<RunFrame>,
): Promise<void> {
  const done = new AbortController();
  let lastSent = "";
  const sendChange = (): boolean => {
    const { status } = run;
    const progress = `${status.state} ${status.reason}`;
    if (progress !== lastSent) void send({ type: "run", run: status });
    lastSent = progress;
    return run.hasEnded;
  };
  void run.until(sendChange, done.signal);
  try {
    for await (const { stream, data } of outputOf(core, run, { ...request, signal }))
      await send({ type: "output", stream, data: data.toString("base64") });
  } finally {
    done.abort();
  }
  await send({ type: "end", run: run.status });
}
