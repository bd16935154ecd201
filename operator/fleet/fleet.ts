import { isDeepStrictEqual } from "node:util";
import { type AddressRanges, DEFAULT_RANGES } from "../../model/address-ranges.ts";
import type { FleetEvent } from "../../model/audit.ts";
import type { Quota } from "../../model/quota.ts";
import { LONG_GRACE_SECONDS } from "../../model/reasons.ts";
import { NodeInfo } from "../../proto/gen/paddock/v1/agent.ts";
import { quotaHoldersOf } from "../scheduler/quota.ts";
import { NO_DEMAND, NO_USAGE, withDemand } from "../scheduler/usage.ts";
import type { FleetView, ImageLookups, NodeRoom, NodeView, WaitReason } from "../scheduler/view.ts";
import type { Vault } from "../admission/secrets/vault.ts";
import { WriteBuffer } from "../store/write-buffer.ts";
import type { Store } from "../store/store.ts";
import { ServiceAddresses } from "./addresses.ts";
import { AliasIndex } from "./aliases.ts";
import { Groups } from "../../lib/groups.ts";
import { DirtyWorkloads } from "./dirty-workloads.ts";
import { KeptRoom } from "./kept-room.ts";
import { instanceEvent } from "./events.ts";
import {
  type InstanceRecord,
  isFinished,
  type NodeRecord,
  type Version,
  type WorkloadRecord,
} from "../store/records.ts";
import { Runs } from "./runs/runs.ts";
import { Strays } from "./strays.ts";
import { TurnCounter } from "./turn-counter.ts";
import { Volumes } from "./volumes.ts";

const QUOTAS = "quota/";

export interface FleetDeps {
  journal: WriteBuffer;
  vault: Pick<Vault, "open">;
  emit(event: FleetEvent): void;
  ranges?: AddressRanges;
}

/** The records in memory, with their indexes. Every change goes to the write buffer, and marks its workloads dirty. */
export class Fleet implements FleetView {
  readonly ranges: AddressRanges;
  readonly addresses: ServiceAddresses;
  readonly aliases = new AliasIndex();
  readonly dirty = new DirtyWorkloads();
  readonly strays = new Strays(this.dirty);
  readonly turns = new TurnCounter();
  readonly volumes: Volumes;
  readonly runs: Runs;
  images: ImageLookups | undefined;
  /** Called once a workload's record has changed or gone, in time to add to the same write. */
  onWorkloadChange: ((workload: string) => void) | undefined;
  readonly #journal: WriteBuffer;
  readonly #deps: FleetDeps;
  readonly #workloads = new Map<string, WorkloadRecord>();
  readonly #secretUsers = new Map<string, WorkloadRecord>();
  readonly #nodes = new Map<string, NodeView>();
  readonly #instances = new Map<string, InstanceRecord>();
  readonly #byWorkload = new Groups<InstanceRecord>();
  readonly #byNode = new Groups<InstanceRecord>();
  /** Nodes that are neither connected nor lost. */
  readonly #silent = new Set<string>();
  readonly #stopping = new Map<string, InstanceRecord>();
  readonly #byQuotaHolder = new Groups<WorkloadRecord>();
  readonly #keptRoom = new KeptRoom(this);
  #quotas: ReadonlyMap<string, Quota> = new Map();
  #changedNodes = new Set<string>();
  #mirrorLists: (readonly string[] | undefined)[] | undefined;

  constructor(deps: FleetDeps) {
    this.#deps = deps;
    this.#journal = deps.journal;
    this.ranges = deps.ranges ?? DEFAULT_RANGES;
    this.addresses = new ServiceAddresses(this.ranges.services, deps.journal);
    this.volumes = new Volumes(deps.journal, this.dirty);
    this.runs = new Runs(deps.journal, this.dirty);
  }

