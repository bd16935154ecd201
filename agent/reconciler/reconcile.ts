import { delayAfter } from "../../model/backoff.ts";
import type { Assignment } from "../../proto/gen/paddock/v1/agent.ts";
import { ACTION_BACKOFF, isAhead, PULL_BACKOFF, RESTART_BACKOFF } from "./backoff.ts";
import { clearFailedProbes, clearProbes, removalOf } from "./clean-up.ts";
import {
  awaitFence,
  awaitLease,
  awaitScore,
  graceLimit,
  isJoining,
  SHORT_GRACE_SECONDS,
  violationOf,
} from "./conditions.ts";
import { afterExit } from "./exit.ts";
import { currentContainer, currentSandbox, evidenceOf, pending, WAIT } from "./facts.ts";
import type {
  Action,
  ContainerExit,
  Facts,
  InstanceRecord,
  Observed,
  ObservedContainer,
  InstanceSize,
  InstanceStatus,
  ReconcileStep,
} from "./facts.ts";
import { killOrderOf, runningStatus } from "./health.ts";
import { isPinned, isPulled, pullKeyOf } from "./images.ts";
import { afterResizeRefused, afterResize, sizeOf } from "./orders.ts";
import { isWarm } from "./runs.ts";
import { overTime, unrecordedStart, withinTimeLimit } from "./time-limit.ts";
import { volumeKeys } from "./volumes.ts";

const RUNNING: InstanceStatus = { state: "Running", reason: "Started", message: "" };
const STRAY_GRACE_SECONDS = 10;
const VOLUME_RETRY_MS = 500;
const VANISHED: InstanceStatus = {
  state: "Failed",
  reason: "Exited",
  message: "the runtime lost the job's container after it had started, so how it ended is not known",
};

/** The one next step for one instance. The caller performs it, observes the runtime, and calls this again. */
export function reconcile(facts: Facts): ReconcileStep {
  return withinTimeLimit(facts, withBackoff(facts, decide(facts)));
}

function withBackoff(facts: Facts, step: ReconcileStep): ReconcileStep {
  const { failure, now } = facts;
  if (failure?.action !== step.action.kind) return step;

  const retryAt = failure.at + delayAfter(failure.count, ACTION_BACKOFF);
  const action: Action = isAhead(retryAt, now, ACTION_BACKOFF) ? { kind: "wait", until: retryAt } : step.action;
  if (step.reason === "Stopping") return { ...step, action, message: failure.message };
  if (step.state !== "Pending" || facts.record.outcome) return { ...step, action };
  return { ...pending(failure.reason, failure.message), action };
}

function decide(facts: Facts): ReconcileStep {
  const { record, observed, runtimeError } = facts;
  if (runtimeError !== undefined) {
    const status = record.outcome ?? { state: stateOf(observed), reason: "RuntimeUnavailable", message: runtimeError };
    return { ...status, action: WAIT };
  }
  if (record.stopping) return stop(facts);
  if (record.outcome) {
    if (record.resize) return { ...record.outcome, action: remember(afterResizeRefused(record, record.resize)) };
    // Until the outcome is on disk, the ended container is the only lasting proof that the job ran.
    const sandbox = facts.saved ? observed.sandboxes[0] : undefined;
    return { ...record.outcome, action: sandbox ? removalOf(facts, sandbox.id) : WAIT };
  }
  return record.assignment ? keepRunning(facts, record.assignment) : leaveStray(observed);
}

function stop(facts: Facts): ReconcileStep {
  const { record, observed } = facts;
  const status: InstanceStatus = { state: record.outcome?.state ?? stateOf(observed), reason: "Stopping", message: "" };
  const live = observed.containers.find(({ probe, state }) => !probe && (state === "running" || state === "unknown"));
  const atMost = record.denied ? SHORT_GRACE_SECONDS : Infinity;
  if (live) return { ...status, action: stopContainer(live.id, record.assignment, atMost) };
  const [sandbox] = observed.sandboxes;
  return { ...status, action: sandbox ? removalOf(facts, sandbox.id) : { kind: "forget" } };
}

function leaveStray(observed: Observed): ReconcileStep {
  const message = "found on the node with no assignment, and left as it is until the operator decides";
  const status = stateOf(observed) === "Running" ? { ...RUNNING, message } : pending("Starting", message);
  return { ...status, action: observed.sandboxes.length > 0 ? WAIT : { kind: "forget" } };
}

