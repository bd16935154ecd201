// A node as it really is: what its runtime holds, and what is on its disk. It outlives its agents.
import type { InstanceRecord, Observed, ObservedContainer, ObservedSandbox } from "../../agent/reconciler/facts.ts";
import type { Assignment, KernelEvidence } from "../../proto/gen/paddock/v1/agent.ts";
import type { Agent } from "./agent.ts";
import type { Route } from "./network.ts";
import type { World } from "./world.ts";

export interface Sandbox extends ObservedSandbox {
  instance: string;
  ownKernel: boolean;
  probed?: boolean;
}

export interface Container {
  machine: Machine;
  /** As it was made, or last resized. */
  assignment: Assignment;
  sandbox: Sandbox;
  seen: ObservedContainer;
  /** It would pass its readiness check. */
  serves: boolean;
}

export interface RuntimeWatch {
  created(container: Container): void;
  /** It has started, or changed its size. */
  runs(container: Container, resized: boolean): void;
  /** The agent is about to end it. */
  killing(container: Container): void;
  exited(container: Container): void;
}

export class Machine {
  readonly name: string;
  readonly classes: string[];
  readonly memoryMb: number;
  readonly cpuMillicores: number;
  readonly labels: Record<string, string>;
  readonly canFence: boolean;
  readonly autoPorts: number;
  readonly route: Route = { upCut: 0, downCut: 0, slow: 0 };
  readonly records = new Map<string, InstanceRecord>();
  readonly volumes = new Set<string>();
  /** Classes whose handler has failed the kernel check. */
  readonly blamed = new Set<string>();
  sandboxes: Sandbox[] = [];
  containers: Container[] = [];
  agent: Agent | undefined;
  agentSince = 0;
  /** When the last message that the operator is known to have heard was sent. */
  heardAt = 0;
  /** When the last silence that was as long as a lease ended. */
  lapseEndedAt = 0;
  // Each is the time until which it is so.
  lies = 0;
  runtimeFails = 0;
  registryFails = 0;
  #bootedAt: number;
  readonly #world: World;
  readonly #watch: RuntimeWatch;

  constructor(world: World, name: string, watch: RuntimeWatch) {
    this.#world = world;
    this.#watch = watch;
    this.#bootedAt = world.now;
    this.name = name;
    this.classes = world.pick([
      ["native"],
      ["native", "kata"],
      ["native", "edera-zone"],
      ["native", "kata", "edera-zone"],
      ["edera-zone"],
    ]);
    this.memoryMb = world.pick([1024, 2048, 4096]);
    this.cpuMillicores = world.pick([1000, 2000, 4000]);
    this.labels = { zone: world.pick(["x", "y"]) };
    this.canFence = world.chance(world.emphasis === "fences" ? 0.3 : 0.85);
    this.autoPorts = world.pick([3, 50]);
  }

