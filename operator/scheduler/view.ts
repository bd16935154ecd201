import type { Quota } from "../../model/quota.ts";
import type { Reason } from "../../model/reasons.ts";
import type {
  Demand,
  RolloutFailure,
  InstanceRecord,
  NodeRecord,
  Report,
  Version,
  VolumeRecord,
  WorkloadRecord,
} from "../store/records.ts";
import type { RunRecord } from "../store/run-records.ts";
import type { Usage } from "./usage.ts";

export interface NodeView extends NodeRecord {
  /** When its session began; missing while it has none. */
  connected_at?: number;
  /** When its last session ended; missing if it has had none with this operator. */
  silent_since?: number;
  usage: Usage;
}

/** An instance that a node has and the store does not know: the store was lost, or is an old copy. */
export interface Stray {
  node: string;
  report: Report;
}

export interface NodeRoom {
  node: string;
  demand: Demand;
}

/** All that the scheduler reads. It changes none of it. */
export interface FleetView {
  readonly workloads: ReadonlyMap<string, WorkloadRecord>;
  readonly nodes: ReadonlyMap<string, NodeView>;
  readonly volumes: VolumesView;
  readonly strays: { of(workload: string): readonly Stray[] };
  readonly turns: TurnsView;
  /** By profile. */
  readonly quotas: ReadonlyMap<string, Quota>;
  /** The workloads that count against a profile's quota. */
  workloadsUnder(profile: string): readonly WorkloadRecord[];
  /** The room that is kept for the workload's rollback. It is part of the nodes' usage. */
  roomKeptFor(workload: string): readonly NodeRoom[];
  instancesOn(node: string): readonly InstanceRecord[];
  instancesOf(workload: string): readonly InstanceRecord[];
  /** Why one of the version's Secrets cannot be opened, if one cannot. */
  secretError(version: Version): string | undefined;
  waitOf(workload: string): WaitReason | undefined;
  readonly runs: RunsView;
  /** Missing where no registry is asked, as in a plan. */
  readonly images?: ImageLookups;
}

export interface VolumesView {
  readonly all: ReadonlyMap<string, VolumeRecord>;
  of(workload: string): readonly VolumeRecord[];
}

/** The number of a tenant's last placement, or of a template's last run. It is 0 for one that has had none. */
export interface TurnsView {
  lastOfTenant(tenant: string): number;
  lastOfTemplate(template: string): number;
}

export interface RunsView {
  readonly all: ReadonlyMap<string, RunRecord>;
  /** The oldest first. */
  queuedOf(workload: string): Iterable<RunRecord>;
  queueLengthOf(workload: string): number;
  /** Those that have an instance and have not ended. */
  placedOf(workload: string): readonly RunRecord[];
  /**
   * Its variables under this version of its template, or why that version refuses it, or when to ask again if its tenant
   * has used up its time for matching patterns.
   */
  parametersOf(
    run: Pick<RunRecord, "tenant" | "parameters">,
    version: Version,
    now: number,
  ): { values: Record<string, string> } | { error: string } | { retryAt: number };
  /** The warm sandboxes of all templates. */
  unclaimed(): Iterable<InstanceRecord>;
}

export interface RunStart {
  id: string;
  /** With their defaults. */
  parameters: Record<string, string>;
}

/** How far the operator has come in asking the registries. */
export interface ImageLookups {
  /** Whether it expects to resolve the version's tags itself, so that no node's digest counts. */
  isResolving(record: WorkloadRecord, version: Version): boolean;
  /** Why its last try verified no signature. */
  signatureWait(record: WorkloadRecord, version: Version): WaitReason | undefined;
}

export interface Placement {
  node: string;
  runtime_class: string;
  demand: Demand;
  host_ports: number[];
}

export type SchedulerAction =
  | ({
      kind: "place";
      workload: string;
      replaces?: string;
      held?: boolean;
      volume_ids?: Record<string, string>;
      run?: RunStart;
      warm?: boolean;
    } & Placement)
  | { kind: "claim"; instance: string; run: RunStart }
  | { kind: "end_run"; run: string; reason: Reason; message?: string; actor?: string }
  | { kind: "release"; instance: string }
  | { kind: "stop"; instance: string; reason: Reason }
  | { kind: "retire"; instance: string; reason: Reason; at: number }
  | { kind: "resize"; instance: string; revision: string; demand: Demand }
  | { kind: "fail"; workload: string; failure: RolloutFailure }
  | { kind: "succeed"; workload: string; revision: string }
  | { kind: "free_rollback_room"; workload: string }
  | { kind: "put_volume"; volume: VolumeRecord }
  | { kind: "drop_volume"; volume: VolumeRecord }
  | { kind: "pin"; workload: string; revision: string; digest: string; init?: string[] }
  | { kind: "adopt"; stray: Stray; demand: Demand; host_ports: number[] }
  | { kind: "stop_stray"; stray: Stray; reason: Reason }
  | { kind: "drop_version"; workload: string; revision: string }
  | { kind: "drop_workload"; workload: string };

/** Why an instance that a workload needs has no node. */
export interface WaitReason {
  reason: Reason;
  message: string;
  /** The workload that it waits for, if it is not room that it lacks. */
  on?: string;
}

export interface WorkloadSchedule {
  actions: SchedulerAction[];
  wait?: WaitReason;
  /** When to schedule it again even if nothing changes. */
  wake?: number;
  /** Its tenant has used up its allowance, so it may want more instances than it got. */
  deferred?: boolean;
}
