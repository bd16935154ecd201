// What is particular to an instance that serves a run, and to a job that may start only once.
import type { Assignment, RunOrder } from "../../proto/gen/paddock/v1/agent.ts";
import type { Facts, InstanceRecord, KillOrder, ObservedContainer } from "./facts.ts";

/** What a later assignment changes of a known one. The first run to claim an instance is its only one. */
export function claimOf(known: Assignment, next: Assignment): Partial<Assignment> {
  if (!next.run) return {};
  // The same run again brings its input, which the agent's restart has lost.
  if (known.run) return known.run.id === next.run.id ? { run: next.run } : {};
  return known.warm ? { warm: undefined, run: next.run, trace: next.trace ?? known.trace } : {};
}

export function isWarm({ warm, run }: Assignment): boolean {
  return warm === true && !run;
}

export function hasInput(run: RunOrder | undefined): boolean {
  return run !== undefined && (run.input.length > 0 || run.moreInput === true);
}

/**
 * What the disk must know before this container is started, if anything. Whatever crashes after that, the next agent
 * knows that the container may have run.
 */
export function beforeStart(
  { assignment }: InstanceRecord,
  containerId: string,
  isInitStep: boolean,
): Partial<InstanceRecord> | undefined {
  const once = assignment?.container?.restart === "never";
  const fed = !isInitStep && hasInput(assignment?.run);
  if (!once && !fed) return undefined;
  return { ...(once && { jobStarted: containerId }), ...(fed && { inputPending: containerId }) };
}

/** A container that is owed input which nobody is sending may have read an end of file that was not the input's end. */
export function lostInput({ record, feed, now }: Facts, container: ObservedContainer): KillOrder | undefined {
  const { id, startedAt } = container;
  if (record.inputPending !== id || startedAt === 0) return undefined;
  const cause = feed?.containerId === id ? feed.failure : "the agent was restarted";
  if (cause === undefined) return undefined;
  return { id, reason: "InputLost", message: `its input was cut short: ${cause}`, at: now };
}

/** A runtime drops what it cannot write, and the container may well end with code 0 all the same. */
export function lostOutput({ outputDiskFull, now }: Facts, { id }: ObservedContainer): KillOrder | undefined {
  const message = "the node's disk was full when it ended, so its output may be cut short";
  return outputDiskFull ? { id, reason: "OutputLost", message, at: now } : undefined;
}
