// The control loop. Each pass schedules what has changed, writes the store, and only then sends the nodes their orders.
import type { FleetEvent } from "../../model/audit.ts";
import { messageOf } from "../../model/errors.ts";
import type { Log } from "../../model/log.ts";
import type { NodeChanges, NodeState } from "../../proto/gen/paddock/v1/agent.ts";
import type { NodeListener, Session } from "../dispatch/listener.ts";
import { applyAction, type ActionContext } from "../fleet/apply.ts";
import { Directory } from "../fleet/directory/directory.ts";
import type { Fleet } from "../fleet/fleet.ts";
import { rolloutEvent } from "../fleet/events.ts";
import { createRun, type RunRequest } from "../fleet/runs/create.ts";
import type { InstanceRecord, WorkloadRecord } from "../store/records.ts";
import { applyNodeChanges, applyNodeState } from "../fleet/reports.ts";
import type { SchedulerAction } from "../scheduler/view.ts";
import { folderOf } from "../scheduler/volumes.ts";
import type { Vault } from "../admission/secrets/vault.ts";
import type { WriteBuffer } from "../store/write-buffer.ts";
import type { Store } from "../store/store.ts";
import { type OrderDrafts, OrderOutbox } from "./outbox.ts";
import { SchedulingQueue } from "./scheduling-queue.ts";
import { newPullSecrets } from "./secrets.ts";
import { SYSTEM_TIMERS, type Timers } from "./timers.ts";
import { TICK_MS, NodeMonitor } from "./node-monitor.ts";
import { RecoveryGate } from "./recovery-gate.ts";

const STORE_RETRY_MS = 1000;
/** Timers stand still while the machine sleeps, and the clock may be set. */
const LONGEST_SLEEP_MS = 10_000;
/** How many instances are scheduled, or sent, before the event loop gets a turn. They take some tens of milliseconds. */
const SLICE_SIZE = 500;

export interface LoopDeps {
  fleet: Fleet;
  journal: WriteBuffer;
  store: Store;
  vault: Vault;
  actionContext: ActionContext;
  emit: (event: FleetEvent) => void;
  log: Log;
}

export class Loop implements NodeListener {
  readonly #deps: LoopDeps;
  readonly recoveryGate: RecoveryGate;
  readonly #nodeMonitor: NodeMonitor;
  readonly #sessions = new Map<string, Session>();
  readonly #scheduling: SchedulingQueue;
  readonly #outbox: OrderOutbox;
  readonly #directory: Directory;
  readonly #sliceSize: number;
  readonly #listeners = new Set<() => void>();
  readonly #timers: Timers;
  #cancelTimer: (() => void) | undefined;
  #again = false;
  #running: Promise<void> | undefined;
  #waiters: { resolve(): void; reject(error: unknown): void }[] = [];
  #closed = false;
  /** Why the last write failed, until one succeeds. */
  storeError: string | undefined;
  /** Called with each workload once the scheduler's actions on it have been applied. */
  onScheduled: ((workload: string) => void) | undefined;

  constructor(deps: LoopDeps, timers: Timers = SYSTEM_TIMERS, sliceSize: number = SLICE_SIZE) {
    this.#sliceSize = sliceSize;
    const directory = (this.#directory = new Directory(deps.fleet));
    this.#scheduling = new SchedulingQueue(
      deps.fleet,
      () => deps.actionContext.now(),
      sliceSize,
      (workload) => {
        directory.refresh(workload);
        this.onScheduled?.(workload);
      },
    );
    this.#outbox = new OrderOutbox(deps.fleet, deps.vault, directory);
    this.#timers = timers;
    this.#deps = deps;
    const { graceMs } = deps.actionContext;
    const now = deps.actionContext.now();
    this.recoveryGate = new RecoveryGate(deps.fleet, graceMs, now);
    this.#nodeMonitor = new NodeMonitor(deps.fleet, graceMs, now, deps.emit);
  }

