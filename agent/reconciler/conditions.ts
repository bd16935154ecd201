// What must hold for a container to start, and to go on running: its lease, fence, isolation score, time and input.
import type { Assignment } from "../../proto/gen/paddock/v1/agent.ts";
import { isAhead, LOW_SCORE_BACKOFF, NO_SCORE_BACKOFF } from "./backoff.ts";
import { assessmentOf, pending, WAIT } from "./facts.ts";
import type { Action, KillOrder, Facts, ObservedContainer, ReconcileStep } from "./facts.ts";
import { leaseLeftMs, leaseState } from "./lease.ts";
import { lostInput } from "./runs.ts";
import { overTime, OVERTIME_SECONDS } from "./time-limit.ts";

const CUT_OFF = "the operator was not known to hear this node for the length of the singleton's lease";
/** A container that is denied, is over its disk limit or has no fence may do harm for as long as its grace period lasts. */
export const SHORT_GRACE_SECONDS = 2;

/** Why a running container must stop. A condition whose state is not known never stops it. */
export function violationOf(facts: Facts, assignment: Assignment, container: ObservedContainer): KillOrder | undefined {
  const { record, uptime, fence, now } = facts;
  const which = { id: container.id, at: now };
  const timedOut = overTime(record, uptime);
  if (timedOut) return { ...which, ...timedOut };
  if (leaseState(record, uptime) === "expired") return { ...which, reason: "LeaseExpired", message: CUT_OFF };
  if (fence?.kind === "absent") return { ...which, reason: "NoFence", message: fence.cause };
  const unfed = lostInput(facts, container);
  if (unfed) return unfed;
  const score = assessmentOf(record, container.sandboxId)?.isolation.score;
  if (score === undefined || score >= minimumOf(assignment)) return undefined;
  return { ...which, reason: "LowIsolationScore", message: tooLow(score, assignment) };
}

/** The longest grace period, in seconds, of a container that the agent kills for this reason. */
export function graceLimit({ record, uptime }: Pick<Facts, "record" | "uptime">, reason: KillOrder["reason"]): number {
  if (reason === "TimedOut") return OVERTIME_SECONDS;
  if (reason === "InputLost" || reason === "OutputLimitExceeded") return 0;
  if (reason === "DiskLimitExceeded" || reason === "NoFence") return SHORT_GRACE_SECONDS;
  if (reason !== "LeaseExpired") return Infinity;
  // The operator counts the grace from the lease's end, however late the agent has noticed that.
  const grace = record.assignment?.container?.stopGraceSeconds ?? 0;
  return Math.min(Math.max(Math.ceil(grace + leaseLeftMs(record.lease, uptime) / 1000), 0), grace);
}

/** Asked again when a start has waited for its turn. */
export function mayStart(facts: Facts): boolean {
  return mayPrepare(facts) && !awaitFence(facts);
}

/** The same for the kernel check, which runs nothing of the workload and so needs no fence. */
export function mayPrepare(facts: Facts): boolean {
  return !facts.record.stopping && !awaitLease(facts) && !overTime(facts.record, facts.uptime);
}

/** Nothing of the workload runs until the start, so a container that needs no fence is created beside the rules' write. */
export function isJoining(facts: Facts): boolean {
  return facts.fence?.kind === "joining" && mayPrepare(facts);
}

/** Each of these gives nothing once its condition is met. */
export function awaitLease({ record, uptime }: Facts): ReconcileStep | undefined {
  const state = leaseState(record, uptime);
  if (state === "expired") return { ...pending("LeaseExpired", CUT_OFF), action: WAIT };
  if (state !== "awaited") return undefined;
  return { ...pending("Starting", "waiting for the operator to confirm that it hears this node"), action: WAIT };
}

export function awaitFence({ fence }: Facts): ReconcileStep | undefined {
  if (!fence) return undefined;
  return { ...("cause" in fence ? pending("NoFence", fence.cause) : pending("Starting")), action: WAIT };
}

export function awaitScore(facts: Facts, assess: Extract<Action, { kind: "assess" }>): ReconcileStep | undefined {
  const { assignment, sandboxId } = assess;
  if (minimumOf(assignment) === 0) return undefined;
  const last = assessmentOf(facts.record, sandboxId);
  const action = facts.assessing ? WAIT : assess;
  if (!last) return { ...pending("Starting", "assessing its isolation"), action };
  const { score, findings } = last.isolation;
  if (score !== undefined && score >= minimumOf(assignment)) return undefined;

  const unknown = `its isolation score is not known: ${findings.find(({ result }) => result === "unknown")?.detail}`;
  const status = pending("LowIsolationScore", score === undefined ? unknown : tooLow(score, assignment));
  const backoff = score === undefined ? NO_SCORE_BACKOFF : LOW_SCORE_BACKOFF;
  const until = last.triedAt + backoff.maxMs;
  return { ...status, action: isAhead(until, facts.now, backoff) ? { kind: "wait", until } : action };
}

function minimumOf({ stopBelowMin, minIsolationScore }: Assignment): number {
  return stopBelowMin ? minIsolationScore : 0;
}

function tooLow(score: number, { minIsolationScore }: Assignment): string {
  return `its isolation score is ${score}, and its profile's min_isolation_score is ${minIsolationScore}`;
}
