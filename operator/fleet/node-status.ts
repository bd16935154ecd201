import { isReason } from "../../model/reasons.ts";
import type { InstanceStatus, NodeStatus } from "../../model/status.ts";
import type { ClassOffer } from "../../proto/gen/paddock/v1/agent.ts";
import type { NodeView } from "../scheduler/view.ts";
import type { ReadableFleet } from "./readable.ts";
import { isFinished, isJob, targetOf, volumeIdsOf } from "../store/records.ts";
import { meshStatus } from "./name-status.ts";

export function nodeStatus(fleet: ReadableFleet, node: NodeView): NodeStatus {
  const { name, info, connected_at, lost, mode, usage } = node;
  const instances = fleet.instancesOn(name).filter((instance) => !isFinished(instance));
  const workloads = [...new Set(instances.map(({ workload }) => workload))].sort();
  const isTiedByVolume = (workload: string): boolean => {
    const record = fleet.workloads.get(workload);
    const target = record && targetOf(record);
    return target !== undefined && !isJob(target) && volumeIdsOf(target).length > 0;
  };
  return {
    name,
    state: nodeState({ lost, connected_at }),
    cordoned: mode !== undefined,
    draining: mode === "draining",
    pressure: info.pressure,
    address: info.address,
    agent_version: info.agentVersion,
    labels: info.labels,
    runtime_classes: info.classes.filter(({ faultReason }) => !faultReason).map((offer) => offer.name),
    fences: info.classes.map((offer) => ({
      runtime_class: offer.name,
      fence: fenceOf(offer),
      message: offer.fenceMessage,
    })),
    unenforced_limits: info.classes.flatMap(({ name: runtime_class, unenforced }) =>
      unenforced.map((each) => ({ runtime_class, ...each })),
    ),
    faults: info.classes.flatMap(({ name: runtime_class, faultReason: reason, faultMessage: message }) =>
      isReason(reason) ? [{ runtime_class, reason, message }] : [],
    ),
    mesh: meshStatus(fleet, node, workloads),
    memory_mb: { capacity: info.memoryMb, used: usage.memory_mb },
    cpu_millicores: { capacity: info.cpuMillicores, used: usage.cpu_millicores },
    instances: instances.length,
    workloads,
    anchored: workloads.filter(isTiedByVolume),
    strays: fleet.strays.on(name).map(({ report }) => report.instanceId),
  };
}

export function nodeState({ lost, connected_at }: Pick<NodeView, "lost" | "connected_at">): NodeStatus["state"] {
  return lost ? "Lost" : connected_at === undefined ? "Unreachable" : "Ready";
}

export function fenceOf(offer: ClassOffer | undefined): InstanceStatus["fence"] {
  return offer?.fence === "nftables" || offer?.fence === "external" ? offer.fence : "none";
}