  /** Why the operator is holding back, for the source's status. */
  get notices(): string[] {
    return [...this.recoveryGate.notices, ...this.#nodeMonitor.notices];
  }

  /** Whether the records have caught up with Git and with the nodes since the operator started, or have had time to. */
  get isUpToDate(): boolean {
    return this.recoveryGate.hasCaughtUp(this.#deps.actionContext.now());
  }

  state(session: Session, state: NodeState): void {
    const { fleet, actionContext } = this.#deps;
    const { node } = session;
    if (!this.#sessions.has(node))
      this.#deps.emit({ kind: "node", action: "connected", node, message: "its agent is heard" });
    this.#sessions.set(node, session);
    this.recoveryGate.onNodeState(node, state, actionContext.now());
    applyNodeState(fleet, node, state, actionContext.now());
    this.#directory.subscribe(node);
    for (const instance of fleet.instancesOn(node)) this.#outbox.add(instance);
    this.wake();
  }

  changes(session: Session, changes: NodeChanges): void {
    applyNodeChanges(this.#deps.fleet, session.node, changes, this.#deps.actionContext.now());
    // A lease can run out just after a new session has delivered the assignment, and only sending it again restarts it.
    for (const { instanceId, reason } of changes.instances) {
      const instance = reason === "LeaseExpired" ? this.#deps.fleet.instances.get(instanceId) : undefined;
      if (instance?.node === session.node) this.#outbox.add(instance);
    }
    this.wake();
  }

  ended(session: Session): void {
    if (!this.#sessions.delete(session.node)) return;
    this.#directory.unsubscribe(session.node);
    this.#deps.fleet.setConnected(session.node, false, this.#deps.actionContext.now());
    const message = "its agent is silent";
    if (!this.#closed) this.#deps.emit({ kind: "node", action: "disconnected", node: session.node, message });
    this.wake();
  }

  apply(action: SchedulerAction): void {
    for (const instance of this.#applyAction(action)) this.#outbox.add(instance);
  }

  /** Throws a RunRefusal. The run is on record for good once `stored` has resolved. */
  createRun(request: RunRequest): ReturnType<typeof createRun> {
    const outcome = createRun(this.#deps.fleet, request, this.#deps.actionContext);
    this.wake();
    return outcome;
  }

  /** Takes a record from a commit. It is stored in the same write as the stops that it causes. */
  putWorkload(record: WorkloadRecord): void {
    const { fleet } = this.#deps;
    const changed = newPullSecrets(fleet.workloads.get(record.name), record);
    const mayPullNow = record.failure?.reason === "ImagePullFailed" && changed.includes(record.failure.revision);
    fleet.putWorkload(mayPullNow ? { ...record, failure: undefined } : record);
    if (changed.length > 0) this.reschedule(record.name);
    if (fleet.instancesOf(record.name).length > 0) this.#scheduling.scheduleBeforeWriting(record.name);
  }

  /** Stops all that runs under a name and leaves its volumes with their tenant, before the name passes to another. */
  disown(name: string): void {
    const { fleet } = this.#deps;
    const record = fleet.workloads.get(name);
    if (!record) return;
    const { tenant, path = "" } = record;
    for (const volume of fleet.volumes.of(name).filter(({ orphaned }) => !orphaned)) {
      fleet.volumes.put({ ...volume, tenant, path, folder: folderOf(path), orphaned: true });
    }
    fleet.putWorkload({ ...record, versions: [] });
    for (const { id } of fleet.runs.openOf(name)) this.apply({ kind: "end_run", run: id, reason: "Removed" });
    for (const instance of fleet.instancesOf(name)) {
      fleet.putInstance({ ...instance, former_tenant: tenant });
      if (!instance.stop) this.apply({ kind: "stop", instance: instance.id, reason: "Removed" });
    }
    fleet.deleteWorkload(name);
  }

  /** Schedules a workload again and sends its assignments again, after a change that the records do not show. */
  reschedule(workload: string): void {
    const { fleet } = this.#deps;
    fleet.dirty.add(workload);
    for (const instance of fleet.instancesOf(workload)) this.#outbox.add(instance);
    this.wake();
  }

  /** Calls the listener after each change is stored, which may be very often. */
  subscribe(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** Call after any change to the records. */
  wake(): void {
    this.#again = true;
    if (!this.#closed) this.#running ??= this.#run();
  }

  /** Resolves once every change made so far is scheduled and stored; rejects if the store refuses it. */
  stored(): Promise<void> {
    if (this.#closed) return Promise.reject(new Error("the operator is stopping"));
    return new Promise((resolve, reject) => {
      this.#waiters.push({ resolve, reject });
      this.wake();
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#running;
    this.#cancelTimer?.();
  }

  async #run(): Promise<void> {
    do {
      // Lets a burst of messages in first, so that they share one pass and one write.
      await this.#timers.nextTurn();
      this.#again = false;
      await this.#pass();
    } while (this.#again && !(this.#closed && this.storeError));
    this.#running = undefined;
  }

  async #pass(): Promise<void> {
    const { journal, store, log, actionContext } = this.#deps;
    const waiters = this.#waiters;
    this.#waiters = [];
    const now = actionContext.now();
    this.#deps.fleet.runs.expire(now);
    this.recoveryGate.openIfReady(now);
    const ticking = this.#nodeMonitor.tick(now, this.recoveryGate.isClosed);
    const unsent = this.recoveryGate.isClosed ? new Set<string>() : this.#outbox.take();
    const round = this.#scheduling.run((action) => this.#applyAction(action).forEach(({ id }) => unsent.add(id)));
    // Slices are stored as they are scheduled. What the store refuses stays in the buffer, for the write below.
    let mayWrite = !this.storeError;
    while (!(this.recoveryGate.isClosed ? round.return() : round.next()).done) {
      if (mayWrite && this.#scheduling.mayWrite) await journal.flush(store).catch(() => (mayWrite = false));
      await this.#timers.nextTurn();
    }

    const isOpen = !this.recoveryGate.isClosed;
    if (!isOpen) this.#outbox.putBack(unsent);
    this.#cancelTimer?.();
    const delay = Math.min(
      isOpen ? this.#scheduling.firstWake - actionContext.now() : Infinity,
      ticking ? TICK_MS : Infinity,
    );
    if (delay < Infinity) this.#cancelTimer = this.#timers.after(Math.min(delay, LONGEST_SLEEP_MS), () => this.wake());
    const drafts: OrderDrafts = isOpen ? this.#outbox.draft(unsent, this.#sessions) : new Map();

    try {
      await journal.flush(store);
    } catch (error) {
      if (!this.storeError) log.error({ cause: messageOf(error) }, "cannot write the store; no order goes out");
      this.storeError = messageOf(error);
      this.#outbox.putBack(unsent);
      for (const [{ node }, { directory }] of drafts)
        if (directory && this.#sessions.has(node)) this.#directory.subscribe(node);
      for (const waiter of waiters) waiter.reject(error);
      this.#again = true;
      if (!this.#closed) await new Promise<void>((resolve) => this.#timers.after(STORE_RETRY_MS, resolve));
      return;
    }
    this.storeError = undefined;
    let sent = 0;
    for (const instances of this.#outbox.send(drafts)) {
      if ((sent += instances) < this.#sliceSize) continue;
      sent = 0;
      await this.#timers.nextTurn();
    }
    for (const waiter of waiters) waiter.resolve();
    for (const listener of this.#listeners) listener();
  }

  /** Returns the instances whose nodes must be sent new orders. */
  #applyAction(action: SchedulerAction): InstanceRecord[] {
    const { fleet, actionContext, emit } = this.#deps;
    const changed = applyAction(fleet, action, actionContext);
    if (action.kind === "fail" || action.kind === "succeed")
      emit(rolloutEvent(action, fleet.workloads.get(action.workload)));
    return changed;
  }
}
