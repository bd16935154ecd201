// `max_run_seconds`. It is kept in the machine's uptime, which nobody can set, and which outlives the agent.
import type { Facts, InstanceRecord, KillOrder, ReconcileStep, Uptime } from "./facts.ts";

/** How long after its limit a container may take to end. A longer `stop_grace_seconds` would be a way round the limit. */
export const OVERTIME_SECONDS = 2;
/** Timers do not count the time that the machine is suspended, and overflow after 24 days. */
const LONGEST_WAIT_MS = 60_000;

/** Below 0 once it is up. Infinite with no limit, and until the first container has started. */
export function timeLeftMs({ assignment, workStarted }: InstanceRecord, uptime: Uptime): number {
  const seconds = assignment?.container?.maxRunSeconds;
  if (!seconds || !workStarted) return Infinity;
  // Of work that began before a reboot, only the time since the boot is certain.
  const since = workStarted.bootId === uptime.bootId ? workStarted.ms : 0;
  return since + seconds * 1000 - uptime.ms;
}

/** When the first container started, if the limit needs that and the record does not have it yet. */
export function unrecordedStart({ record, observed, now, uptime }: Facts): Uptime | undefined {
  if (!record.assignment?.container?.maxRunSeconds || record.workStarted) return undefined;
  const first = observed.containers.find(({ probe, startedAt }) => !probe && startedAt > 0);
  return first && { bootId: uptime.bootId, ms: Math.max(uptime.ms - Math.max(now - first.startedAt, 0), 0) };
}

/** Why the instance must end, if its time is up. */
export function overTime(record: InstanceRecord, uptime: Uptime): Pick<KillOrder, "reason" | "message"> | undefined {
  if (timeLeftMs(record, uptime) > 0) return undefined;
  const message = `it ran for longer than max_run_seconds, which is ${record.assignment?.container?.maxRunSeconds}`;
  return { reason: "TimedOut", message };
}

/** Cuts short a wait or a grace period that would last past the limit. */
export function withinTimeLimit({ record, uptime, now }: Facts, step: ReconcileStep): ReconcileStep {
  const leftMs = record.outcome ? Infinity : timeLeftMs(record, uptime);
  const { action } = step;
  if (leftMs === Infinity) return step;
  if (action.kind === "stopContainer") {
    const atMost = Math.max(Math.ceil(leftMs / 1000 + OVERTIME_SECONDS), 0);
    return { ...step, action: { ...action, graceSeconds: Math.min(action.graceSeconds, atMost) } };
  }
  if (action.kind !== "wait" || leftMs <= 0) return step;
  const until = Math.min(action.until ?? Infinity, now + Math.min(leftMs, LONGEST_WAIT_MS));
  return { ...step, action: { ...action, until } };
}