function keepRunning(facts: Facts, assignment: Assignment): ReconcileStep {
  const { record, observed, now } = facts;
  const container = currentContainer(observed);
  const nextAttempt = Math.max(record.nextAttempt, (container?.attempt ?? -1) + 1);

  const workStarted = unrecordedStart(facts);
  const isOver =
    container?.state === "exited" && container.init === undefined && assignment.container?.restart === "never";
  if (workStarted && !isOver)
    return { ...pending("Starting"), action: remember({ ...record, nextAttempt, workStarted }) };
  if (
    container?.state === "exited" &&
    record.lastExit?.containerId !== container.id &&
    !isFinishedStep(facts, container)
  ) {
    const next = { ...afterExit(facts, container), nextAttempt };
    return { ...(next.outcome ?? backingOff(next.lastExit)), action: remember(next) };
  }
  if (hasVanished(facts, container)) {
    // Reports are made in the midst of a start too, from what was seen before it. So only the record says that it ended.
    return { ...pending("Starting"), action: remember({ ...record, outcome: VANISHED }) };
  }
  const running = container?.state === "running";
  const condemned = running ? killOrderOf(record, container) : undefined;
  if (condemned) {
    const { id, reason, message } = condemned;
    return { state: "Running", reason, message, action: stopContainer(id, assignment, graceLimit(facts, reason)) };
  }
  const violation = running ? violationOf(facts, assignment, container) : undefined;
  if (violation) {
    const { reason, message } = violation;
    return { state: "Running", reason, message, action: remember({ ...record, condemned: violation }) };
  }
  const timedOut = running || container?.state === "unknown" ? undefined : overTime(record, facts.uptime);
  if (timedOut) {
    const outcome: InstanceStatus = { state: "Failed", ...timedOut };
    return { ...outcome, action: remember({ ...record, outcome }) };
  }
  // A job that was adopted has no record of its start. Once reported as Running, it must never start again.
  const step = running ? container.init : undefined;
  if (
    running &&
    step === undefined &&
    assignment.container?.restart === "never" &&
    record.jobStarted !== container.id
  ) {
    return { ...pending("Starting"), action: remember({ ...record, nextAttempt, jobStarted: container.id }) };
  }
  const initializing =
    step === undefined
      ? undefined
      : pending("Initializing", `init step ${step + 1} of ${assignment.container?.init.length}`);
  const status = initializing ?? (running ? runningStatus(facts) : pending("Starting"));
  if (nextAttempt !== record.nextAttempt) return { ...status, action: remember({ ...record, nextAttempt }) };
  // It may still run, so it must be seen to end before another starts.
  if (container?.state === "unknown") return { ...status, action: stopContainer(container.id, assignment) };

  // Its layer is freed now, not after the back-off.
  if (container?.state === "exited" && record.lastExit?.reason === "DiskLimitExceeded") {
    return { ...backingOff(record.lastExit), action: { kind: "removeContainer", containerId: container.id } };
  }

  const cleanup = tidy(facts) ?? (record.resize && resize(facts, assignment, record.resize));
  if (cleanup || running) return { ...status, action: cleanup ?? clearProbes(facts) };
  const unleased = awaitLease(facts);
  if (unleased?.reason === "LeaseExpired") return unleased;
  if (record.lastExit && isAhead(record.lastExit.restartAt, now, RESTART_BACKOFF)) {
    return { ...backingOff(record.lastExit), action: { kind: "wait", until: record.lastExit.restartAt } };
  }
  return start(facts, assignment);
}

/** Whether the runtime has lost a job's container that may have run. An earlier init step may still be there. */
function hasVanished({ record, observed, offered }: Facts, current: ObservedContainer | undefined): boolean {
  if (record.jobStarted === undefined || !offered) return false;
  return !current || (current.state === "exited" && !observed.containers.some(({ id }) => id === record.jobStarted));
}

/** Clears away whatever is not the present sandbox, the present container or a probe. */
function tidy(facts: Facts): Action | undefined {
  const { record, observed } = facts;
  const sandbox = currentSandbox(observed);
  const deadSandbox = observed.sandboxes.find((other) => other !== sandbox);
  if (deadSandbox) return { kind: "removeSandbox", sandboxId: deadSandbox.id };
  const container = currentContainer(observed);
  const leftover = observed.containers.find((other) => other !== container && !other.probe);
  if (leftover) return { kind: "removeContainer", containerId: leftover.id };
  if (record.passed && record.passed.sandboxId !== sandbox?.id) {
    return remember({ ...record, passed: undefined });
  }
  return undefined;
}

function resize({ record, observed, offered }: Facts, assignment: Assignment, to: InstanceSize): Action {
  const container = currentContainer(observed);
  if (!offered?.supportsResize) return remember(afterResizeRefused(record, to));
  if (container?.state === "created") return { kind: "removeContainer", containerId: container.id };
  // With no container, the next one is made in the new size.
  if (container?.state !== "running") return remember(afterResize(record, to));
  return { kind: "resizeContainer", containerId: container.id, from: sizeOf(assignment), to };
}

