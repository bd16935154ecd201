import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../../model/errors.ts";
import type { Assignment, InstanceReport } from "../../proto/gen/paddock/v1/agent.ts";
import type { Offer } from "../cri/offer.ts";
import type { Runtime } from "../cri/runtime.ts";
import { isJoining, mayPrepare, mayStart } from "../reconciler/conditions.ts";
import { currentContainer, currentSandbox } from "../reconciler/facts.ts";
import type { Action, Facts, InstanceRecord, Observed, Uptime } from "../reconciler/facts.ts";
import { overDiskLimit } from "../reconciler/health.ts";
import { imagesOf } from "../reconciler/images.ts";
import { afterLeaseRenewal } from "../reconciler/lease.ts";
import { afterOrder } from "../reconciler/orders.ts";
import { reconcile } from "../reconciler/reconcile.ts";
import { reportOf } from "../reconciler/report.ts";
import { kernelsOf } from "../reconciler/usage.ts";
import { usesVolume, volumeConflict } from "../reconciler/volumes.ts";
import type { KernelInUse } from "../sandbox/kernel/verify.ts";
import { cutLink } from "../sandbox/network/cut.ts";
import { RecordWriter } from "../state/record-writer.ts";
import { scrub } from "../state/scrub.ts";
import { type ActionTarget, performAction } from "./actions.ts";
import type { NodeContext } from "./context.ts";
import { ImagePuller } from "./image-puller.ts";
import { InstanceObserver } from "./instance-observer.ts";
import { InstanceSupervisor } from "./instance-supervisor.ts";
import { ProbeRemover } from "./probe-remover.ts";
import { forgetInstance, releaseWith } from "./release.ts";
import type { RunInput } from "./run-input.ts";
import { failureOf, lacksImage } from "./step-failure.ts";
import { WorkLoop } from "./work-loop.ts";

/** How soon a failed read of the runtime, or a failed write of the record, is tried again. */
const RETRY_MS = 1000;

export interface InstanceDeps {
  /** Its report may have changed. */
  changed(): void;
  gone(): void;
  /** The id of another instance that uses this named volume, if one does. */
  otherUserOf(key: string): string | undefined;
}

