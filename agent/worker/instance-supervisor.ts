import { Queue } from "../../lib/queue.ts";
import { messageOf } from "../../model/errors.ts";
import type { ContainerSpec, Probe, RunOrder } from "../../proto/gen/paddock/v1/agent.ts";
import type { NodeContext } from "./context.ts";
import { AssessmentScheduler, type AssessedInstance } from "./assessment-scheduler.ts";
import type { CriClient } from "../cri/client.ts";
import { addressOf } from "../sandbox/health/address.ts";
import { runCheck } from "../sandbox/health/checks.ts";
import { watchLiveness, watchReadiness } from "../sandbox/health/monitor.ts";
import { outputLogger } from "../sandbox/health/output-log.ts";
import type { HealthResult } from "../sandbox/health/result.ts";
import { LeaseWatcher, type LeasedInstance } from "./lease-watcher.ts";
import { trackNames } from "./local-instance.ts";
import { RunInput } from "./run-input.ts";
import { watchTimeLimit } from "./time-limit-watcher.ts";
import { watchSandboxLimits } from "./sandbox-limits.ts";
import { OPEN } from "../sandbox/network/members.ts";
import { currentContainer, currentSandbox } from "../reconciler/facts.ts";
import type { HealthProblems, InstanceRecord, Observed, ObservedContainer } from "../reconciler/facts.ts";
import { keepRotated, trimLog } from "../sandbox/storage/logs.ts";
import { isDiskFull, outgrows } from "../sandbox/storage/run-output.ts";

export interface SupervisedInstance extends AssessedInstance, LeasedInstance {
  /** `checks` has changed. */
  changed(): void;
}

interface Task {
  key: string;
  abort: AbortController;
}

/**
 * Runs an instance's background tasks: health checks, log rotation, assessments, a run's input and output, and the
 * tracking of its lease, time limit and fence.
 */
export class InstanceSupervisor {
  checks: HealthProblems = {};
  readonly assessments: AssessmentScheduler;
  readonly input: RunInput;
  readonly #lease: LeaseWatcher;
  readonly #context: NodeContext;
  readonly #instance: SupervisedInstance;
  #health: Task | undefined;
  #logs: Task | undefined;
  #limits: Task | undefined;
  #timeLimit: Task | undefined;
  #run: Task | undefined;
  #diskAtExit: { containerId: string; isFull: boolean } | undefined;
  /** One after another, so that a log is not trimmed while it is being rotated. */
  readonly #logWork = new Queue();

  constructor(context: NodeContext, instance: SupervisedInstance) {
    this.#context = context;
    this.#instance = instance;
    this.assessments = new AssessmentScheduler(context, instance);
    this.input = new RunInput(instance);
    this.#lease = new LeaseWatcher(instance, context.uptime);
  }

