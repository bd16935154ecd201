import { isTemplate } from "../../model/run-fields.ts";
import { failureOf, targetOf, type WorkloadRecord } from "../store/records.ts";
import { isForRuns } from "../store/run-records.ts";
import { pinImage } from "./images.ts";
import { presumedStoppedAt } from "./lost.ts";
import { Placer } from "./placer.ts";
import { QuotaLedger } from "./quota.ts";
import { needsRollbackRoom } from "./rollback-room.ts";
import { refillPool } from "./runs/pool.ts";
import { startRuns } from "./runs/queue.ts";
import { QuotaTurns } from "./runs/quota-turns.ts";
import { settleRuns } from "./runs/settle.ts";
import { WarmSandboxes } from "./runs/warm-sandboxes.ts";
import { byTenant, interleave, type Placing, takeTurns } from "./turns.ts";
import { reconcileReplicas } from "./rollout.ts";
import { type ClassifiedInstances, classifyInstances } from "./classify.ts";
import { reconcileStrays } from "./strays.ts";
import { rolloutProgress } from "./rollout-progress.ts";
import { soonest, type SchedulingContext } from "./context.ts";
import type { SchedulerAction, FleetView, WorkloadSchedule, WaitReason } from "./view.ts";
import { VolumeCounts } from "./volume-counts.ts";
import { reconcileVolumes } from "./volumes.ts";

export interface ScheduleResult {
  actions: SchedulerAction[];
  /** The workloads that lack an instance, and why. */
  waits: Map<string, WaitReason>;
  /** When a workload must be scheduled again even if nothing changes. */
  wakes: Map<string, number>;
  /** The workloads that `placementsPerTenant` cut short. The caller schedules them again, after the other tenants. */
  deferred: string[];
}

/**
 * Returns the next actions for the named workloads. The caller schedules a workload again when its record, one of its
 * instances or their nodes changes, or when something that it waits for changes.
 */
export function schedule(
  fleet: FleetView,
  workloads: Iterable<string>,
  now: number,
  placementsPerTenant = Infinity,
): ScheduleResult {
  const [placer, ledger] = [new Placer(fleet.nodes, now), new QuotaLedger(fleet)];
  const [warm, quotaTurns] = [new WarmSandboxes(fleet), new QuotaTurns(fleet, placer, ledger)];
  const shared = { fleet, now, placer, ledger, warm, quotaTurns, volumeCounts: new VolumeCounts(fleet) };
  const result: ScheduleResult = { actions: [], waits: new Map(), wakes: new Map(), deferred: [] };
  /** By tenant, the templates whose pools may be filled. */
  const pools = new Map<string, SchedulingContext[]>();

  function* collect(name: string, work: Placing<WorkloadSchedule>): Placing<void> {
    const { actions, wait, wake, deferred } = yield* work;
    for (const action of actions) result.actions.push(action);
    if (wait) result.waits.set(name, wait);
    if (wake !== undefined) result.wakes.set(name, Math.min(wake, result.wakes.get(name) ?? wake));
    if (deferred) result.deferred.push(name);
  }
  /** A tenant's replicas come before its runs. Its templates take turns, and the one that has waited longest begins. */
  function* scheduleAll(tenant: string, names: readonly string[]): Placing<void> {
    const common = { ...shared, allowance: { left: placementsPerTenant } };
    const templates: SchedulingContext[] = [];
    for (const name of names) {
      const record = fleet.workloads.get(name);
      if (record) yield* collect(name, scheduleWorkload(record, common, templates));
    }
    templates.sort((a, b) => fleet.turns.lastOfTemplate(a.record.name) - fleet.turns.lastOfTemplate(b.record.name));
    yield* interleave(templates.map((each) => collect(each.record.name, startRuns(each))));
    const open = templates.filter(({ record }) => !result.waits.has(record.name));
    if (open.length > 0) pools.set(tenant, [...(pools.get(tenant) ?? []), ...open]);
  }

  const ordered = inSchedulingOrder(fleet, workloads);
  const withStrays = ordered.filter((name) => fleet.strays.of(name).length > 0);
  for (const names of [withStrays, ordered.slice(withStrays.length)]) {
    takeTurns(fleet, new Map([...byTenant(fleet, names)].map(([tenant, own]) => [tenant, scheduleAll(tenant, own)])));
  }
  const refill = (own: SchedulingContext[]): Placing<void> =>
    interleave(own.map((each) => collect(each.record.name, refillPool(each))));
  takeTurns(fleet, new Map([...pools].map(([tenant, own]) => [tenant, refill(own)])));
  return result;
}

