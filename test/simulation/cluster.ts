// The machines and programs of one run, and the faults that can hit them.
import { UserError } from "../../model/errors.ts";
import { retry, setNodeMode } from "../../operator/control/admin.ts";
import { Agent } from "./agent.ts";
import { Author } from "./author.ts";
import { Callers } from "./callers.ts";
import { ContainerWatch } from "./checkers/containers.ts";
import { OperatorObserver } from "./checkers/observer.ts";
import { Machine } from "./machine.ts";
import { Operator, type Site, StoreFault } from "./operator.ts";
import { hasTemplates } from "./templates.ts";
import type { World } from "./world.ts";

/** No fault lasts for longer. */
export const LONGEST_FAULT_MS = 90_000;

export class Cluster implements Site {
  readonly world: World;
  readonly author: Author;
  readonly observer: OperatorObserver;
  readonly watch: ContainerWatch;
  readonly machines: Machine[];
  readonly callers: Callers | undefined;
  readonly disk = new Map<string, unknown>();
  operator: Operator | undefined;
  storeFails = 0;
  gitFails = 0;
  tagMoves = 0;

  constructor(world: World) {
    this.world = world;
    this.author = new Author(world);
    this.observer = new OperatorObserver(world, this.author);
    this.watch = new ContainerWatch(this.observer);
    this.machines = Array.from(
      { length: world.pick(world.emphasis === "singletons" ? [2, 3] : [1, 2, 3, 3, 4]) },
      (_, n) => new Machine(world, `n${n + 1}`, this.watch),
    );
    this.operator = new Operator(this);
    for (const machine of this.machines) {
      const { name, classes, memoryMb, cpuMillicores, labels, canFence, autoPorts } = machine;
      world.say?.(name, JSON.stringify({ classes, memoryMb, cpuMillicores, labels, canFence, autoPorts }));
      this.observer.machines.set(name, machine);
      this.#startAgent(machine);
    }
    if (!hasTemplates(world)) return;
    this.callers = new Callers(this, this.observer.runs);
    const { clock } = this.observer.schedules;
    this.faults["clock set back"] = (_, ms) => clock.step(-2 * ms);
    this.faults["clock set forward"] = (_, ms) => clock.step(2 * ms);
  }

  restartOperator(ms: number) {
    if (!this.operator) return;
    this.operator.crash(this.world.chance(0.5));
    this.operator = undefined;
    this.world.after(ms, () => (this.operator = new Operator(this)));
  }

  restartAgent(machine: Machine, ms: number, reboot = false) {
    if (!machine.agent) return;
    machine.agent.crash(!reboot);
    machine.agent = undefined;
    if (reboot) machine.powerOff();
    this.world.after(ms, () => this.#startAgent(machine));
  }

  /** By name. Each is given a machine, and a time for which it lasts. */
  readonly faults: Record<string, (machine: Machine, ms: number) => unknown> = {
    "operator crash": (_, ms) => this.restartOperator(ms),
    "operator pause": (_, ms) => this.#pause(ms),
    "store fault": (_, ms) => (this.storeFails = this.#until(this.storeFails, ms)),
    "Git fault": (_, ms) => (this.gitFails = this.#until(this.gitFails, ms)),
    "agent crash": (machine, ms) => this.restartAgent(machine, ms),
    reboot: (machine, ms) => this.restartAgent(machine, ms, true),
    partition: ({ route }, ms) => (route.upCut = route.downCut = this.#until(Math.max(route.upCut, route.downCut), ms)),
    "partition upwards": ({ route }, ms) => (route.upCut = this.#until(route.upCut, ms)),
    "partition downwards": ({ route }, ms) => (route.downCut = this.#until(route.downCut, ms)),
    "operator cut off": (_, ms) => this.machines.forEach((machine) => this.faults.partition!(machine, ms)),
    "slow network": ({ route }, ms) => (route.slow = this.#until(route.slow, ms)),
    "broken session": ({ agent }) => agent?.session?.close(this.world.chance(0.5)),
    "lying handler": (machine, ms) => this.#lie(machine, ms),
    "runtime fault": (machine, ms) => this.#blind(machine, ms),
    "registry fault": (machine, ms) => (machine.registryFails = this.#until(machine.registryFails, ms)),
    "container crash": (machine) => machine.running.length > 0 && machine.exit(this.world.pick(machine.running), 1),
    "moved tag": () => this.tagMoves++,
    drain: (machine, ms) => this.#drain(machine, ms),
    retry: () => this.#retry(),
    approve: () => this.#approve(),
  };

  #until(before: number, ms: number) {
    return Math.max(before, this.world.now + ms);
  }

  #startAgent(machine: Machine) {
    machine.agentSince = this.world.now;
    machine.agent = new Agent(this, machine);
  }

  #pause(ms: number) {
    const { operator, observer } = this;
    if (!operator) return;
    operator.pausedUntil = this.#until(operator.pausedUntil, ms);
    if (ms > 10_000) observer.watchingSince = operator.pausedUntil;
  }

  #lie(machine: Machine, ms: number) {
    machine.lies = this.#until(machine.lies, ms);
    this.world.after(ms, () => {
      if (machine.lies <= this.world.now) machine.blamed.clear();
      machine.agent?.changed();
    });
  }

  #blind(machine: Machine, ms: number) {
    machine.runtimeFails = this.#until(machine.runtimeFails, ms);
    for (const delay of [0, ms]) {
      this.world.after(delay, () => {
        machine.agent?.changed();
        for (const instance of machine.agent?.instances.values() ?? []) instance.refresh();
      });
    }
  }

  #drain({ name }: Machine, ms: number) {
    const set = (mode: "draining" | "cordoned" | undefined) =>
      this.#administer((parts) => {
        const node = parts.fleet.nodes.get(name);
        this.world.say?.("admin", `${name} is ${mode ?? "uncordoned"}`);
        return node && setNodeMode(parts, node, mode);
      });
    set(this.world.pick(["draining", "draining", "cordoned"]));
    if (this.world.chance(0.8)) this.world.after(ms, () => set(undefined));
  }

  #retry() {
    this.#administer((parts) => {
      const record = this.world.pick([...parts.fleet.workloads.values()]);
      if (!record) return undefined;
      const done = retry(parts, record);
      this.world.say?.("admin", `${record.name} is retried`);
      this.observer.retried.add(record.name);
      return done;
    });
  }

  #approve() {
    const { id } = this.author.tip;
    this.observer.approved.add(id);
    this.#administer(({ commits }) => commits.approve(id));
  }

  #administer(work: (parts: NonNullable<Operator["parts"]>) => Promise<void> | undefined) {
    const { operator } = this;
    const attempt = async () => {
      try {
        if (operator?.parts) await work(operator.parts);
      } catch (error) {
        if (!(error instanceof UserError || error instanceof StoreFault)) throw error;
      }
    };
    operator?.soon(() => void attempt());
  }
}
