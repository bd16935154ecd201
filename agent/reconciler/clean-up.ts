// When probes and spent sandboxes are removed. A removal costs the runtime nearly as much as a start, and nobody waits
// for it, so for a while starts go first.
import { delayAfter } from "../../model/backoff.ts";
import { ACTION_BACKOFF, isAhead } from "./backoff.ts";
import { type Action, type Facts, WAIT } from "./facts.ts";

const LEAST_STAY_MS = 1000;
const LONGEST_STAY_MS = 30_000;
/** Each failed check adds one, so a sandbox whose probes will not go is given up. */
const MAX_PROBES = 3;

/**
 * The containers of kernel checks only sleep, so the workload's first second goes first. Most runs end within the
 * longest stay, and take their probe with them.
 */
export function clearProbes(facts: Facts): Action {
  const { record, observed, now, probeRemoval } = facts;
  const containerIds = observed.containers.filter(({ probe }) => probe).map(({ id }) => id);
  if (containerIds.length === 0 || probeRemoval?.running) return WAIT;
  const { failure } = probeRemoval ?? {};
  const retryAt = failure ? failure.at + delayAfter(failure.count, ACTION_BACKOFF) : 0;
  if (isAhead(retryAt, now, ACTION_BACKOFF)) return { kind: "wait", until: retryAt };
  const checkedAt = Date.parse(record.passed?.kernel.checkedAt ?? "");
  return (
    stay(now, checkedAt, record.assignment?.run ? LONGEST_STAY_MS : LEAST_STAY_MS) ??
    yieldToStarts(facts, checkedAt) ?? { kind: "removeProbes", containerIds }
  );
}

/** What to do about the probes of failed checks, before the sandbox is checked again. Nothing, if the check may begin. */
export function clearFailedProbes(facts: Facts, sandboxId: string): Action | undefined {
  const probes = facts.observed.containers.filter((each) => each.probe && each.sandboxId === sandboxId);
  if (probes.length >= MAX_PROBES) return { kind: "removeSandbox", sandboxId };
  const action = clearProbes(facts);
  return action.kind === "wait" ? undefined : action;
}

/** Only the empty sandbox of a run that has its result may stay. */
export function removalOf(facts: Facts, sandboxId: string): Action {
  const { assignment, outcome, lastExit, denied } = facts.record;
  const mayStay = assignment?.run && outcome && !denied;
  return (mayStay && yieldToStarts(facts, lastExit?.finishedAt ?? 0)) || { kind: "removeSandbox", sandboxId };
}

function yieldToStarts({ othersStarting, now }: Facts, since: number): Action | undefined {
  const wait = othersStarting ? stay(now, since, LONGEST_STAY_MS) : undefined;
  return wait && { ...wait, orStartsEnd: true };
}

/** Nothing once the time is over, or if the clock has been set back. */
function stay(now: number, since: number, ms: number): Extract<Action, { kind: "wait" }> | undefined {
  return since <= now && now < since + ms ? { kind: "wait", until: since + ms } : undefined;
}