function start(facts: Facts, assignment: Assignment): ReconcileStep {
  const { record, observed, offered } = facts;
  if (!offered) {
    const message = `this node is not set up for the class ${assignment.runtimeClass}`;
    return { ...pending("RuntimeUnavailable", message), action: WAIT };
  }

  if (record.secretsLost) {
    const message = "the node's key no longer opens the instance's secrets; waiting for the operator to send them";
    return { ...pending("Starting", message), action: WAIT };
  }

  if (record.inputMissing) {
    return { ...pending("Starting", "waiting for the operator to send the run's input again"), action: WAIT };
  }

  // A pull runs in the background, so that the sandbox is made meanwhile.
  const pulling = pull(facts, assignment);
  if (pulling?.action.kind === "pullImage") return pulling;
  if (assignment.held) return pulling ?? { ...pending("Prepared"), action: WAIT };

  const claiming = awaitLease(facts) ?? (isWarm(assignment) ? undefined : claimVolumes(facts, assignment));
  if (claiming) return claiming;

  const attempt = record.nextAttempt;
  const starting = pending("Starting");
  const sandboxId = currentSandbox(observed)?.id;
  if (sandboxId === undefined) return { ...(pulling ?? starting), action: { kind: "runSandbox", assignment, attempt } };
  const unfenced = awaitFence(facts);
  if (unfenced?.reason === "NoFence") return unfenced;

  // The probe is the agent's own and uses no network, so it waits for neither the fence nor the workload's image.
  const kernel = evidenceOf(record, observed, sandboxId);
  if (offered.evidence !== "none" && !kernel) {
    if (pulling && !facts.pull?.hasProbeImage) return pulling;
    const check: Action = { kind: "checkKernel", assignment, attempt, sandboxId };
    return { ...(pulling ?? starting), action: clearFailedProbes(facts, sandboxId) ?? check };
  }
  const container = currentContainer(observed);
  const mayCreate = isJoining(facts) && !container && !isWarm(assignment);
  const waiting = pulling ?? (mayCreate ? undefined : unfenced);
  if (waiting) return waiting;
  if (!isPinned(assignment)) {
    return { ...pending("Starting", "waiting for the operator to pin the image's digest"), action: WAIT };
  }
  const unmet = awaitScore(facts, { kind: "assess", assignment, sandboxId });
  if (unmet) return unmet;
  if (isWarm(assignment)) return { ...pending("Warm"), action: clearProbes(facts) };
  if (container?.state === "created") {
    const isInitStep = container.init !== undefined;
    return { ...starting, action: { kind: "startContainer", containerId: container.id, isInitStep } };
  }
  // The steps and the container of one start share its number, and so its log.
  const isNext = container?.sandboxId === sandboxId && isFinishedStep(facts, container);
  const next = isNext ? { attempt: container.attempt, step: (container.init ?? 0) + 1 } : { attempt, step: 0 };
  return { ...starting, action: { kind: "runContainer", assignment, ...next, sandboxId, kernel } };
}

function isFinishedStep({ record }: Facts, container: ObservedContainer): boolean {
  const { init, state, startedAt, exitCode } = container;
  return init !== undefined && state === "exited" && startedAt > 0 && exitCode === 0 && !killOrderOf(record, container);
}

/** Nothing, once its named volumes are its own and the disk knows. */
function claimVolumes(
  { record, saved, volumeConflict, now }: Facts,
  assignment: Assignment,
): ReconcileStep | undefined {
  if (volumeKeys(assignment).length === 0) return undefined;
  if (volumeConflict !== undefined) {
    return { ...pending("Starting", volumeConflict), action: { kind: "wait", until: now + VOLUME_RETRY_MS } };
  }
  if (!record.hasVolumes) return { ...pending("Starting"), action: remember({ ...record, hasVolumes: true }) };
  // Once it has had a container, the claim is long on disk, and a full disk need not hold up a restart.
  return saved || record.nextAttempt > 0 ? undefined : { ...pending("Starting"), action: WAIT };
}

/** Nothing, once the wanted image is on the node. */
function pull({ pull: last, now }: Facts, assignment: Assignment): ReconcileStep | undefined {
  if (isPulled(last, assignment)) return undefined;
  const begin: Action = { kind: "pullImage", assignment };
  if (last?.wanted !== pullKeyOf(assignment)) return { ...pending("PullingImage"), action: begin };
  if (!last.failure) return { ...pending("PullingImage"), action: last.running ? WAIT : begin };

  const failed = pending(last.failure.reason, last.failure.message);
  if (last.running) return { ...failed, action: WAIT };
  const retryAt = last.failure.at + delayAfter(last.failure.count, PULL_BACKOFF);
  return { ...failed, action: isAhead(retryAt, now, PULL_BACKOFF) ? { kind: "wait", until: retryAt } : begin };
}

function stopContainer(containerId: string, assignment: Assignment | undefined, atMost = Infinity): Action {
  const graceSeconds = Math.min(assignment?.container?.stopGraceSeconds ?? STRAY_GRACE_SECONDS, atMost);
  return { kind: "stopContainer", containerId, graceSeconds };
}

function remember(record: InstanceRecord): Action {
  return { kind: "remember", record };
}

function backingOff(exit: ContainerExit | undefined): InstanceStatus {
  return pending(exit?.reason ?? (exit?.startedAt === 0 ? "StartFailed" : "CrashLoopBackOff"), exit?.message);
}

function stateOf(observed: Observed): "Running" | "Pending" {
  const container = currentContainer(observed);
  return container?.state === "running" && container.init === undefined ? "Running" : "Pending";
}
