// The run records in memory, with their indexes. No change costs more when there are more runs.
import { Groups } from "../../../lib/groups.ts";
import { KEEP_RUNS_SECONDS, MAX_KEPT_BYTES, MAX_KEPT_RUNS } from "../../../model/run-limits.ts";
import type { RunsView } from "../../scheduler/view.ts";
import type { InstanceRecord } from "../../store/records.ts";
import { isUnclaimed, RUN_INPUTS, type RunRecord, RUNS } from "../../store/run-records.ts";
import type { Store } from "../../store/store.ts";
import type { WriteBuffer } from "../../store/write-buffer.ts";
import type { DirtyWorkloads } from "../dirty-workloads.ts";
import { ParameterChecks } from "./parameter-checks.ts";

const NO_INPUT = Buffer.alloc(0);

export interface TenantLoad {
  queued: number;
  /** Of the runs that have not ended. */
  openBytes: number;
  lastSeq: number;
}

interface TenantRuns extends TenantLoad {
  /** In the order in which they ended. */
  ended: Map<string, RunRecord>;
  endedBytes: number;
}

export class Runs implements RunsView {
  readonly parametersOf = new ParameterChecks().resolve;
  readonly #journal: WriteBuffer;
  readonly #dirty: DirtyWorkloads;
  readonly #all = new Map<string, RunRecord>();
  readonly #queued = new Groups<RunRecord>();
  readonly #placed = new Groups<RunRecord>();
  readonly #lastEnded = new Map<string, RunRecord>();
  readonly #byKey = new Map<string, string>();
  readonly #inputs = new Map<string, Buffer>();
  readonly #tenants = new Map<string, TenantRuns>();
  readonly #unclaimed = new Map<string, InstanceRecord>();
  readonly #watchers = new Map<string, Set<() => void>>();
  #firstExpiry = Infinity;

  constructor(journal: WriteBuffer, dirty: DirtyWorkloads) {
    this.#journal = journal;
    this.#dirty = dirty;
  }

  async load(store: Store): Promise<void> {
    const runs = (await store.scan<RunRecord>(RUNS)).map(({ value }) => value);
    for (const run of runs.sort((a, b) => (a.result?.at ?? 0) - (b.result?.at ?? 0) || a.seq - b.seq)) this.#index(run);
    for (const { id, input_bytes, result } of runs) {
      const input = input_bytes > 0 && !result ? await store.get<string>(RUN_INPUTS + id) : undefined;
      if (input !== undefined) this.#inputs.set(id, Buffer.from(input, "base64"));
    }
  }