  get uptime() {
    return { bootId: String(this.#bootedAt), ms: this.#world.now - this.#bootedAt };
  }

  get running() {
    return this.containers.filter(({ seen }) => seen.state === "running");
  }

  container(id: string) {
    return this.containers.find(({ seen }) => seen.id === id);
  }

  observe(instance: string): Observed {
    return {
      sandboxes: this.sandboxes.filter((each) => each.instance === instance).map((each) => ({ ...each })),
      containers: this.containers.filter(({ sandbox }) => sandbox.instance === instance).map(({ seen }) => seen),
    };
  }

  runSandbox({ instanceId: instance, workload, revision, runtimeClass }: Assignment) {
    const ownKernel = runtimeClass !== "native" && this.lies <= this.#world.now;
    const id = `s${this.#world.newId()}`;
    this.sandboxes.push({ id, instance, ready: true, ip: "", workload, revision, runtimeClass, ownKernel });
  }

  readySandbox(id: string) {
    const sandbox = this.sandboxes.find((each) => each.id === id);
    if (!sandbox?.ready) throw new RuntimeFault("the sandbox is not ready");
    return sandbox;
  }

  createContainer(assignment: Assignment, sandboxId: string, attempt: number, kernel: KernelEvidence | undefined) {
    const sandbox = this.readySandbox(sandboxId);
    if (this.containers.some((other) => other.sandbox === sandbox && other.seen.attempt === attempt)) {
      throw new RuntimeFault("the container's name is taken");
    }
    const { imageDigest } = assignment;
    const blank = { startedAt: 0, finishedAt: 0, exitCode: 0, outOfMemory: false, message: "", probe: false };
    const seen = {
      ...blank,
      id: `k${this.#world.newId()}`,
      sandboxId,
      attempt,
      state: "created" as const,
      imageDigest,
      kernel,
    };
    const container = { machine: this, assignment, sandbox, seen, serves: false };
    this.containers.push(container);
    for (const { name } of assignment.container!.volumes) this.volumes.add(`${assignment.workload}/${name}`);
    this.#watch.created(container);
    return seen.id;
  }

  startContainer(id: string) {
    const world = this.#world;
    const container = this.container(id);
    if (container?.seen.state !== "created" || !container.sandbox.ready) throw new RuntimeFault("it cannot be started");
    container.seen = { ...container.seen, state: "running", startedAt: world.now };
    this.#watch.runs(container, false);
    const { env, restart } = container.assignment.container!;
    const { run } = container.assignment;
    // A scheduled run may last into its schedule's next time.
    const longestMs = !run ? 25_000 : run.caller === "schedule" ? 130_000 : 8000;
    if (env.FATE === "crashes") world.after(world.between(100, 3000), () => this.exit(container, 1));
    else if (restart !== "always") world.after(world.between(500, longestMs), () => this.exit(container, 0));
    else if (env.FATE === "works") {
      world.after(world.between(100, 4000), () => {
        container.serves = container.seen.state === "running";
        this.#changed(container.sandbox.instance);
      });
    }
  }

  resizeContainer(id: string, memoryMb: number, cpuMillicores: number) {
    const container = this.container(id);
    if (container?.seen.state !== "running") throw new RuntimeFault("it does not run");
    const { assignment } = container;
    container.assignment = { ...assignment, container: { ...assignment.container!, memoryMb, cpuMillicores } };
    this.#watch.runs(container, true);
  }

  /** Sends the stop signal, and says how long the container will take. */
  signal(id: string, graceSeconds: number) {
    const container = this.container(id);
    if (container?.seen.state !== "running") return 0;
    this.#watch.killing(container);
    const ms = this.#world.chance(0.3)
      ? graceSeconds * 1000
      : this.#world.between(0, Math.min(500, graceSeconds * 1000));
    this.#world.after(ms, () => this.exit(container, 143));
    return ms;
  }

  remove(id: string) {
    const doomed = this.containers.filter(({ seen }) => seen.id === id || seen.sandboxId === id);
    for (const container of doomed) {
      if (container.seen.state === "running") this.#watch.killing(container);
      this.exit(container, 137);
    }
    this.containers = this.containers.filter((each) => !doomed.includes(each));
    this.sandboxes = this.sandboxes.filter((each) => each.id !== id);
  }

  exit(container: Container, exitCode: number) {
    if (container.seen.state !== "running") return;
    container.seen = { ...container.seen, state: "exited", exitCode, finishedAt: this.#world.now };
    container.serves = false;
    this.#watch.exited(container);
    this.#changed(container.sandbox.instance);
  }

  powerOff() {
    this.#bootedAt = this.#world.now;
    for (const container of this.running) this.exit(container, 255);
    for (const sandbox of this.sandboxes) sandbox.ready = false;
  }

  #changed(instance: string) {
    this.#world.after(this.#world.between(1, 500), () => this.agent?.refresh(instance));
  }
}

export class RuntimeFault extends Error {}
