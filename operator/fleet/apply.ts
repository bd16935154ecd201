import type { Trace } from "../../proto/gen/paddock/v1/agent.ts";
import { canFence, requirementsIn, offerOf } from "../scheduler/filters.ts";
import { leaseSeconds } from "../scheduler/lost.ts";
import { roomToKeep } from "../scheduler/rollback-room.ts";
import { NO_DEMAND } from "../scheduler/usage.ts";
import type { SchedulerAction, Stray } from "../scheduler/view.ts";
import { isUnclaimed } from "../store/run-records.ts";
import type { Fleet } from "./fleet.ts";
import { type InstanceRecord, targetOf, type Version, type WorkloadRecord } from "../store/records.ts";
import { digestsIn } from "../store/signatures.ts";
import { endRun, placeRun } from "./runs/lifecycle.ts";

/** Enough that a rollback to a recent revision gives the image that it had. */
const PINS_KEPT = 10;

export interface ActionContext {
  now(): number;
  /** How long a node may be silent before it is lost. */
  graceMs: number;
  newInstanceId(workload: string): string;
}

/** Carries out one of the scheduler's actions on the records. Returns the instances whose nodes must be sent new orders. */
export function applyAction(fleet: Fleet, action: SchedulerAction, context: ActionContext): InstanceRecord[] {
  const put = (record: InstanceRecord): InstanceRecord[] => {
    fleet.putInstance(record);
    return [record];
  };

  switch (action.kind) {
    case "place": {
      const { kind: _, run, ...placement } = action;
      const target = targetVersionOf(fleet, action.workload);
      const id = run?.id ?? context.newInstanceId(action.workload);
      if (!action.warm) fleet.turns.note(workloadOf(fleet, action.workload).tenant, run && action.workload);
      const instance: InstanceRecord = {
        id,
        ...placement,
        ...(run && { run: run.id }),
        revision: target.revision,
        ...approvalOf(fleet, action, context),
        ...placedAt(context.now(), 0),
      };
      if (run) placeRun(fleet, instance, run.parameters, false);
      return put(instance);
    }
    case "claim": {
      const { warm: _, ...sandbox } = instanceOf(fleet, action.instance);
      const instance = { ...sandbox, run: action.run.id, trial: { since: context.now(), restarts: 0 } };
      fleet.turns.note(workloadOf(fleet, instance.workload).tenant, instance.workload);
      placeRun(fleet, instance, action.run.parameters, true);
      return put(instance);
    }
    case "end_run":
      endRun(fleet, action, context.now());
      return [];
    case "release":
      return put({ ...instanceOf(fleet, action.instance), held: false, trial: { since: context.now(), restarts: 0 } });
    case "retire":
      keepRollbackRoom(fleet, instanceOf(fleet, action.instance));
      fleet.putInstance({ ...instanceOf(fleet, action.instance), retire: { at: action.at, reason: action.reason } });
      return [];
    case "resize": {
      const instance = instanceOf(fleet, action.instance);
      keepRollbackRoom(fleet, instance);
      const { demand: to, revision } = action;
      const { demand } = instance;
      const memory_mb = Math.max(demand.memory_mb, to.memory_mb);
      const cpu_millicores = Math.max(demand.cpu_millicores, to.cpu_millicores);
      const trace = traceOf(targetVersionOf(fleet, instance.workload));
      return put({
        ...instance,
        demand: { ...to, memory_mb, cpu_millicores },
        resize: { revision, from: demand, to, trace },
        trial: { ...instance.trial, since: context.now() },
      });
    }
    case "fail":
      fleet.putWorkload({ ...workloadOf(fleet, action.workload), failure: action.failure });
      return [];
    case "succeed": {
      const record = workloadOf(fleet, action.workload);
      const versions = record.versions.map((each) =>
        each.revision === action.revision ? { ...each, good: true } : each,
      );
      fleet.putWorkload({ ...record, versions, failure: undefined, rollback_room: undefined });
      return [];
    }
    case "free_rollback_room":
      fleet.putWorkload({ ...workloadOf(fleet, action.workload), rollback_room: undefined });
      return [];
    case "put_volume":
      fleet.volumes.put(action.volume);
      return [];
    case "drop_volume":
      fleet.volumes.delete(action.volume);
      return [];
    case "stop": {
      const instance = instanceOf(fleet, action.instance);
      if (action.reason === "Replaced" && !instance.retire) keepRollbackRoom(fleet, instance);
      // Nothing runs in a warm sandbox, so its room is free from now on.
      const demand = isUnclaimed(instance) ? { ...NO_DEMAND, ports: instance.demand.ports } : instance.demand;
      if (fleet.nodes.has(instance.node)) return put({ ...instance, demand, stop: action.reason });
      fleet.deleteInstance(instance);
      return [];
    }
    case "adopt":
    case "stop_stray": {
      const { node, report } = action.stray;
      fleet.strays.delete(node, report.instanceId);
      // Two nodes named the same stray. The first has it, and the second may not take it over.
      if (fleet.instances.has(report.instanceId)) return [];
      const record = recordOf(action.stray, context);
      return action.kind === "adopt"
        ? put({
            ...record,
            demand: action.demand,
            host_ports: action.host_ports,
            ...approvalOf(fleet, record, context),
          })
        : put({ ...record, stop: action.reason });
    }
    case "pin": {
      const { workload, revision, digest, init } = action;
      const record = workloadOf(fleet, workload);
      const inUse = new Set(record.versions.map((version) => version.revision));
      // A signature is of a digest, so a new revision of the same image needs no registry.
      const signatures = digestsIn(action).flatMap(
        (each) => record.pins.flatMap((pin) => pin.signatures ?? []).find((old) => old.digest === each) ?? [],
      );
      const added = { revision, digest, ...(init && { init }), ...(signatures.length > 0 && { signatures }) };
      const pins = [added, ...record.pins].filter((pin, n) => n < PINS_KEPT || inUse.has(pin.revision));
      fleet.putWorkload({ ...record, pins, ...(record.repull === revision && { repull: undefined }) });
      return fleet.instancesOf(workload).filter((instance) => instance.revision === revision);
    }
    case "drop_version": {
      const record = workloadOf(fleet, action.workload);
      fleet.putWorkload({
        ...record,
        versions: record.versions.filter(({ revision }) => revision !== action.revision),
      });
      return [];
    }
    case "drop_workload":
      fleet.deleteWorkload(action.workload);
      return [];
  }
}

