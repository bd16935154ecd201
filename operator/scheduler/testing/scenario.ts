// Builds the scheduler's input from the few facts that a test case cares about, and writes its output as short lines.
import { AGENT_FEATURES } from "../../../model/agent-features.ts";
import { classNamed } from "../../../model/classes.ts";
import type { Quota } from "../../../model/quota.ts";
import type { Reason } from "../../../model/reasons.ts";
import { workloadSchema } from "../../../model/resources.ts";
import { ClassOffer, InstanceReport, NodeInfo } from "../../../proto/gen/paddock/v1/agent.ts";
import { resolveParameters } from "../../admission/manifests/parameters.ts";
import {
  type InstanceRecord,
  isFinished,
  type Report,
  type Version,
  type VolumeRecord,
  type WorkloadRecord,
} from "../../store/records.ts";
import { isUnclaimed, type RunRecord } from "../../store/run-records.ts";
import { quotaHoldersOf } from "../quota.ts";
import { schedule } from "../schedule.ts";
import { NO_DEMAND, NO_USAGE, type Usage, withDemand } from "../usage.ts";
import type { FleetView, NodeView, SchedulerAction, Stray } from "../view.ts";

export const NOW = Date.parse("2030-01-01T00:00:00Z");
export const ago = (seconds: number) => NOW - seconds * 1000;

export const OPEN = {
  profile: "default",
  network: { peers: "any", egress: "any" },
  min_isolation_score: 0,
  stop_below_min: false,
  class_settings: {},
} satisfies Version["terms"];
export const FENCED = { ...OPEN, network: { peers: "none", egress: "public" } } satisfies Version["terms"];

/** An approved version of `web` whose rollout has succeeded. It asks for 512 MiB and 500 millicores. */
export function version(revision: string, spec: object = {}, change: Partial<Version> = {}): Version {
  const rollout = { min_ready_seconds: 10, deadline_seconds: 60, drain_seconds: 5 };
  return {
    workload: workloadSchema.parse({
      apiVersion: "paddock/v1",
      kind: "Workload",
      metadata: { name: "web" },
      spec: { image: "nginx:1", memory_mb: 512, cpu_millicores: 500, rollout, ...spec },
    }),
    path: "workloads/shop/web.yaml",
    revision,
    shape: revision,
    commit: `commit-${revision}`,
    decision: { id: "decision", fingerprint: "fingerprint", policy_digest: "policy" },
    secrets: [],
    classes: ["native"],
    waivers: [],
    warnings: [],
    exec: true,
    terms: OPEN,
    confirmed: true,
    good: true,
    ...change,
  };
}

/** A version whose rollout is still under way. */
export function newVersion(revision: string, spec: object = {}, change: Partial<Version> = {}): Version {
  return version(revision, spec, { good: false, ...change });
}

export function offer(name: string, change: Partial<ClassOffer> = {}): ClassOffer {
  const known = classNamed(name)!;
  return ClassOffer.fromPartial({ ...known, lacks: [...known.lacks], fence: "nftables", ...change });
}

type NodeChange = Partial<Omit<NodeView, "info" | "usage">> & { info?: Partial<NodeInfo>; usage?: Partial<Usage> };

/** A connected node with 4096 MiB and 4000 millicores. `usage` is what workloads outside the scenario take. */
export function node(name: string, { info, usage, ...change }: NodeChange = {}): NodeView {
  const defaults = { memoryMb: 4096, cpuMillicores: 4000, classes: [offer("native")] };
  return {
    name,
    info: NodeInfo.fromPartial({
      ...defaults,
      firstAutoPort: 20_000,
      lastAutoPort: 20_000,
      features: [...AGENT_FEATURES],
      ...info,
    }),
    usage: { ...NO_USAGE, ...usage },
    connected_at: ago(3600),
    ...change,
  };
}

export const silentNode = (name: string) => node(name, { connected_at: undefined });
export const lostNode = (name: string, silentSeconds = 30) =>
  node(name, { connected_at: undefined, lost: { silent_since: ago(silentSeconds) } });

export const STARTING = { state: "Pending", reason: "Starting", ready: false, containerId: "" } as const;
export const PREPARED = { ...STARTING, reason: "Prepared" } as const;
export const SUCCEEDED = { state: "Succeeded", reason: "Completed", ready: false } as const;

