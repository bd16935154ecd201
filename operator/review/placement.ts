// Where a change would put its instances: runs the real scheduler on a copy of the fleet, with simulated nodes.
import { setImmediate as nextTurn } from "node:timers/promises";
import { z } from "zod";
import { UserError } from "../../model/errors.ts";
import { ownName } from "../../model/fields.ts";
import { network } from "../../model/isolation-fields.ts";
import { quota } from "../../model/quota.ts";
import { workloadSchema } from "../../model/resources.ts";
import { InstanceReport } from "../../proto/gen/paddock/v1/agent.ts";
import { applyAction, type ActionContext } from "../fleet/apply.ts";
import type { Fleet } from "../fleet/fleet.ts";
import {
  desiredRevision,
  type InstanceRecord,
  isFinished,
  isJob,
  pinOf,
  type Version,
  versionOf,
} from "../store/records.ts";
import { applyNodeChanges } from "../fleet/reports.ts";
import { schedule } from "../scheduler/schedule.ts";
import type { PlanPlacement } from "./report.ts";

const MAX_ROUNDS = 2000;
const id = z.string().max(128);

export const placementRequest = z.strictObject({
  workloads: z.array(
    z.strictObject({
      workload: workloadSchema,
      path: z.string().max(4096),
      tenant: ownName.optional().describe("Of a new workload. Left out: the default tenant."),
      classes: z.array(id).min(1).max(16),
      revision: id,
      shape: id,
      terms: z.strictObject({
        profile: ownName,
        network: network.required({ peers: true, egress: true }),
        min_isolation_score: z.int().min(0).max(100),
        stop_below_min: z.boolean(),
        max_run_seconds: z.int().min(1).optional(),
        class_settings: z.record(id, z.record(id, z.string().max(1024))),
      }),
    }),
  ),
  stop: z.array(ownName),
  quotas: z.record(ownName, quota).optional().describe("By profile. Left out: those in force."),
});
export type PlacementRequest = z.output<typeof placementRequest>;

export async function previewPlacement(
  real: Fleet,
  request: PlacementRequest,
  now: number,
): Promise<Record<string, PlanPlacement>> {
  const fleet = real.scratchCopy();
  const existing = new Set(fleet.instances.keys());
  const asked = request.workloads.map(({ workload }) => workload.metadata.name);
  // Those that wait already are first in line for any room that the change frees.
  const names = new Set([...asked, ...request.stop, ...[...real.workloads.keys()].filter((name) => real.waitOf(name))]);
  applyRequest(fleet, request);
  for (const name of names) fleet.dirty.add(name);
  await simulate(fleet, names, now);

  const placementOf = (name: string): PlanPlacement => {
    const instances = fleet.instancesOf(name).filter(({ stop, retire }) => !stop && !retire);
    const wait = fleet.waitOf(name);
    return {
      instances: instances.map(({ id: instance, node, runtime_class }) => ({
        node,
        runtime_class,
        action: existing.has(instance) ? "keep" : "start",
      })),
      wait: fleet.workloads.get(name)?.suspended
        ? { reason: "Suspended", message: "it is suspended, so commits do not change it" }
        : wait
          ? { reason: wait.reason, message: wait.message }
          : null,
    };
  };
  return Object.fromEntries(asked.map((name) => [name, placementOf(name)]));
}

function applyRequest(fleet: Fleet, { workloads, stop, quotas }: PlacementRequest): void {
  if (quotas) fleet.setQuotas(new Map(Object.entries(quotas)));
  for (const name of stop) {
    const record = fleet.workloads.get(name);
    const obstacle = { reason: "Removed", message: "the plan stops it" } as const;
    if (record && !record.suspended) fleet.putWorkload({ ...record, versions: [], obstacle });
  }
  for (const { tenant = "", ...judged } of workloads) {
    const { name } = judged.workload.metadata;
    const record = fleet.workloads.get(name) ?? { name, tenant, versions: [], pins: [] };
    if (record.suspended) continue;
    const version: Version = {
      ...judged,
      commit: "plan",
      decision: { id: "", fingerprint: "", policy_digest: "" },
      secrets: [],
      waivers: [],
      warnings: [],
      exec: false,
      confirmed: true,
      good: versionOf(record, judged.revision)?.good ?? false,
    };
    const earlier = record.versions.filter(({ revision }) => revision !== judged.revision);
    fleet.putWorkload({ ...record, versions: [version, ...earlier], obstacle: undefined });
  }
}

/** Schedules until nothing changes. The clock jumps to the next time that the scheduler waits for. */
async function simulate(fleet: Fleet, names: ReadonlySet<string>, start: number): Promise<void> {
  let now = start;
  let serial = 0;
  const world: ActionContext = { now: () => now, graceMs: 0, newInstanceId: (name) => `${name}-plan-${++serial}` };
  const wakes = new Map<string, number>();

  for (let round = 0; round < MAX_ROUNDS; round++) {
    const touched = [...fleet.dirty.take()].filter((name) => names.has(name));
    if (touched.length === 0) {
      if (wakes.size === 0) return;
      now = [...wakes.values()].reduce((first, time) => Math.min(first, time));
      for (const [name, time] of wakes) if (time <= now) fleet.dirty.add(name);
      continue;
    }
    const next = schedule(fleet, touched, now);
    for (const name of touched) {
      fleet.dirty.setWait(name, next.waits.get(name));
      wakes.delete(name);
    }
    for (const [name, time] of next.wakes) wakes.set(name, time);
    for (const action of next.actions) applyAction(fleet, action, world);
    for (const name of touched) for (const instance of fleet.instancesOf(name)) simulateReport(fleet, instance, now);
    await nextTurn();
  }
  throw new UserError("the change has too many steps to preview; plan it without --api");
}

/** Reports what a healthy node would, once it had carried out the assignment. */
function simulateReport(fleet: Fleet, instance: InstanceRecord, now: number): void {
  const { id: instanceId, workload, node, held, stop } = instance;
  if (fleet.nodes.get(node)?.connected_at === undefined) return;
  if (stop) return applyNodeChanges(fleet, node, { info: undefined, instances: [], gone: [instanceId] }, now);
  const record = fleet.workloads.get(workload);
  const [target] = record?.versions ?? [];
  const revision = desiredRevision(instance);
  if (revision !== target?.revision || isFinished(instance)) return;

  const progress = instance.warm
    ? { state: "Pending", reason: "Warm", imageDigest: record && pinOf(record, revision) }
    : held
      ? { state: "Pending", reason: "Prepared" }
      : isJob(target)
        ? { state: "Succeeded", reason: "Completed", containerId: instanceId }
        : { state: "Running", reason: "Started", containerId: instanceId, ready: true };
  const report = InstanceReport.fromPartial({ ...instance.report, instanceId, workload, revision, ...progress });
  applyNodeChanges(fleet, node, { info: undefined, instances: [report], gone: [] }, now);
}
