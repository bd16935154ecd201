import { RUNTIME_CLASSES } from "../../../model/classes.ts";
import type { NodeSummary } from "../../../model/overview.ts";
import type { ReadableFleet } from "../../fleet/readable.ts";
import { nodeStatus } from "../../fleet/node-status.ts";
import { isFinished, isReady } from "../../store/records.ts";
import type { NodeView } from "../../scheduler/view.ts";
import { compareText } from "../../admission/policy/sources.ts";

const INSTANCES_SHOWN = 16;

export function isReadyNode({ lost, connected_at }: NodeView): boolean {
  return !lost && connected_at !== undefined;
}

export function needsAttention(fleet: ReadableFleet, node: NodeView): boolean {
  const { pressure, classes } = node.info;
  const faulty = pressure.length > 0 || classes.some(({ faultReason }) => faultReason);
  return !isReadyNode(node) || faulty || fleet.strays.on(node.name).length > 0;
}

export function nodeMatches({ name, info }: NodeView, search: string): boolean {
  const labels = Object.entries(info.labels).map(([key, value]) => `${key}=${value}`);
  const text = [name, ...labels].join(" ").toLowerCase();
  return search
    .toLowerCase()
    .split(/\s+/)
    .every((word) => text.includes(word));
}

/** The built-in ones, strongest first, and then the others by name. */
export function inClassOrder(names: Iterable<string>): string[] {
  const given = new Set(names);
  const builtIn = RUNTIME_CLASSES.map(({ name }) => name).filter((name) => given.has(name));
  return [...new Set([...builtIn, ...[...given].sort()])];
}

export function nodeSummary(fleet: ReadableFleet, node: NodeView): NodeSummary {
  const {
    labels: _l,
    fences: _f,
    unenforced_limits: _u,
    workloads: _w,
    anchored: _a,
    strays,
    ...status
  } = nodeStatus(fleet, node);
  const instances = fleet.instancesOn(node.name).filter((instance) => !isFinished(instance));
  const names = [...node.info.classes.map(({ name }) => name), ...instances.map(({ runtime_class }) => runtime_class)];
  const classes = inClassOrder(names).map((name) => {
    const inClass = instances.filter(({ runtime_class }) => runtime_class === name);
    return {
      name,
      memory_mb: inClass.reduce((sum, { demand }) => sum + demand.memory_mb, 0),
      instances: inClass.length,
      first: inClass
        .map((each) => ({ workload: each.workload, ready: isReadyNode(node) && isReady(each) && !each.stop }))
        .sort((a, b) => Number(a.ready) - Number(b.ready) || compareText(a.workload, b.workload))
        .slice(0, INSTANCES_SHOWN),
    };
  });
  return { ...status, strays: strays.length, classes };
}