function report(instanceId: string, change: Partial<Report> = {}): Report {
  const running = { state: "Running", reason: "Started", ready: true, containerId: "container" };
  const about = { instanceId, workload: "web", revision: "v1", runtimeClass: "native" };
  return InstanceReport.fromPartial({ ...about, ...running, ...change }) as Report;
}

export type InstanceChange = Partial<Omit<InstanceRecord, "report">> & { report?: Partial<Report> };

/** An instance of `web` at v1 on n1, which has been ready for ten minutes. */
export function instance(id: string, { report: reported, ...change }: InstanceChange = {}): InstanceRecord {
  const { workload = "web", revision = "v1" } = change;
  const last = report(id, { workload, revision, ...reported });
  return {
    id,
    workload,
    revision,
    node: "n1",
    runtime_class: "native",
    demand: { memory_mb: 512, cpu_millicores: 500, ports: [] },
    host_ports: [],
    placed_at: ago(600),
    trial: { since: ago(600), restarts: 0 },
    ready_at: last.ready ? ago(600) : undefined,
    class_settings: {},
    fenceable: true,
    report: last,
    ...change,
  };
}

/** An instance at v2 that was placed a second ago, and is not ready yet. */
export function newInstance(id: string, change: InstanceChange = {}): InstanceRecord {
  const placed = { placed_at: ago(1), trial: { since: ago(1), restarts: 0 } };
  return instance(id, { revision: "v2", ...placed, report: STARTING, ...change });
}

export function run(id: string, change: Partial<RunRecord> = {}): RunRecord {
  return {
    id,
    workload: "web",
    tenant: "",
    seq: 1,
    caller: "ci",
    created_at: ago(1),
    parameters: {},
    input_bytes: 0,
    ...change,
  };
}

export function stray(id: string, change: Partial<Report> = {}, on = "n1"): Stray {
  return { node: on, report: report(id, change) };
}

export function volume(change: Partial<VolumeRecord> = {}): VolumeRecord {
  return {
    id: "web/data",
    workload: "web",
    node: "n1",
    tenant: "",
    path: "workloads/shop/web.yaml",
    folder: "workloads/shop",
    made: true,
    ...change,
  };
}

/** Every version's image is pinned, unless `pins` says otherwise. */
export function workload(name: string, versions: Version[], change: Partial<WorkloadRecord> = {}): WorkloadRecord {
  return {
    name,
    tenant: "",
    versions,
    pins: versions.map(({ revision }) => ({ revision, digest: "sha256:pinned" })),
    ...change,
  };
}

/** Left out: the workload `web` at v1, one empty node n1, and nothing else. */
export interface Scenario {
  /** Of `web`, the newest first. */
  versions?: Version[];
  record?: Partial<WorkloadRecord>;
  otherWorkloads?: WorkloadRecord[];
  nodes?: NodeView[];
  instances?: InstanceRecord[];
  strays?: Stray[];
  volumes?: VolumeRecord[];
  secretError?: string;
  /** By profile. */
  quotas?: Record<string, Quota>;
  /** The tenants that have had a turn, the latest last. */
  turns?: string[];
  /** The oldest first. One that an instance names is placed, and the others are queued. */
  runs?: RunRecord[];
  /** The templates that have had a turn, the latest last. */
  templateTurns?: string[];
  /** By workload, why it waited when it was last scheduled. */
  waits?: Record<string, Reason>;
  /** The workloads to schedule. Left out: `web`. */
  names?: string[];
}

/** A sentence, the state of the fleet, and all that the scheduler makes of it. */
export type Case = [string, Scenario, string[]];