  /** A copy for `paddock plan`, whose changes are never stored. It takes every Secret to be readable. */
  scratchCopy(): Fleet {
    const copy = new Fleet({ journal: new WriteBuffer(), vault: { open: () => ({ values: {} }) }, emit() {} });
    for (const [name, node] of this.#nodes) copy.#nodes.set(name, { ...node, usage: NO_USAGE });
    for (const record of this.#workloads.values()) copy.#indexWorkload(record);
    copy.#quotas = this.#quotas;
    for (const instance of this.#instances.values()) copy.#index(instance);
    copy.volumes.copy(this.volumes);
    copy.runs.copyPlaced(this.runs);
    copy.dirty.take();
    return copy;
  }

  async load(store: Store): Promise<void> {
    await this.addresses.load(store);
    await this.runs.load(store);
    for (const { value } of await store.scan<NodeRecord>("node/")) {
      // An older release stored no value for the fields that the protocol has gained since.
      this.#nodes.set(value.name, { ...value, info: NodeInfo.fromPartial(value.info), usage: NO_USAGE });
      this.#nodeChanged(value.name);
    }
    const quotas = await store.scan<Quota>(QUOTAS);
    this.#quotas = new Map(quotas.map(({ key, value }) => [key.slice(QUOTAS.length), value]));
    for (const { value } of await store.scan<WorkloadRecord>("workload/")) {
      this.#indexWorkload(value);
    }
    for (const { value } of await store.scan<InstanceRecord>("instance/")) this.#index(value);
    await this.volumes.load(store);
  }

  get workloads(): ReadonlyMap<string, WorkloadRecord> {
    return this.#workloads;
  }

  /** The workloads of which some version names a Secret. */
  get secretUsers(): Iterable<WorkloadRecord> {
    return this.#secretUsers.values();
  }

  get nodes(): ReadonlyMap<string, NodeView> {
    return this.#nodes;
  }

  get instances(): ReadonlyMap<string, InstanceRecord> {
    return this.#instances;
  }

  /** The instances that were told to stop and are not gone yet. */
  get stopping(): InstanceRecord[] {
    return [...this.#stopping.values()];
  }

  get quotas(): ReadonlyMap<string, Quota> {
    return this.#quotas;
  }

  setQuotas(quotas: ReadonlyMap<string, Quota>): void {
    if (isDeepStrictEqual(quotas, this.#quotas)) return;
    for (const profile of this.#quotas.keys()) if (!quotas.has(profile)) this.#journal.delete(QUOTAS + profile);
    for (const [profile, quota] of quotas) {
      if (!isDeepStrictEqual(quota, this.#quotas.get(profile))) this.#journal.put(QUOTAS + profile, quota);
    }
    this.#quotas = quotas;
    this.dirty.onRoomChange();
  }

  workloadsUnder(profile: string): WorkloadRecord[] {
    return this.#byQuotaHolder.of(profile);
  }

  roomKeptFor(workload: string): NodeRoom[] {
    return this.#keptRoom.of(workload);
  }

  /** The different lists of registries that nodes reach through a mirror. Undefined stands for agents too old to say. */
  get mirrorLists(): readonly (readonly string[] | undefined)[] {
    if (!this.#mirrorLists) {
      const lists = Array.from(this.#nodes.values(), ({ info }) => info.mirrors?.registries);
      this.#mirrorLists = [...new Map(lists.map((list) => [list?.join("\n"), list])).values()];
    }
    return this.#mirrorLists;
  }

  get hasSilentNodes(): boolean {
    return this.#silent.size > 0;
  }

  secretError({ secrets }: Version): string | undefined {
    for (const secret of secrets) {
      const opened = this.#deps.vault.open(secret);
      if ("error" in opened) return `the Secret "${secret.name}" in ${secret.path}: ${opened.error}`;
    }
    return undefined;
  }

  instancesOf(workload: string): InstanceRecord[] {
    return this.#byWorkload.of(workload);
  }

  instancesOn(node: string): InstanceRecord[] {
    return this.#byNode.of(node);
  }

  waitOf(workload: string): WaitReason | undefined {
    return this.dirty.waitOf(workload);
  }

  emit(event: FleetEvent): void {
    this.#deps.emit(event);
  }

  takeChangedNodes(): Set<string> {
    const changed = this.#changedNodes;
    this.#changedNodes = new Set();
    return changed;
  }

  putWorkload(record: WorkloadRecord): void {
    this.#keepSources(record);
    this.#indexWorkload(record);
    this.#journal.put(`workload/${record.name}`, record);
    this.onWorkloadChange?.(record.name);
  }

  deleteWorkload(name: string): void {
    this.#unindexWorkload(name);
    this.#workloads.delete(name);
    this.#keptRoom.recount(name);
    this.#secretUsers.delete(name);
    this.dirty.setWait(name, undefined);
    this.addresses.release(name);
    this.turns.forgetTemplate(name);
    this.#journal.delete(`workload/${name}`);
    this.onWorkloadChange?.(name);
  }

  putInstance(record: InstanceRecord): void {
    const old = this.#instances.get(record.id);
    if (old) this.#claim(old, -1);
    this.#index(record);
    if (isFinished(record) || (old && old.demand !== record.demand)) this.dirty.onRoomChange();
    this.#journal.put(`instance/${record.id}`, record);
    this.#emitChange(old, record);
  }

  deleteInstance(record: InstanceRecord): void {
    this.#instances.delete(record.id);
    this.#stopping.delete(record.id);
    this.runs.onInstance(record, true);
    this.#byWorkload.delete(record.workload, record.id);
    this.#byNode.delete(record.node, record.id);
    this.#claim(record, -1);
    this.dirty.add(record.workload);
    this.dirty.onRoomChange();
    this.#journal.delete(`instance/${record.id}`);
    this.#emitChange(record, undefined);
  }

  putNode({ name, info, mode, lost, subnet }: NodeRecord): void {
    const { connected_at, silent_since, usage = NO_USAGE } = this.#nodes.get(name) ?? {};
    this.#nodes.set(name, { name, info, mode, lost, subnet, connected_at, silent_since, usage });
    this.#nodeChanged(name);
    this.#journal.put(`node/${name}`, { name, info, mode, lost, subnet } satisfies NodeRecord);
  }

  /** Finished jobs are kept so that they do not run again, and volumes because they are deleted only on request. */
  deleteNode(name: string): void {
    for (const instance of this.instancesOn(name))
      if (!isFinished(instance) || instance.stop) this.deleteInstance(instance);
    this.strays.forgetNode(name);
    for (const volume of this.volumes.all.values())
      if (volume.node === name && volume.deleting) this.volumes.delete(volume);
    this.#nodes.delete(name);
    this.#keptRoom.forgetNode(name);
    this.#nodeChanged(name);
    this.#journal.delete(`node/${name}`);
  }

  setConnected(name: string, connected: boolean, now: number): void {
    const node = this.#nodes.get(name);
    if (!node) return;
    node.connected_at = connected ? now : undefined;
    node.silent_since = connected ? undefined : now;
    if (connected && node.lost) this.putNode({ ...node, lost: undefined });
    else this.#nodeChanged(name);
  }

  #nodeChanged(name: string): void {
    const node = this.#nodes.get(name);
    if (node && node.connected_at === undefined && !node.lost) this.#silent.add(name);
    else this.#silent.delete(name);
    this.#changedNodes.add(name);
    this.#mirrorLists = undefined;
    for (const { workload } of this.instancesOn(name)) this.dirty.add(workload);
    this.dirty.onRoomChange();
  }

  #emitChange(before: InstanceRecord | undefined, now: InstanceRecord | undefined): void {
    const event = instanceEvent(before, now);
    if (event) this.#deps.emit(event);
  }

  /** Policy goes on judging an instance that is slow to stop, after its version has left the record. */
  #keepSources({ name, versions }: WorkloadRecord): void {
    for (const { revision, workload, path } of this.#workloads.get(name)?.versions ?? []) {
      if (workload.spec.stop_grace_seconds <= LONG_GRACE_SECONDS) continue;
      if (versions.some((version) => version.revision === revision)) continue;
      for (const instance of this.instancesOf(name)) {
        if (instance.revision === revision && !isFinished(instance))
          this.putInstance({ ...instance, source: { workload, path } });
      }
    }
  }

  #unindexWorkload(name: string): void {
    const record = this.#workloads.get(name);
    for (const profile of record ? quotaHoldersOf(record) : []) this.#byQuotaHolder.delete(profile, name);
  }

  #indexWorkload(record: WorkloadRecord): void {
    const old = this.#workloads.get(record.name);
    const holders = quotaHoldersOf(record);
    // A workload that leaves a quota, or gives up its room for a rollback, makes room for others.
    if (old && this.#quotas.size > 0 && quotaHoldersOf(old).join() !== holders.join()) this.dirty.onRoomChange();
    this.#unindexWorkload(record.name);
    this.#workloads.set(record.name, record);
    for (const profile of holders) this.#byQuotaHolder.set(profile, record.name, record);
    if (old?.rollback_room !== record.rollback_room && this.#keptRoom.recount(record.name)) this.dirty.onRoomChange();
    if (record.versions.some(({ secrets }) => secrets.length > 0)) this.#secretUsers.set(record.name, record);
    else this.#secretUsers.delete(record.name);
    this.dirty.add(record.name);
  }

  #index(record: InstanceRecord): void {
    this.#instances.set(record.id, record);
    if (record.stop) this.#stopping.set(record.id, record);
    this.runs.onInstance(record);
    // A name's new owner must not count, replace or read the logs of what its former owner ran.
    if (record.former_tenant === undefined) this.#byWorkload.set(record.workload, record.id, record);
    else this.#byWorkload.delete(record.workload, record.id);
    this.#byNode.set(record.node, record.id, record);
    this.#claim(record, 1);
    this.dirty.add(record.workload);
  }

  #claim(record: InstanceRecord, sign: 1 | -1): void {
    const node = this.#nodes.get(record.node);
    if (node) node.usage = withDemand(node.usage, isFinished(record) ? NO_DEMAND : record.demand, sign);
    this.#keptRoom.recountOn(record.workload, record.node);
  }
}
