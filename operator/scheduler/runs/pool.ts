// A template's pool of warm sandboxes: which of them are still good, which one a run takes, and when more are made.
import type { Reason } from "../../../model/reasons.ts";
import { type InstanceRecord, pinOf, targetOf, type WorkloadRecord } from "../../store/records.ts";
import { hasBegun, isUnclaimed } from "../../store/run-records.ts";
import type { SchedulingContext } from "../context.ts";
import { hasLabels, offerOf, requirementsIn, whyUnschedulable } from "../filters.ts";
import type { Placing } from "../turns.ts";
import type { FleetView, SchedulerAction, WorkloadSchedule } from "../view.ts";
import { RunPlacer } from "./run-placer.ts";

/** Making a sandbox slows the start of the run that took the last one, so it waits for that start, up to this long. */
const REFILL_DELAY_MS = 2000;
/** The nearer to the front, the sooner a run starts in it. One with any other reason is in trouble, and is not claimed. */
const PROGRESS: readonly (Reason | undefined)[] = ["Warm", "Starting", "PullingImage", undefined];

/** Why a warm sandbox must be replaced, if it must. A new decision means that the template, its profile or the policy changed. */
export function whyStale(instance: InstanceRecord, record: WorkloadRecord, fleet: FleetView): Reason | undefined {
  const target = targetOf(record);
  if (!target || instance.revision !== target.revision || instance.trace?.decisionId !== target.decision.id)
    return "TemplateChanged";
  const { report } = instance;
  const pin = pinOf(record, target.revision);
  if (pin && report?.reason === "Warm" && report.imageDigest !== pin) return "TemplateChanged";
  const node = fleet.nodes.get(instance.node);
  return node && !node.mode && hasLabels(node, requirementsIn(record, target)) ? undefined : "Drained";
}

/** The warm sandboxes that a run may take, with the best one last. */
export function claimable({ record, fleet }: SchedulingContext): InstanceRecord[] {
  const rank = ({ report }: InstanceRecord): number => PROGRESS.indexOf(report?.reason);
  const takesWork = ({ node: name, runtime_class }: InstanceRecord): boolean => {
    const node = fleet.nodes.get(name);
    const offer = node && offerOf(node, runtime_class);
    return offer !== undefined && node !== undefined && !whyUnschedulable(node, offer);
  };
  return fleet
    .instancesOf(record.name)
    .filter((each) => isUnclaimed(each) && rank(each) >= 0 && takesWork(each))
    .sort((a, b) => rank(b) - rank(a) || b.placed_at - a.placed_at);
}

/** Call once all other work has been placed, since a pool takes only what nothing else wants. */
export function* refillPool(context: SchedulingContext): Placing<WorkloadSchedule> {
  const { record, target, fleet, warm, allowance, now } = context;
  const instances = fleet.instancesOf(record.name);
  const pool = instances.filter((each) => each.warm && !each.stop && !each.report?.runId);
  // The template is scheduled again once those are claimed or stopped, and the pool is counted then.
  if (pool.some((each) => warm.isTaken(each))) return { actions: [] };
  const wanted = target.workload.spec.on_demand?.warm ?? 0;
  if (pool.length >= wanted) {
    const surplus = pool.slice(wanted);
    return { actions: surplus.map(({ id }) => ({ kind: "stop", instance: id, reason: "ScaledDown" })) };
  }

  const byId = new Map(instances.map((instance) => [instance.id, instance]));
  const wake = fleet.runs.placedOf(record.name).reduce((latest, { placement }) => {
    const instance = placement?.warm ? byId.get(placement.instance) : undefined;
    return placement && instance && !hasBegun(instance) ? Math.max(latest, placement.at + REFILL_DELAY_MS) : latest;
  }, 0);
  if (wake > now) return { actions: [], wake };

  const actions: SchedulerAction[] = [];
  const placer = new RunPlacer(context, pool);
  for (let size = pool.length; size < wanted; size++) {
    if (allowance.left <= 0) return { actions, deferred: true };
    const wait = placer.place({ warm: true }, actions);
    if (wait) return { actions, wait };
    yield;
  }
  return { actions };
}
