// A stray is adopted if it is what Git asks for, stopped if Git says so beyond doubt, and otherwise left running.
import type { Reason } from "../../model/reasons.ts";
import { isFinished, isReady, pinOf, targetOf, type WorkloadRecord } from "../store/records.ts";
import { canFence, hasLabels, requirementsIn, offerOf } from "./filters.ts";
import type { Placer } from "./placer.ts";
import type { ClassifiedInstances } from "./classify.ts";
import { askedPorts, demandIn } from "./usage.ts";
import type { SchedulerAction, FleetView, Stray } from "./view.ts";

export function reconcileStrays(
  record: WorkloadRecord,
  classified: ClassifiedInstances,
  fleet: FleetView,
  placer: Placer,
): SchedulerAction[] {
  const target = targetOf(record);
  const up = classified.current.filter((instance) => isReady(instance) || isFinished(instance)).length;
  let short = (target?.workload.spec.replicas ?? 0) - up;
  let digest = target && pinOf(record, target.revision);

  return fleet.strays.of(record.name).flatMap((stray): SchedulerAction[] => {
    const { revision, runtimeClass, imageDigest } = stray.report;
    const node = fleet.nodes.get(stray.node);
    const offer = node && offerOf(node, runtimeClass);
    // A stray run cannot be adopted as a replica, so it is left to finish.
    if (stray.report.runId && !isFinished(stray) && target?.classes.includes(runtimeClass)) return [];
    const isReplica = !stray.report.runId && stray.report.reason !== "Warm";
    if (isReplica && target?.confirmed && revision === target.revision && node && offer && short > 0) {
      const needs = requirementsIn(record, target);
      const sameImage = !digest || !imageDigest || digest === imageDigest;
      // A report does not say which host ports an instance was assigned.
      if (
        sameImage &&
        !needs.autoPorts &&
        !(needs.spec.singleton && classified.current.length > 0) &&
        (!needs.fence || canFence(needs, offer)) &&
        needs.classes.includes(runtimeClass) &&
        hasLabels(node, needs)
      ) {
        const host_ports = askedPorts(needs.spec).map(Number);
        const demand = demandIn(offer, needs.spec, host_ports);
        placer.reserve(node, demand);
        digest ||= imageDigest;
        short--;
        return [{ kind: "adopt", stray, demand, host_ports }];
      }
    }
    const reason = whyStop(stray, record, up);
    return reason ? [{ kind: "stop_stray", stray, reason }] : [];
  });
}

function whyStop({ report }: Stray, { versions: [target], obstacle }: WorkloadRecord, up: number): Reason | undefined {
  if (!target) {
    const denied = obstacle?.reason === "PolicyDenied" && obstacle.refused?.revision === report.revision;
    return denied ? "PolicyDenied" : undefined;
  }
  if (!target.classes.includes(report.runtimeClass)) return "ClassNotAllowed";
  return target.workload.spec.singleton || up >= target.workload.spec.replicas ? "Replaced" : undefined;
}
