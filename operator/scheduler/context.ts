import { type InstanceRecord, isFinished, type Version, type WorkloadRecord } from "../store/records.ts";
import type { Placer } from "./placer.ts";
import type { ClassifiedInstances } from "./classify.ts";
import type { QuotaLedger } from "./quota.ts";
import type { QuotaTurns } from "./runs/quota-turns.ts";
import type { WarmSandboxes } from "./runs/warm-sandboxes.ts";
import type { Allowance } from "./turns.ts";
import type { FleetView } from "./view.ts";
import type { VolumeCounts } from "./volume-counts.ts";

/** The input for scheduling one workload. */
export interface SchedulingContext {
  record: WorkloadRecord;
  target: Version;
  classified: ClassifiedInstances;
  fleet: FleetView;
  placer: Placer;
  ledger: QuotaLedger;
  volumeCounts: VolumeCounts;
  warm: WarmSandboxes;
  allowance: Allowance;
  quotaTurns: QuotaTurns;
  now: number;
}

/** When an instance will have been ready for min_ready_seconds. Never while its node is silent: the report may be stale. */
export function steadyAt(instance: InstanceRecord, { target, fleet }: SchedulingContext): number {
  if (isFinished(instance)) return 0;
  const { ready_at, resize, node } = instance;
  if (ready_at === undefined || resize || fleet.nodes.get(node)?.connected_at === undefined) return Infinity;
  return ready_at + target.workload.spec.rollout.min_ready_seconds * 1000;
}

export function isSteady(instance: InstanceRecord, context: SchedulingContext): boolean {
  return steadyAt(instance, context) <= context.now;
}

export function soonest(times: readonly (number | undefined)[], now: number): number | undefined {
  const first = times.reduce<number>((min, time = Infinity) => (time > now && time < min ? time : min), Infinity);
  return first === Infinity ? undefined : first;
}
