// A node with no runtime: it answers orders as the agent does, every container starts at once, and every run succeeds at once.
import { hash } from "node:crypto";
import { AGENT_FEATURES } from "../../model/agent-features.ts";
import type { Node } from "../../agent/worker/node.ts";
import { RUNTIME_CLASSES } from "../../model/classes.ts";
import {
  type Assignment,
  type InstanceReport,
  type NodeChanges,
  type NodeInfo,
  type NodeState,
  type Orders,
} from "../../proto/gen/paddock/v1/agent.ts";

export interface Watcher {
  /** The first report on an instance has been sent. */
  acknowledged(report: InstanceReport): void;
  started(report: InstanceReport): void;
  stopped(): void;
  /** An assignment has come for an instance that was running already. */
  confirmed(): void;
  answered(afterMs: number): void;
}

export class SimulatedNode implements Node {
  readonly #info: NodeInfo;
  readonly #watcher: Watcher;
  readonly #reports = new Map<string, InstanceReport>();
  #listener: ((changes: NodeChanges) => void) | undefined;

  constructor(index: number, watcher: Watcher) {
    this.#info = infoOf(index);
    this.#watcher = watcher;
  }

  state(): NodeState {
    return { info: this.#info, instances: [...this.#reports.values()] };
  }

  subscribe(listener: (changes: NodeChanges) => void): () => void {
    this.#listener = listener;
    return () => void (this.#listener = undefined);
  }

  async take({ run, stop }: Orders): Promise<void> {
    const watcher = this.#watcher;
    const news = run.filter(({ instanceId }) => {
      const runs = (this.#reports.get(instanceId)?.state ?? "Pending") !== "Pending";
      if (runs) watcher.confirmed();
      return !runs;
    });
    const instances = news.map(reportOn);
    if (instances.length + stop.length > 0) this.#listener?.({ info: undefined, instances, gone: stop });

    for (const id of stop) if (this.#reports.delete(id)) watcher.stopped();
    for (const report of instances) {
      if (!this.#reports.has(report.instanceId)) watcher.acknowledged(report);
      if (report.state === "Running") watcher.started(report);
      this.#reports.set(report.instanceId, report);
    }

    const ended = instances.filter(({ runId, state }) => runId !== undefined && state === "Running").map(succeeded);
    for (const report of ended) this.#reports.set(report.instanceId, report);
    if (ended.length > 0) this.#listener?.({ info: undefined, instances: ended, gone: [] });
  }

  heard(agoMs: number): void {
    this.#watcher.answered(agoMs);
  }

  locate(): undefined {}

  async close(): Promise<void> {}
}

/** Measured capacities differ a little from node to node, and so do these. */
function infoOf(index: number): NodeInfo {
  return {
    agentVersion: "simulated",
    labels: { region: `region-${index % 4}` },
    memoryMb: 262_144 - (index % 97),
    cpuMillicores: 128_000,
    classes: RUNTIME_CLASSES.map(({ name, minMemoryMb, overheadMemoryMb, lacks }) => ({
      name,
      minMemoryMb,
      overheadMemoryMb,
      lacks: [...lacks],
      faultReason: "",
      faultMessage: "",
      supportsResize: false,
      fence: "nftables",
      fenceMessage: "",
      unenforced: [],
      tmpfsOnHost: false,
    })),
    address: "",
    pressure: [],
    volumes: [],
    firstAutoPort: 20_000,
    lastAutoPort: 29_999,
    features: [...AGENT_FEATURES],
    // There is no registry for the operator to ask, so the nodes resolve the tags.
    mirrors: { registries: ["*"] },
  };
}

/** Until the operator has pinned the tag, a node only says which digest it got. */
function reportOn({
  instanceId,
  workload,
  revision,
  runtimeClass,
  imageDigest,
  held,
  warm,
  run,
  container,
}: Assignment): InstanceReport {
  const runs = imageDigest !== "" && !held && !warm;
  const now = new Date().toISOString();
  return {
    instanceId,
    workload,
    revision,
    runtimeClass,
    state: runs ? "Running" : "Pending",
    reason: runs ? "Started" : !imageDigest ? "Starting" : held ? "Prepared" : "Warm",
    message: "",
    imageDigest: imageDigest || `sha256:${hash("sha256", `${container?.imageName}:${container?.imageTag}`)}`,
    podSandboxId: runs ? hash("sha256", `sandbox ${instanceId}`) : "",
    containerId: runs ? hash("sha256", `container ${instanceId}`) : "",
    ip: runs ? "10.88.0.2" : "",
    restarts: 0,
    startedAt: runs ? now : "",
    kernel: runs ? { bootId: crypto.randomUUID(), release: "6.1.0", checkedAt: now } : undefined,
    ready: runs,
    refusedRevision: "",
    initDigests: [],
    unbackedVolumes: [],
    exitReason: "",
    exitMessage: "",
    isolation: undefined,
    runId: run?.id,
  };
}

function succeeded(report: InstanceReport): InstanceReport {
  const exit = { exitCode: 0, exitReason: "Completed", finishedAt: new Date().toISOString() };
  return { ...report, ...exit, state: "Succeeded", reason: "Completed", ready: false, ip: "" };
}