/** Strays hold room already, so they are counted before any is handed out. */
export function inSchedulingOrder(fleet: FleetView, workloads: Iterable<string>): string[] {
  const [first, others]: [string[], string[]] = [[], []];
  for (const name of [...workloads].sort()) (fleet.strays.of(name).length > 0 ? first : others).push(name);
  return first.concat(others);
}

/** Adds to `templates` if it is one whose runs may be started. */
function* scheduleWorkload(
  record: WorkloadRecord,
  common: Omit<SchedulingContext, "record" | "target" | "classified">,
  templates: SchedulingContext[],
): Placing<WorkloadSchedule> {
  const { fleet, placer, warm, now } = common;
  const volumes = reconcileVolumes(record, fleet);
  if (volumes.length > 0) return { actions: volumes };
  const runs = settleRuns(record, fleet, warm, now);
  if (record.obstacle?.reason === "Removed" && fleet.instancesOf(record.name).length === 0) {
    return { actions: [...runs.actions, { kind: "drop_workload", workload: record.name }] };
  }

  const classified = classifyInstances(record, fleet);
  const strays = reconcileStrays(record, classified, fleet, placer);
  const actions = [
    ...runs.actions,
    ...dueStops(classified, fleet, now),
    ...strays,
    ...pinImage(record, classified, strays, fleet),
    ...unusedVersions(record, classified, fleet),
  ];

  const atRest = (): SchedulerAction[] =>
    record.rollback_room && !needsRollbackRoom(record, classified)
      ? [{ kind: "free_rollback_room", workload: record.name }]
      : [];

  const target = targetOf(record);
  // Missing replicas can be counted only after these strays have become instances.
  if (!target || strays.length > 0) return { actions: actions.length > 0 ? actions : atRest() };
  const context: SchedulingContext = { ...common, record, target, classified };
  if (isTemplate(target.workload.spec)) templates.push(context);
  const progress = rolloutProgress(context);
  if (progress.actions.length > 0) return { actions: [...actions, ...progress.actions] };

  const replicas = yield* reconcileReplicas(context);
  const presumedStops = [...classified.lost, ...classified.stopping].map((instance) =>
    presumedStoppedAt(instance, fleet),
  );
  const wake = soonest(
    [runs.wake, progress.wake, replicas.wake, ...presumedStops, ...classified.retiring.map(({ retire }) => retire?.at)],
    now,
  );
  const all = [...actions, ...replicas.actions];
  const { wait, deferred } = replicas;
  return { actions: all.length > 0 || deferred ? all : atRest(), wait, wake, deferred };
}

function dueStops({ unwanted, retiring, lost }: ClassifiedInstances, fleet: FleetView, now: number): SchedulerAction[] {
  // A singleton's stop is stored before its successor starts, so its node is never told to run it again.
  const expired = lost.filter(
    (instance) => instance.held || (instance.lease && presumedStoppedAt(instance, fleet) <= now),
  );
  return [
    ...expired.map(({ id }): SchedulerAction => ({ kind: "stop", instance: id, reason: "NodeLost" })),
    ...unwanted.map(({ instance, reason }): SchedulerAction => ({ kind: "stop", instance: instance.id, reason })),
    ...retiring.flatMap(({ id, retire }): SchedulerAction[] =>
      retire && retire.at <= now ? [{ kind: "stop", instance: id, reason: retire.reason }] : [],
    ),
  ];
}

/** The last good version stays until the newest has become good too. */
function unusedVersions(
  record: WorkloadRecord,
  { current, outdated, retiring, lost }: ClassifiedInstances,
  fleet: FleetView,
): SchedulerAction[] {
  const [newest, ...older] = record.versions;
  if (older.length === 0) return [];
  const used = new Set(
    [...current, ...outdated, ...retiring, ...lost].flatMap(({ revision, resize }) => [revision, resize?.revision]),
  );
  for (const instance of fleet.instancesOf(record.name))
    if (isForRuns(instance) && !instance.stop) used.add(instance.revision);
  used.add(failureOf(record)?.back_to);
  if (!newest?.good && newest?.workload.spec.restart === "always") used.add(older.find(({ good }) => good)?.revision);
  return older
    .filter(({ revision }) => !used.has(revision))
    .map(({ revision }) => ({ kind: "drop_version", workload: record.name, revision }));
}
