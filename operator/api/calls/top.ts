import type { InstanceUsage, Top } from "../../../model/calls.ts";
import { messageOf } from "../../../model/errors.ts";
import type { Core } from "../../control/core.ts";
import type { ReadableFleet } from "../../fleet/readable.ts";
import { offerOf } from "../../scheduler/filters.ts";
import { type InstanceRecord, isRunning } from "../../store/records.ts";

/** For the whole of a node's answer, which takes a second to measure. */
const DEADLINE_MS = 10_000;

type TopDeps = Pick<Core, "dispatch"> & { fleet: ReadableFleet };

export async function top(
  { fleet, dispatch }: TopDeps,
  only: { workload?: string; node?: string; tenant?: string },
): Promise<Top> {
  const instances = only.workload === undefined ? [...fleet.instances.values()] : fleet.instancesOf(only.workload);
  const nodes = new Map<string, Map<string, InstanceUsage>>();
  for (const instance of instances) {
    const { id, node } = instance;
    if (!isRunning(instance) || (only.node !== undefined && node !== only.node)) continue;
    nodes.set(node, (nodes.get(node) ?? new Map<string, InstanceUsage>()).set(id, unmeasured(fleet, instance)));
  }

  const failures = new Map<string, string>();
  async function measure(node: string, rows: Map<string, InstanceUsage>): Promise<void> {
    const signal = AbortSignal.timeout(DEADLINE_MS);
    const value = { instanceIds: [...rows.keys()] };
    try {
      for await (const answer of dispatch.call(node, { $case: "usage", value }, { signal, tenant: only.tenant })) {
        if (answer.$case === "notice") failures.set(node, answer.value);
        if (answer.$case !== "usages") continue;
        for (const { instanceId, cpuMillicores, memoryBytes } of answer.value.usages) {
          const row = rows.get(instanceId);
          if (!row) continue;
          row.cpu_millicores.used = isOutsideCgroup(fleet, instanceId) ? null : (cpuMillicores ?? null);
          row.memory_mb.used = memoryBytes === undefined ? null : Math.round((Number(memoryBytes) / 2 ** 20) * 10) / 10;
        }
      }
    } catch (error) {
      failures.set(
        node,
        signal.aborted ? `the node ${node} did not answer in ${DEADLINE_MS / 1000} s` : messageOf(error),
      );
    }
  }
  await Promise.all([...nodes].map(([node, rows]) => measure(node, rows)));

  return {
    instances: [...nodes.values()]
      .flatMap((rows) => [...rows.values()])
      .sort((a, b) => (a.instance < b.instance ? -1 : 1)),
    failures: [...failures].map(([node, message]) => ({ node, message })),
  };
}

/** runsc reports the CPU time of whichever cgroup it is in, which then includes other processes of the node. */
function isOutsideCgroup(fleet: TopDeps["fleet"], id: string): boolean {
  const instance = fleet.instances.get(id);
  const node = instance && fleet.nodes.get(instance.node);
  const offer = node && offerOf(node, instance.runtime_class);
  return offer?.unenforced.some(({ limit }) => limit === "cpu_millicores") ?? false;
}

function unmeasured(fleet: TopDeps["fleet"], { id, workload, node, revision, report }: InstanceRecord): InstanceUsage {
  // Until a resize is done, the limits in effect are those of the revision that the node reports.
  const inEffect = report?.revision || revision;
  const spec = fleet.workloads.get(workload)?.versions.find((version) => version.revision === inEffect)?.workload.spec;
  return {
    workload,
    instance: id,
    node,
    cpu_millicores: { used: null, limit: spec?.cpu_millicores ?? null },
    memory_mb: { used: null, limit: spec?.memory_mb ?? null },
  };
}