function keepRollbackRoom(fleet: Fleet, leaving: InstanceRecord): void {
  const record = fleet.workloads.get(leaving.workload);
  const rollback_room = record && roomToKeep(record, leaving, fleet);
  if (rollback_room) fleet.putWorkload({ ...record, rollback_room });
}

/** What an instance takes from its version and its node when it is placed. */
function approvalOf(
  fleet: Fleet,
  { workload, node, runtime_class }: Pick<InstanceRecord, "workload" | "node" | "runtime_class">,
  { graceMs }: ActionContext,
): Pick<InstanceRecord, "trace" | "class_settings" | "fenceable" | "lease"> {
  const target = targetVersionOf(fleet, workload);
  const { singleton, stop_grace_seconds } = target.workload.spec;
  return {
    trace: traceOf(target),
    class_settings: target.terms.class_settings[runtime_class] ?? {},
    fenceable: canFence(
      requirementsIn(workloadOf(fleet, workload), target),
      offerOf(found(fleet.nodes.get(node), `node ${node}`), runtime_class),
    ),
    lease: singleton ? { seconds: leaseSeconds(graceMs), stop_grace_seconds } : undefined,
  };
}

function traceOf({ commit, decision }: Version): Trace {
  return { commit, policyDigest: decision.policy_digest, decisionId: decision.id };
}

function recordOf({ node, report }: Stray, context: ActionContext): InstanceRecord {
  const { instanceId: id, workload, revision, runtimeClass: runtime_class } = report;
  const now = context.now();
  const state = { report, ready_at: report.ready ? now : undefined, ...placedAt(now, report.restarts) };
  return {
    id,
    workload,
    revision,
    node,
    runtime_class,
    demand: NO_DEMAND,
    host_ports: [],
    class_settings: {},
    fenceable: false,
    ...state,
  };
}

function placedAt(now: number, restarts: number): Pick<InstanceRecord, "placed_at" | "trial"> {
  return { placed_at: now, trial: { since: now, restarts } };
}

function found<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new Error(`the scheduler names ${what}, which does not exist`);
  return value;
}

function workloadOf(fleet: Fleet, name: string): WorkloadRecord {
  return found(fleet.workloads.get(name), `workload ${name}`);
}

function targetVersionOf(fleet: Fleet, name: string): Version {
  return found(targetOf(workloadOf(fleet, name)), `a version of ${name}`);
}

function instanceOf(fleet: Fleet, id: string): InstanceRecord {
  return found(fleet.instances.get(id), `instance ${id}`);
}
