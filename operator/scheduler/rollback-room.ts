// An update may give up room or host ports before it has proved itself. Until then they are kept from other workloads,
// so that a rollback finds them.
import { NOTHING, plus } from "../../model/quota.ts";
import {
  type Demand,
  failureOf,
  type InstanceRecord,
  isFinished,
  isJob,
  isReady,
  type RollbackRoom,
  targetOf,
  versionOf,
  type WorkloadRecord,
} from "../store/records.ts";
import type { ClassifiedInstances } from "./classify.ts";
import { instanceAmounts } from "./quota.ts";
import { NO_DEMAND } from "./usage.ts";
import type { FleetView, NodeRoom, SchedulerAction } from "./view.ts";

/** The room to keep from now on, if `leaving` is the first instance of the last good version to make way. */
export function roomToKeep(
  record: WorkloadRecord,
  leaving: InstanceRecord,
  fleet: FleetView,
): RollbackRoom | undefined {
  const [newest] = record.versions;
  if (record.rollback_room || !newest || newest.good || isJob(newest) || failureOf(record)) return undefined;
  if (!versionOf(record, leaving.revision)?.good) return undefined;
  const instances = fleet.instancesOf(record.name).filter((each) => !each.stop && !each.held && !isFinished(each));
  const old = instances.filter(({ revision }) => revision === leaving.revision);
  const ready = instances.filter((each) => each.revision === newest.revision && isReady(each));
  // The last old instance makes way for one that has proved itself, so the rollout is about to succeed.
  if (old.length === 1 && ready.length >= newest.workload.spec.replicas) return undefined;

  const nodes = new Map<string, Demand>();
  for (const { node, demand } of old) {
    const { memory_mb, cpu_millicores, ports } = nodes.get(node) ?? NO_DEMAND;
    nodes.set(node, {
      memory_mb: memory_mb + demand.memory_mb,
      cpu_millicores: cpu_millicores + demand.cpu_millicores,
      ports: [...ports, ...demand.ports],
    });
  }
  const amounts = old.reduce((sum, each) => plus(sum, instanceAmounts(record, each)), NOTHING);
  return { nodes: Object.fromEntries(nodes), amounts };
}

/** What the workload had on a node, less what its instances there take now. */
export function keptRoom(had: Demand, instances: readonly InstanceRecord[]): Demand {
  return instances.reduce(
    (left, { demand }) => ({
      memory_mb: Math.max(left.memory_mb - demand.memory_mb, 0),
      cpu_millicores: Math.max(left.cpu_millicores - demand.cpu_millicores, 0),
      ports: left.ports.filter((port) => !demand.ports.includes(port)),
    }),
    had,
  );
}

/**
 * The room that a rollback has for certain, if it takes the place of `failed`. The node may count as full all the same:
 * another workload's swap counts both of its instances for as long as the old one takes to stop.
 */
export function roomForRollback(
  record: WorkloadRecord,
  failed: InstanceRecord,
  kept: readonly NodeRoom[],
  planned: readonly SchedulerAction[],
): Pick<Demand, "memory_mb" | "cpu_millicores"> | undefined {
  const room = kept.find(({ node }) => node === failed.node)?.demand;
  if (!room || failed.held || !targetOf(record)?.good) return undefined;
  // `kept` does not show yet what these take of it.
  if (planned.some((action) => action.kind === "resize" || (action.kind === "place" && action.node === failed.node)))
    return undefined;
  return {
    memory_mb: room.memory_mb + failed.demand.memory_mb,
    cpu_millicores: room.cpu_millicores + failed.demand.cpu_millicores,
  };
}

/**
 * For a rollback that fits nowhere. Several small instances of the failed version may share the room of one good instance,
 * which can take the place of only one of them. This gives one that serves nothing, to be stopped first.
 */
export function failedInTheWay(
  record: WorkloadRecord,
  outdated: readonly InstanceRecord[],
  stopping: readonly InstanceRecord[],
): InstanceRecord | undefined {
  const rooms = record.rollback_room?.nodes;
  if (!rooms || !targetOf(record)?.good) return undefined;
  const failed = outdated.filter(({ revision, held }) => !held && revision === failureOf(record)?.revision);
  const sharesRoom = ({ id, node }: InstanceRecord): boolean =>
    Object.hasOwn(rooms, node) &&
    failed.some((other) => other.id !== id && other.node === node) &&
    !stopping.some((other) => other.node === node);
  return failed.findLast((each) => !isReady(each) && sharesRoom(each));
}

/** Ask only when the scheduler has nothing else to do for the workload. */
export function needsRollbackRoom(
  record: WorkloadRecord,
  { current, outdated, stopping }: ClassifiedInstances,
): boolean {
  const target = targetOf(record);
  if (!target || isJob(target) || !record.versions.some(({ good }) => good)) return false;
  const { replicas } = target.workload.spec;
  // A version that has no instance cannot fail, however long it waits for a node.
  if (!target.good) return current.length > 0;
  return outdated.length > 0 || (current.length < replicas && stopping.length > 0);
}
