import { delayAfter } from "../../model/backoff.ts";
import { RESTART_BACKOFF } from "./backoff.ts";
import { FINAL_KILL_REASONS } from "./facts.ts";
import type { ContainerExit, Facts, InstanceRecord, ObservedContainer, InstanceStatus } from "./facts.ts";
import { killOrderOf } from "./health.ts";
import { lostInput, lostOutput } from "./runs.ts";

/** A container that ran this long is restarted at once, and its back-off starts over. */
const STABLE_RUN_MS = 60_000;
const NEVER_RAN = /failed to create (containerd|shim) task/;

/** The record once the restart policy has been applied to a container that ended. */
export function afterExit(facts: Facts, container: ObservedContainer): InstanceRecord {
  const { record, now } = facts;
  const stable = container.startedAt > 0 && container.finishedAt - container.startedAt >= STABLE_RUN_MS;
  const crashes = stable ? 0 : (record.lastExit?.crashes ?? 0) + 1;
  const ownOrder = killOrderOf(record, container);
  const killOrder =
    ownOrder?.reason === "TimedOut"
      ? ownOrder
      : (lostInput(facts, container) ?? ownOrder ?? lostOutput(facts, container));
  const status: InstanceStatus = killOrder
    ? { state: "Failed", reason: killOrder.reason, message: killOrder.message }
    : statusOfExit(container);
  const subject = container.init === undefined ? "" : `init step ${container.init + 1}: `;
  status.message = subject + status.message;
  const lastExit: ContainerExit = {
    containerId: container.id,
    sandboxId: container.sandboxId,
    code: container.exitCode,
    startedAt: container.startedAt,
    finishedAt: container.finishedAt,
    crashes,
    restartAt: now + delayAfter(crashes, RESTART_BACKOFF),
    reason: killOrder?.reason,
    cause: status.reason,
    message: status.message,
  };
  const restart = record.assignment?.container?.restart;
  const final =
    FINAL_KILL_REASONS.some((reason) => reason === killOrder?.reason) ||
    (restart === "never" ? !mayStartAgain(facts, container) : restart === "on_failure" && status.state === "Succeeded");
  if (final) return { ...record, lastExit, outcome: status };
  return { ...record, lastExit, ...(record.jobStarted && { jobStarted: undefined }) };
}

/**
 * Only if nothing of the job has run. A start that failed at a later stage than the making of the process may have
 * let it run for a moment, and so may one of which the runtime's words do not say.
 */
function mayStartAgain(facts: Facts, container: ObservedContainer): boolean {
  const isFirst = (container.init ?? facts.record.assignment?.container?.init.length) === 0;
  return isFirst && NEVER_RAN.test(container.message) && mayBeInterrupted(facts, container);
}

/**
 * A start that was cut short by the agent's exit says nothing about the job, and runtimes word that error in many ways.
 * So a failed start counts once this agent has received it as the reply to its own call, or when it is the second in a
 * row.
 */
function mayBeInterrupted({ record, failure }: Facts, { startedAt, message }: ObservedContainer): boolean {
  if (startedAt > 0) return false;
  if (/context cancell?ed|deadline exceeded/i.test(message)) return true;
  return !failure?.message.includes(message) && record.lastExit?.startedAt !== 0;
}

function statusOfExit({ startedAt, exitCode, outOfMemory, message }: ObservedContainer): InstanceStatus {
  if (startedAt === 0) {
    return { state: "Failed", reason: "StartFailed", message: `the container did not start: ${message}` };
  }
  if (exitCode === 0) return { state: "Succeeded", reason: "Completed", message: "exited with code 0" };
  if (outOfMemory) {
    return { state: "Failed", reason: "OutOfMemory", message: "killed for going over its memory limit (memory_mb)" };
  }
  return { state: "Failed", reason: "Exited", message: `exited with code ${exitCode}` };
}