export function fleetOf(scenario: Scenario): FleetView {
  const { versions = [version("v1")], nodes = [node("n1")], otherWorkloads = [] } = scenario;
  const { instances = [], strays = [], volumes = [] } = scenario;
  const withUsage = (each: NodeView): NodeView => ({
    ...each,
    usage: instances
      .filter((placed) => placed.node === each.name)
      .reduce((usage, placed) => withDemand(usage, isFinished(placed) ? NO_DEMAND : placed.demand), each.usage),
  });
  const records = [workload("web", versions, scenario.record), ...otherWorkloads];
  const runs = (scenario.runs ?? []).map((each): RunRecord => {
    const own = instances.find((placed) => placed.run === each.id);
    return own
      ? { ...each, placement: { ...own, at: own.trial.since, instance: own.id, warm: own.id !== each.id } }
      : each;
  });
  const queuedOf = (name: string) => runs.filter((each) => each.workload === name && !each.placement);
  return {
    workloads: new Map(records.map((record) => [record.name, record])),
    nodes: new Map(nodes.map((each) => [each.name, withUsage(each)])),
    volumes: {
      all: new Map(volumes.map((each) => [each.id, each])),
      of: (name) => volumes.filter((each) => each.workload === name),
    },
    quotas: new Map(Object.entries(scenario.quotas ?? {})),
    workloadsUnder: (profile) => records.filter((record) => quotaHoldersOf(record).includes(profile)),
    turns: {
      lastOfTenant: (tenant) => (scenario.turns ?? []).indexOf(tenant) + 1,
      lastOfTemplate: (name) => (scenario.templateTurns ?? []).indexOf(name) + 1,
    },
    roomKeptFor: () => [],
    instancesOn: (name) => instances.filter((each) => each.node === name),
    instancesOf: (name) => instances.filter((each) => each.workload === name),
    strays: { of: (name) => strays.filter((each) => each.report.workload === name) },
    secretError: () => scenario.secretError,
    waitOf: (name) => scenario.waits?.[name] && { reason: scenario.waits[name], message: "" },
    runs: {
      all: new Map(runs.map((each) => [each.id, each])),
      queuedOf,
      queueLengthOf: (name) => queuedOf(name).length,
      placedOf: (name) => runs.filter((each) => each.workload === name && each.placement),
      parametersOf: (each, { workload: { spec } }) => resolveParameters(spec, each.parameters),
      unclaimed: () => instances.filter(isUnclaimed),
    },
  };
}

/** The actions in order, then why a workload waits, then when it is scheduled again. */
export function outcomeOf(scenario: Scenario): string[] {
  const { actions, waits, wakes } = schedule(fleetOf(scenario), scenario.names ?? ["web"], NOW);
  return [
    ...actions.map(describeAction),
    ...[...waits].map(([name, { reason, message }]) => `${name} waits, ${reason}: ${message}`),
    ...[...wakes.values()].map((time) => `again in ${(time - NOW) / 1000} s`),
  ];
}

function describeAction(action: SchedulerAction): string {
  const words = (...parts: unknown[]) => parts.filter(Boolean).join(" ");
  switch (action.kind) {
    case "place":
      return words(
        `place ${action.workload} on ${action.node}`,
        action.runtime_class !== "native" && `as ${action.runtime_class}`,
        action.demand.ports.length > 0 && `at ${action.demand.ports.join(",")}`,
        action.replaces && `${action.held ? "after" : "beside"} ${action.replaces}`,
        action.run && `for ${action.run.id}`,
        action.warm && "warm",
      );
    case "claim":
      return `claim ${action.instance} for ${action.run.id}`;
    case "end_run":
      return `end ${action.run}: ${action.reason}`;
    case "release":
      return `release ${action.instance}`;
    case "stop":
      return `stop ${action.instance}: ${action.reason}`;
    case "retire":
      return `retire ${action.instance} in ${(action.at - NOW) / 1000} s: ${action.reason}`;
    case "resize":
      return `resize ${action.instance} to ${action.revision}, ${action.demand.memory_mb} MiB`;
    case "fail": {
      const { revision, reason, back_to } = action.failure;
      return words(`fail ${revision}`, back_to && `back to ${back_to}`) + `: ${reason}`;
    }
    case "succeed":
      return `succeed ${action.revision}`;
    case "free_rollback_room":
      return "free the room for a rollback";
    case "put_volume": {
      const { id, node: on, folder, orphaned } = action.volume;
      return words(`volume ${id} on ${on}`, orphaned ? "orphaned from" : "in", folder);
    }
    case "drop_volume":
      return `drop volume ${action.volume.id}`;
    case "pin":
      return `pin ${action.revision} to ${action.digest}`;
    case "adopt":
      return `adopt ${action.stray.report.instanceId}`;
    case "stop_stray":
      return `stop stray ${action.stray.report.instanceId}: ${action.reason}`;
    case "drop_version":
      return `drop version ${action.revision}`;
    case "drop_workload":
      return `drop workload ${action.workload}`;
  }
}