  /** For a copy of the fleet, whose instances must not seem to have lost their runs. */
  copyPlaced(from: Runs): void {
    for (const run of from.#all.values()) if (run.placement && !run.result) this.#index(run);
  }

  get all(): ReadonlyMap<string, RunRecord> {
    return this.#all;
  }

  queuedOf(workload: string): Iterable<RunRecord> {
    return this.#queued.values(workload);
  }

  queueLengthOf(workload: string): number {
    return this.#queued.sizeOf(workload);
  }

  placedOf(workload: string): RunRecord[] {
    return this.#placed.of(workload);
  }

  /** Those that have not ended. */
  openOf(workload: string): RunRecord[] {
    return [...this.placedOf(workload), ...this.queuedOf(workload)];
  }

  lastEndedOf(workload: string): RunRecord | undefined {
    return this.#lastEnded.get(workload);
  }

  withKey(tenant: string, workload: string, key: string): RunRecord | undefined {
    return this.#all.get(this.#byKey.get(keyOf(tenant, workload, key)) ?? "");
  }

  loadOf(tenant: string): Readonly<TenantLoad> {
    return this.#of(tenant);
  }

  /** Undefined once the run has ended. */
  inputOf(id: string): Buffer | undefined {
    const run = this.#all.get(id);
    if (!run || run.result) return undefined;
    return run.input_bytes === 0 ? NO_INPUT : this.#inputs.get(id);
  }

  unclaimed(): Iterable<InstanceRecord> {
    return this.#unclaimed.values();
  }

  add(run: RunRecord, input: Buffer = NO_INPUT): void {
    if (input.length > 0) {
      this.#inputs.set(run.id, input);
      this.#journal.put(RUN_INPUTS + run.id, input.toString("base64"));
    }
    this.put(run);
  }

  /** A run that has ended does not change again. */
  put(run: RunRecord): void {
    const old = this.#all.get(run.id);
    if (old) this.#unindexOpen(old);
    this.#index(run);
    this.#journal.put(RUNS + run.id, run);
    this.#dirty.add(run.workload);
    if (run.result) {
      if (this.#inputs.delete(run.id)) this.#journal.delete(RUN_INPUTS + run.id);
      const own = this.#of(run.tenant);
      this.#dropWhile(own, () => own.ended.size > MAX_KEPT_RUNS || own.endedBytes > MAX_KEPT_BYTES);
    }
    this.#notify(run.id);
  }

  expire(now: number): void {
    if (now < this.#firstExpiry) return;
    this.#firstExpiry = Infinity;
    for (const own of this.#tenants.values()) {
      this.#dropWhile(own, (run) => expiryOf(run) <= now);
      const [oldest] = own.ended.values();
      if (oldest) this.#firstExpiry = Math.min(this.#firstExpiry, expiryOf(oldest));
    }
  }

  /** Calls the listener at each change of the run or its instance, in the midst of that change. */
  watch(id: string, listener: () => void): () => void {
    const listeners = this.#watchers.get(id) ?? new Set();
    this.#watchers.set(id, listeners.add(listener));
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.#watchers.delete(id);
    };
  }

  onInstance(instance: InstanceRecord, isGone = false): void {
    if (!isGone && isUnclaimed(instance)) this.#unclaimed.set(instance.id, instance);
    else this.#unclaimed.delete(instance.id);
    if (instance.run) this.#notify(instance.run);
  }

  #notify(id: string): void {
    for (const listener of this.#watchers.get(id) ?? []) listener();
  }

  #of(tenant: string): TenantRuns {
    let own = this.#tenants.get(tenant);
    if (!own)
      this.#tenants.set(tenant, (own = { queued: 0, openBytes: 0, lastSeq: 0, ended: new Map(), endedBytes: 0 }));
    return own;
  }

  #index(run: RunRecord): void {
    const { id, workload, tenant, idempotency } = run;
    const own = this.#of(tenant);
    this.#all.set(id, run);
    own.lastSeq = Math.max(own.lastSeq, run.seq);
    if (idempotency) this.#byKey.set(keyOf(tenant, workload, idempotency.key), id);
    if (run.result) {
      own.ended.set(id, run);
      own.endedBytes += bytesOf(run.parameters);
      this.#lastEnded.set(workload, run);
      this.#firstExpiry = Math.min(this.#firstExpiry, expiryOf(run));
      return;
    }
    (run.placement ? this.#placed : this.#queued).set(workload, id, run);
    if (!run.placement) own.queued++;
    own.openBytes += run.input_bytes + bytesOf(run.parameters);
  }

  #unindexOpen(run: RunRecord): void {
    const own = this.#of(run.tenant);
    (run.placement ? this.#placed : this.#queued).delete(run.workload, run.id);
    if (!run.placement) own.queued--;
    own.openBytes -= run.input_bytes + bytesOf(run.parameters);
  }

  #dropWhile(own: TenantRuns, isDue: (oldest: RunRecord) => boolean): void {
    for (const run of own.ended.values()) {
      if (!isDue(run)) return;
      const { id, workload, tenant, idempotency } = run;
      own.ended.delete(id);
      own.endedBytes -= bytesOf(run.parameters);
      this.#all.delete(id);
      if (idempotency) this.#byKey.delete(keyOf(tenant, workload, idempotency.key));
      if (this.#lastEnded.get(workload) === run) this.#lastEnded.delete(workload);
      this.#journal.delete(RUNS + id);
    }
  }
}

export function bytesOf(parameters: Readonly<Record<string, string>>): number {
  return Object.entries(parameters).reduce((sum, [name, value]) => sum + name.length + Buffer.byteLength(value), 0);
}

function keyOf(tenant: string, workload: string, key: string): string {
  return `${tenant} ${workload} ${key}`;
}

function expiryOf({ result }: RunRecord): number {
  return (result?.at ?? Infinity) + KEEP_RUNS_SECONDS * 1000;
}