/** The reconcile loop of one instance: observe, ask the reconciler, act, and repeat until there is nothing to do. */
export class Instance {
  readonly id: string;
  readonly #context: NodeContext;
  readonly #deps: InstanceDeps;
  readonly #loop = new WorkLoop(() => this.#work());
  readonly #writer: RecordWriter;
  readonly #observer: InstanceObserver;
  readonly #puller: ImagePuller;
  readonly #probes = new ProbeRemover({
    failed: (error) =>
      this.#loop.isClosed || this.#context.log.warn({ instance: this.id, error }, "cannot remove a probe"),
    ended: () => this.refresh(),
  });
  readonly #supervisor: InstanceSupervisor;
  readonly #target: Omit<ActionTarget, "runtime">;
  readonly #denial = new AbortController();
  #cut: Promise<boolean> | undefined;
  #failure: Facts["failure"];

  constructor(record: InstanceRecord, context: NodeContext, deps: InstanceDeps) {
    this.id = record.id;
    this.#context = context;
    this.#deps = deps;
    this.#writer = new RecordWriter(record, context.dataDir, this.#loop.wake);
    this.#target = {
      id: this.id,
      shouldRun: () => !this.#loop.isClosed && mayStart(this.#facts()),
      shouldPrepare: () => !this.#loop.isClosed && mayPrepare(this.#facts()),
      isJoining: () => isJoining(this.#facts()),
      joined: () => this.#loop.waitWhile(this.#target.isJoining),
      address: () => currentSandbox(this.observed)?.ip ?? "",
      record: () => this.record,
      denial: this.#denial.signal,
      cutOff: () => this.#cutOff(),
      updateRecord: (change) => this.#updateRecord(change),
      noteCreated: (...container) => this.#observer.noteCreated(...container),
      saveRecord: (change) => this.#saveRecord(change),
      expectInput: (containerId) => this.input.expect(containerId),
      scrub: (text) => this.#scrub(text),
    };
    this.#observer = new InstanceObserver({
      id: this.id,
      node: context.node,
      classRuntime: () => this.#offer()?.runtime,
      scrub: this.#target.scrub,
      onRead: () => {
        this.#syncFence();
        const spec = this.record.assignment?.container;
        if (spec && !this.#loop.isClosed && currentSandbox(this.observed)) context.hostPorts.adopt(this.id, spec);
      },
    });
    const reportAndWake = (): void => {
      if (this.#loop.isClosed) return;
      deps.changed();
      this.#loop.wake();
    };
    this.#supervisor = new InstanceSupervisor(context, {
      ...this.#target,
      observed: () => this.observed,
      cri: () => this.runtime?.cri,
      changed: () => deps.changed(),
      wake: reportAndWake,
    });
    // A finished pull is reported at once, so that the operator can pin the digest while the sandbox is being created.
    this.#puller = new ImagePuller(context, reportAndWake);
  }

  get record(): InstanceRecord {
    return this.#writer.record;
  }

  get observed(): Observed {
    return this.#observer.observed;
  }

  get runtime(): Runtime | undefined {
    return this.#observer.runtime;
  }

  get input(): RunInput {
    return this.#supervisor.input;
  }

  report(): InstanceReport {
    const facts = this.#facts();
    const { fences } = this.#context;
    // Only with a container, so that it goes out with the start and is no report of its own.
    const hasNames =
      facts.record.outcome || !currentContainer(facts.observed) ? undefined : fences.usesResolver(this.id);
    return { ...reportOf(facts, reconcile(facts)), refusals: fences.refusalsOf(this.id), hasNames };
  }

  kernelsInUse(): KernelInUse[] {
    const owner = `the instance ${this.id}`;
    return kernelsOf(this.record, this.observed, this.#observer.seen).map((kernel) => ({ ...kernel, owner }));
  }

  usesVolume(key: string): boolean {
    return usesVolume(this.record, this.observed, key);
  }

  images(): string[] {
    return imagesOf(this.record, this.#puller.latest);
  }

  hasDiskLimit(): boolean {
    return Boolean(this.record.assignment?.container?.diskMb) && currentContainer(this.observed)?.state === "running";
  }

  /** `sizes` are those of writable layers, in bytes by container. */
  enforceDiskLimit(sizes: Map<string | undefined, number>): void {
    const condemned = this.#loop.isClosed ? undefined : overDiskLimit(this.#facts(), sizes);
    if (condemned) void this.#updateRecord({ condemned });
  }

  /** Resolves once the order is on disk. `heardMs` is the uptime at which the operator last heard from the node. */
  assign(next: Assignment, heardMs: number): Promise<void> {
    const uptime = this.#context.uptime();
    const record = afterLeaseRenewal(afterOrder(this.record, next, uptime), heardMs, uptime);
    // New credentials need not wait for the back-off that the old ones earned.
    const hasNewSecrets = !isDeepStrictEqual(record.assignment?.secrets, this.record.assignment?.secrets);
    if (hasNewSecrets && this.#puller.latest?.failure) this.#puller.latest = undefined;
    if (!isDeepStrictEqual(record, this.record)) this.#change(record);
    return this.#writer.save();
  }

  /** Resolves once the order is on disk. */
  stop(denied = false): Promise<void> {
    if (!this.record.stopping || (denied && !this.record.denied)) {
      this.#failure = undefined;
      this.#change({ stopping: true, ...(denied && { denied }) });
    }
    if (denied) {
      // Neither waits for the next step, which may be stuck behind a call that hangs.
      void this.#cutOff();
      this.#denial.abort();
    }
    return this.#writer.save();
  }

  renewLease(heardMs: number, uptime: Uptime): void {
    const record = afterLeaseRenewal(this.record, heardMs, uptime);
    if (record !== this.record) void this.#updateRecord(record);
  }

  foundOn(runtime: Runtime): void {
    this.#observer.foundOn = runtime;
  }

  /** No runtime has a sandbox of it, so the first read can be skipped. */
  markAbsent(): void {
    this.#observer.markAbsent();
  }

  /** In the middle of an action no list matches what was observed, and the next list is compared again anyway. */
  refreshIfIdle(): void {
    if (!this.#observer.changing) this.refresh();
  }

  /** Reads the runtime again before the next decision. */
  refresh(): void {
    this.#observer.stale = true;
    this.#loop.wake();
  }

  /** Reads the runtime without acting, so that the node's first report is accurate. */
  observe(): Promise<void> {
    return this.#observer.read();
  }

  /** Takes no further step, and resolves when the present one is over. */
  async close(): Promise<void> {
    await Promise.all([this.#loop.close(), this.#supervisor.stop(), this.#probes.settled]);
    await this.#writer.flush();
  }

  async #work(): Promise<void> {
    const observer = this.#observer;
    for (;;) {
      // At most two reads, so that a stream of runtime events cannot keep the instance from acting.
      if (observer.stale) await observer.read();
      if (observer.stale) await observer.read();
      if (this.#loop.isClosed) return;
      this.#loop.isDue = observer.stale;
      this.#syncFence();
      this.#supervisor.sync();
      this.#deps.changed();
      const { action, reason } = reconcile(this.#facts());
      if (action.kind === "wait") return this.#sleep(action);
      this.#context.log.debug({ instance: this.id, action: action.kind, reason }, "taking a step");
      try {
        await this.#act(action);
        if (this.#failure?.action === action.kind) this.#failure = undefined;
      } catch (error) {
        this.#noteFailure(action.kind, error);
      }
    }
  }

  async #act(action: Exclude<Action, { kind: "wait" }>): Promise<void> {
    const { runtime, id } = this;
    if (action.kind === "remember") return this.#updateRecord(action.record);
    if (action.kind === "pullImage") return this.#puller.start(action.assignment);
    if (action.kind === "assess") return this.#supervisor.assessments.assessNow(action.assignment, action.sandboxId);
    if (action.kind === "forget") return this.#forget();
    if (!runtime) throw new Error("no runtime holds the instance");
    if (action.kind === "removeProbes") return this.#probes.start(runtime.cri, action.containerIds);
    // containerd refuses to remove a sandbox while one of its containers is being removed.
    if (action.kind === "removeSandbox") await this.#probes.settled;
    // The disk must know of a resize first, or a crash would leave a container of a size that no record has.
    if (action.kind === "resizeContainer") await this.#writer.save();
    const perform = (): Promise<void> =>
      this.#observer.track(runtime, () => performAction(this.#context, { ...this.#target, runtime }, action));
    const isLast = action.kind === "removeSandbox" && this.observed.sandboxes.length === 1;
    await (isLast ? releaseWith(this.#context, id, perform) : perform());
  }

  #sleep({ until, orStartsEnd }: Extract<Action, { kind: "wait" }>): void {
    if (orStartsEnd && this.runtime) this.#loop.wakeWhenIdle(this.runtime.starts);
    const mustRetry = this.#observer.readError !== undefined || !this.#writer.isSaved;
    const delay = Math.min(until === undefined ? Infinity : until - Date.now(), mustRetry ? RETRY_MS : Infinity);
    if (delay === Infinity) return;
    this.#loop.setTimer(delay, () => {
      void this.#writer.save().catch(() => {});
      this.refresh();
    });
  }

  #noteFailure(action: Action["kind"], error: unknown): void {
    if (this.#loop.isClosed) return;
    const failure = (this.#failure = failureOf(action, error, this.#scrub(messageOf(error)), this.#failure));
    this.#context.log.warn({ instance: this.id, action, error: failure.message }, "a step failed");
    if (lacksImage(failure)) this.#puller.latest = undefined;
  }

  #scrub(text: string): string {
    const { assignment, secretsLost } = this.record;
    return secretsLost && text !== "" ? "(withheld: it may quote a secret)" : scrub(text, assignment?.secrets);
  }

  async #forget(): Promise<void> {
    const record = this.record;
    await this.#supervisor.stop();
    await forgetInstance(this.#context, this.#writer, record, () => {
      void this.#loop.close();
      this.#deps.gone();
    });
  }

  #change(change: Partial<InstanceRecord>): void {
    this.#writer.record = { ...this.record, ...change };
    // The fence does not wait for the next step, which may be stuck behind a call that hangs.
    this.#syncFence();
    this.#deps.changed();
    this.#loop.wake();
  }

  #saveRecord(change: Partial<InstanceRecord>): Promise<void> {
    this.#change(change);
    return this.#writer.save();
  }

  /** Never rejects, so that a full disk does not hold up restarts. The write is retried, and `Facts.saved` shows it. */
  async #updateRecord(change: Partial<InstanceRecord>): Promise<void> {
    await this.#saveRecord(change).catch((error: unknown) => {
      this.#context.log.error({ instance: this.id, error: messageOf(error) }, "cannot write the instance's record");
    });
  }

  async #cutOff(): Promise<boolean> {
    const sandbox = currentSandbox(this.observed);
    if (sandbox) this.#cut ??= cutLink(this.runtime?.cri, sandbox.id, this.#context.fences.linkOf(this.id));
    return (await this.#cut) ?? false;
  }

  #syncFence(): void {
    if (!this.#loop.isClosed) this.#supervisor.syncFence(this.#observer.seen);
  }

  #offer(): Offer | undefined {
    return this.#context.offers.get(this.record.assignment?.runtimeClass ?? "");
  }

  #facts(): Facts {
    return {
      record: this.record,
      saved: this.#writer.isSaved,
      observed: this.observed,
      runtimeError: this.runtime?.fault ?? this.#observer.readError,
      offered: this.#offer()?.runtimeClass,
      fence: this.#context.fences.problemOf(this.id),
      assessing: this.#supervisor.assessments.isUrgent,
      othersStarting: this.runtime?.starts.isIdle === false,
      pull: this.#puller.latest,
      probeRemoval: this.#probes.latest,
      checks: this.#supervisor.checks,
      feed: this.input.feed,
      outputDiskFull: this.#supervisor.wasOutputDiskFull(),
      volumeConflict: volumeConflict(this.record, this.observed, {
        otherUserOf: (key) => this.#deps.otherUserOf(key),
        isBeingDeleted: (key) => this.#context.volumes.isBeingDeleted(key),
      }),
      failure: this.#failure,
      now: Date.now(),
      uptime: this.#context.uptime(),
    };
  }
}