  /** `seen`: the runtime has been read. Until then, an instance that shows no sandbox may well have one. */
  syncFence(seen: boolean): void {
    const instance = this.#instance;
    const [{ assignment }, observed] = [instance.record(), instance.observed()];
    const sandbox = currentSandbox(observed) ?? observed.sandboxes[0];
    trackNames(this.#context.names, instance.record(), observed, seen);
    this.#context.fences.track(instance.id, seen ? (sandbox?.id ?? "") : undefined, {
      runtimeClass: assignment?.runtimeClass ?? sandbox?.runtimeClass ?? "",
      cri: instance.cri(),
      fence: assignment && (assignment.fence ?? OPEN),
      hostNetwork: assignment?.container?.security?.hostNetwork ?? false,
      changed: () => instance.wake(),
    });
  }

  /** Call as often as the record or the runtime may have changed. */
  sync(): void {
    const [cri, record, observed] = [this.#instance.cri(), this.#instance.record(), this.#instance.observed()];
    this.assessments.sync();
    this.#lease.sync();
    const container = currentContainer(observed);
    const spec = record.assignment?.container;
    const hasChecks = spec?.readiness !== undefined || spec?.liveness !== undefined;
    const meantToRun =
      container?.state === "running" &&
      container.init === undefined &&
      !record.stopping &&
      record.condemned?.id !== container.id;
    this.#health = swap(this.#health, hasChecks && meantToRun ? container.id : undefined, (signal) => {
      this.checks = {};
      if (cri && spec && container) this.#checkHealth(cri, spec, container, record, observed, signal);
    });
    const sandboxId = container?.state === "running" ? container.sandboxId : undefined;
    this.#limits = swap(this.#limits, record.assignment && sandboxId, (signal) => {
      if (record.assignment && container)
        void watchSandboxLimits(this.#context, record.assignment, container.id, signal);
    });
    const live = container?.state === "running" ? container.id : undefined;
    this.#timeLimit = swap(this.#timeLimit, record.workStarted && live, (signal) => {
      if (live) void watchTimeLimit(this.#instance, live, this.#context.uptime, signal);
    });
    const run = container?.init === undefined ? record.assignment?.run : undefined;
    this.#run = swap(this.#run, run && live, (signal) => {
      if (cri && run && live) this.#serveRun(cri, live, run, signal);
    });
    if (record.outcome) this.input.finish();
    const logged = run ? undefined : container;
    this.#logs = swap(this.#logs, logged && `${logged.id} ${logged.state}`, (signal) => {
      if (cri && container) void this.#logWork.run(() => this.#maintainLog(cri, container, signal));
    });
  }

  /** The disk is looked at once for each container of a run, when that is first seen to have ended. */
  wasOutputDiskFull(): boolean {
    const { assignment, outcome } = this.#instance.record();
    const container = assignment?.run && !outcome ? currentContainer(this.#instance.observed()) : undefined;
    if (container?.state !== "exited" || container.init !== undefined || container.startedAt === 0) return false;
    if (this.#diskAtExit?.containerId !== container.id) {
      const folder = this.#context.dataDir.logFolder(this.#instance.id);
      this.#diskAtExit = { containerId: container.id, isFull: isDiskFull(folder) };
    }
    return this.#diskAtExit.isFull;
  }

  /** Ends all that it does, until the next `sync`. */
  async stop(): Promise<void> {
    this.assessments.stop();
    this.#lease.stop();
    for (const task of [this.#health, this.#logs, this.#limits, this.#timeLimit, this.#run]) task?.abort.abort();
    this.#health = this.#logs = this.#limits = this.#timeLimit = this.#run = undefined;
    this.input.finish();
    await this.#logWork.idle();
  }

  #serveRun(cri: CriClient, id: string, run: RunOrder, signal: AbortSignal): void {
    const { dataDir, runOutputLimitBytes: limitBytes } = this.#context;
    void this.input.deliver(cri, id, run, signal);
    void outgrows(dataDir.logFolder(this.#instance.id), limitBytes, signal).then(async (tooMuch) => {
      if (!tooMuch || this.#instance.record().condemned?.id === id) return;
      const message = `it wrote more than ${limitBytes / 2 ** 20} MiB of output`;
      await this.#instance.updateRecord({ condemned: { id, reason: "OutputLimitExceeded", message, at: Date.now() } });
    });
  }

  #checkHealth(
    cri: CriClient,
    spec: ContainerSpec,
    { id, startedAt, attempt }: ObservedContainer,
    record: InstanceRecord,
    observed: Observed,
    signal: AbortSignal,
  ): void {
    const sandbox = currentSandbox(observed);
    if (!sandbox) return;
    const instance = this.#instance;
    const address = addressOf(cri, sandbox, spec.security?.hostNetwork ?? false);
    const logOutput = outputLogger(this.#context.dataDir.logFile(instance.id, attempt));
    const target = { cri, containerId: id, address, logOutput, scrub: (text: string) => instance.scrub(text) };
    const check = (healthCheck: Probe): Promise<HealthResult> => runCheck(healthCheck, target, signal);

    if (spec.readiness) {
      let ready = record.readyContainer === id;
      void watchReadiness({ spec: spec.readiness, check, signal }, ready, (cause) => {
        this.#note("readiness", cause);
        if (ready === (cause === undefined)) return;
        ready = !ready;
        void instance.updateRecord({ readyContainer: ready ? id : undefined });
      });
    }
    if (spec.liveness) {
      const graceMs = spec.startGraceSeconds * 1000 - Math.max(Date.now() - startedAt, 0);
      const blocked = (cause: string | undefined): void => this.#note("liveness", cause);
      void watchLiveness({ spec: spec.liveness, check, signal }, graceMs, blocked).then(async (cause) => {
        if (cause === undefined) return;
        const message = `the liveness check failed: ${cause}`;
        await instance.updateRecord({ condemned: { id, reason: "Unhealthy", message, at: Date.now() } });
      });
    }
  }

  #note(check: keyof HealthProblems, cause: string | undefined): void {
    if (this.checks[check] === cause) return;
    this.checks = { ...this.checks, [check]: cause };
    this.#instance.changed();
  }

  async #maintainLog(cri: CriClient, { id, attempt, state }: ObservedContainer, signal: AbortSignal): Promise<void> {
    const { dataDir, log, logLimitBytes: limitBytes } = this.#context;
    const file = dataDir.logFile(this.#instance.id, attempt);
    const failed = (error: unknown): void =>
      log.warn({ instance: this.#instance.id, error: messageOf(error) }, "cannot rotate the container's log");
    const reopen = (): Promise<unknown> => cri.call("reopenContainerLog", { containerId: id }, 0, signal);
    if (state === "running") await keepRotated({ file, limitBytes, reopen, failed }, signal);
    if (state === "exited") for (const path of [file, `${file}.1`]) await trimLog(path, limitBytes).catch(failed);
  }
}

/** Keeps the task if it is for this key. Otherwise ends it, and begins one for the key if there is any. */
function swap(task: Task | undefined, key: string | undefined, begin: (signal: AbortSignal) => void): Task | undefined {
  if (task?.key === key) return task;
  task?.abort.abort();
  if (key === undefined) return undefined;
  const abort = new AbortController();
  begin(abort.signal);
  return { key, abort };
}
