// Applies the nodes' reports to the records. A node can report only on its own instances.
import { isDeepStrictEqual } from "node:util";
import type { InstanceReport, NodeChanges, NodeInfo, NodeState } from "../../proto/gen/paddock/v1/agent.ts";
import { isForRuns } from "../store/run-records.ts";
import { subnetFor } from "./addresses.ts";
import type { Fleet } from "./fleet.ts";
import { type InstanceRecord, isFinished, type Report } from "../store/records.ts";

/** Bounds what one node can make the operator remember. */
const MAX_STRAYS = 5000;

export function applyNodeState(fleet: Fleet, node: string, { info, instances }: NodeState, now: number): void {
  fleet.strays.forgetNode(node);
  applyNodeChanges(fleet, node, { info, instances, gone: [] }, now);
  fleet.setConnected(node, true, now);

  const present = new Set(instances.map(({ instanceId }) => instanceId));
  for (const instance of fleet.instancesOn(node)) {
    if (instance.report && !present.has(instance.id) && !isFinished(instance)) {
      // Sent again, it would start again, and a run may have done its work already.
      const lost = isForRuns(instance) && { stop: instance.stop ?? "RunLost" };
      fleet.putInstance({ ...instance, report: undefined, ready_at: undefined, ...lost });
    }
  }
}

export function applyNodeChanges(
  fleet: Fleet,
  node: string,
  { info, instances, gone }: NodeChanges,
  now: number,
): void {
  if (info) applyNodeInfo(fleet, node, info);

  let strayRoom = MAX_STRAYS - fleet.strays.on(node).length;
  for (const report of instances.map(asStored)) {
    const instance = fleet.instances.get(report.instanceId);
    if (!instance) {
      if (strayRoom-- > 0) fleet.strays.put({ node, report });
    } else if (instance.node === node && !isFinished(instance)) {
      const next = settleResize(withReport(instance, report, now), now);
      if (next !== instance) fleet.putInstance(next);
    } else if (instance.node === node && instance.report && report.refusals) {
      // A job that fails for a refusal ends before its node has counted that.
      const next = { ...instance.report, refusals: report.refusals };
      if (!isDeepStrictEqual(next, instance.report)) fleet.putInstance({ ...instance, report: next });
    }
  }

  for (const id of gone) {
    fleet.strays.delete(node, id);
    const instance = fleet.instances.get(id);
    if (instance?.node === node && instance.stop) fleet.deleteInstance(instance);
  }
}

function applyNodeInfo(fleet: Fleet, name: string, info: NodeInfo): void {
  const known = fleet.nodes.get(name);
  const subnet = subnetFor(name, info, fleet.nodes, fleet.ranges.mesh);
  if (isDeepStrictEqual(info, known?.info) && subnet === known?.subnet) return;
  fleet.putNode({ ...known, name, info, subnet });

  for (const id of info.volumes) {
    // With no record, the store was lost, and the node's report is what keeps the workload with its data.
    const volume = fleet.volumes.all.get(id) ?? { id, workload: id.slice(0, id.indexOf("/")), node: name };
    if (volume.node === name && !volume.made) fleet.volumes.put({ ...volume, made: true });
  }
  for (const id of known?.info.volumes ?? []) {
    const volume = fleet.volumes.all.get(id);
    if (volume?.node === name && volume.deleting && !info.volumes.includes(id)) fleet.volumes.delete(volume);
  }
}

function withReport(instance: InstanceRecord, report: Report, now: number): InstanceRecord {
  const before = instance.report;
  if (isDeepStrictEqual(before, report)) return instance;
  const unbroken = before?.ready && before.containerId === report.containerId;
  return {
    ...instance,
    // A job that ends before its stop is due has done its work, and its record stays like any other's.
    ...(instance.retire && isFinished({ report }) && { retire: undefined }),
    report,
    ready_at: report.ready ? (unbroken ? instance.ready_at : now) : undefined,
    reason_at: before?.reason === report.reason ? instance.reason_at : now,
  };
}

function settleResize(instance: InstanceRecord, now: number): InstanceRecord {
  const { resize, report, ...rest } = instance;
  if (!resize || !report) return instance;
  if (report.revision === resize.revision) {
    // It must prove itself at the new size, as a new instance would.
    const trial = { since: now, restarts: report.restarts, resized: true };
    const { revision, to: demand, trace } = resize;
    return { ...rest, report, revision, demand, trace, trial, ready_at: report.ready ? now : undefined };
  }
  return report.refusedRevision === resize.revision ? { ...rest, report, demand: resize.from } : instance;
}

/** Without undefined members, so that it equals its copy from the store. Dispatch has checked the codes. */
function asStored(report: InstanceReport): Report {
  return Object.fromEntries(Object.entries(report).filter(([, value]) => value !== undefined)) as unknown as Report;
}
