// Makes up the commits.
import { isTemplate } from "../../model/run-fields.ts";
import { API_VERSION, securityProfileSchema, workloadSchema, type WorkloadSpec } from "../../model/resources.ts";
import type { File, Rules, Snapshot } from "./repository.ts";
import {
  hasTemplates,
  NO_TEMPLATE,
  paceOf,
  quotaOf,
  TEMPLATE_NAMES,
  TEMPLATE_PROFILES,
  templateShapeOf,
} from "./templates.ts";
import type { World } from "./world.ts";

const NAMES = ["a", "b", "c", "d", "e"];
const CLASSES: Rules["classes"] = {
  untrusted: ["edera-zone", "kata"],
  internal: ["native", "kata", "edera-zone"],
};
const PROFILES = { inner: "internal", outer: "untrusted" };
const MEMORY = [128, 256, 512, 768];
const CPU = [100, 250, 500];

/** The first four are the commonest. */
const CHANGES = [
  "update",
  "resize",
  "scale",
  "revert",
  "reshape",
  "secret",
  "profile",
  "selector",
  "class",
  "delete",
  "break",
] as const;

/** How a revision's containers behave. It is their variable FATE. */
const BAD_FATES = ["crashes", "never-ready", "unpullable"];

export class Author {
  readonly #world: World;
  readonly #names: string[];
  /** Each seed makes only some kinds of change, and so makes those many times in a row. */
  readonly #habits: (typeof CHANGES)[number][];
  readonly #policyShare: number;
  readonly #files = new Map<string, File>();
  readonly #history = new Map<string, File[]>();
  readonly #profiles = new Map(
    Object.entries(PROFILES).map(([name, trust_level]) => [name, profile(name, { trust_level })]),
  );
  #rules: Rules = { classes: CLASSES, denied: [], erring: [] };
  #brokenPolicy = false;
  #serial = 0;
  tip: Snapshot;
  readonly commits = new Map<string, Snapshot>();

  constructor(world: World) {
    this.#world = world;
    const templates = hasTemplates(world) ? TEMPLATE_NAMES : [];
    this.#names = [...NAMES.slice(0, world.between(1, NAMES.length - templates.length)), ...templates];
    for (const [name, trust_level] of hasTemplates(world) ? Object.entries(TEMPLATE_PROFILES) : [])
      this.#profiles.set(name, profile(name, { trust_level, quota: quotaOf(world) }));
    this.#habits = ["update", ...[...CHANGES, ...CHANGES.slice(0, 4)].filter(() => world.chance(0.4))];
    this.#policyShare = world.pick([0, 0.15, 0.4]);
    this.tip = this.#seal(this.#names.map((name) => this.#create(name)));
  }

  commit() {
    const world = this.#world;
    this.#brokenPolicy = world.chance(0.04);
    const changes = Array.from({ length: world.pick([1, 1, 1, 2, 3]) }, () =>
      world.chance(this.#policyShare) ? this.#changePolicy() : this.#changeWorkload(world.pick(this.#names)),
    );
    if (world.emphasis === "fences" && world.chance(0.4)) changes.push(this.#switchFence());
    this.tip = this.#seal(changes);
  }

  #switchFence() {
    const { spec } = this.#profiles.get("inner")!;
    const network = { peers: spec.network.peers === "any" ? "profile" : "any" };
    this.#profiles.set("inner", profile("inner", { ...spec, network }));
    return `the profile inner gets the network ${JSON.stringify(network)}`;
  }

  #seal(changes: string[]): Snapshot {
    const snapshot = {
      id: `c${this.commits.size + 1}`,
      files: new Map(this.#files),
      profiles: new Map(this.#profiles),
      rules: this.#rules,
      brokenPolicy: this.#brokenPolicy,
      allowsStops: this.#world.chance(0.3),
    };
    this.commits.set(snapshot.id, snapshot);
    for (const change of changes) this.#world.say?.("git", `${snapshot.id}: ${change}`);
    if (this.#brokenPolicy) this.#world.say?.("git", `${snapshot.id}: the policy is broken`);
    return snapshot;
  }

  #create(name: string) {
    return this.#put(name, {
      image: `registry.test/${name}:latest`,
      security_profile: this.#world.pick(["inner", "inner", "outer"]),
      memory_mb: this.#world.pick(MEMORY),
      cpu_millicores: this.#world.pick(CPU),
      rollout: {
        min_ready_seconds: this.#world.pick([0, 5, 5]),
        deadline_seconds: 30,
        drain_seconds: this.#world.pick([0, 4]),
      },
      ...this.#shape(name),
      ...this.#program(0.1),
    });
  }

  #shape(name: string) {
    const world = this.#world;
    if (!TEMPLATE_NAMES.includes(name)) return this.#replicatedShape(name);
    return world.chance(0.1) ? { ...this.#replicatedShape(name), ...NO_TEMPLATE } : templateShapeOf(world);
  }

  #replicatedShape(name: string) {
    const world = this.#world;
    const singleton = world.chance(world.emphasis === "singletons" ? 0.8 : 0.2);
    const [volume, job] = [world.chance(0.2), world.chance(0.2)];
    const earlier = this.#names.filter((other) => other < name);
    const host = world.pick([undefined, undefined, "auto", "auto", 8080, 8081]);
    return {
      singleton,
      replicas: singleton || volume ? 1 : world.pick([1, 2, 2, 3, 5]),
      restart: job ? world.pick(["never", "on_failure"]) : "always",
      stop_grace_seconds: world.pick([1, 5, 45]),
      ports: host ? [{ container: 80, host }] : [],
      volumes: volume ? [{ name: "data", path: "/data" }] : [],
      secrets: world.chance(0.3) ? [{ name: "keys", key: "named", env: "KEY" }] : [],
      depends_on: earlier.length > 0 && world.chance(0.25) ? [world.pick(earlier)] : [],
      health: job ? {} : { readiness: { tcp: { port: 80 } } },
    };
  }

  #program(badness: number) {
    const FATE = this.#world.chance(badness) ? this.#world.pick(BAD_FATES) : "works";
    return { env: { V: `v${++this.#serial}`, FATE } };
  }

  #put(
    name: string,
    change: Partial<Record<keyof WorkloadSpec, unknown>>,
    secret = this.#files.get(name)?.secret ?? 0,
  ) {
    const spec = { ...this.#files.get(name)?.workload.spec, ...change };
    const { data: workload } = workloadSchema.safeParse({
      apiVersion: API_VERSION,
      kind: "Workload",
      metadata: { name },
      spec,
    });
    if (!workload) return `${name} stays as it is`;
    this.#files.set(name, { workload, secret });
    this.#history.set(name, [{ workload, secret }, ...(this.#history.get(name) ?? [])].slice(0, 4));
    return `${name} gets ${JSON.stringify(change)}, secret ${secret}`;
  }

  #changeWorkload(name: string): string {
    const world = this.#world;
    const file = this.#files.get(name);
    if (!file) return world.chance(0.5) ? this.#create(name) : this.#revert(name);
    if (file.broken) return this.#put(name, {});
    if (isTemplate(file.workload.spec) && world.chance(0.25)) return this.#put(name, paceOf(world));
    const changes = {
      update: () => this.#put(name, this.#program(0.35)),
      resize: () => this.#put(name, { memory_mb: world.pick(MEMORY), cpu_millicores: world.pick(CPU) }),
      scale: () => this.#put(name, { replicas: world.pick([0, 1, 1, 2, 3, 4, 6]) }),
      revert: () => this.#revert(name),
      reshape: () => this.#put(name, { ...this.#shape(name), ...this.#program(0.1) }),
      secret: () => this.#put(name, {}, ++this.#serial),
      profile: () => this.#put(name, { security_profile: world.pick(["inner", "inner", "outer", "outer", "missing"]) }),
      selector: () => this.#put(name, { node_selector: world.pick([{}, { zone: "x" }, { zone: "y" }]) }),
      class: () => this.#put(name, { runtime_class: world.pick([undefined, "kata", "native"]) }),
      delete: () => (this.#files.delete(name), `${name} is deleted`),
      break: () => (this.#files.set(name, { ...file, broken: world.pick(["named", "nameless"]) }), `${name} is broken`),
    };
    return changes[world.pick(this.#habits)]();
  }

  #revert(name: string) {
    const file = this.#world.pick(this.#history.get(name)!);
    this.#files.set(name, file);
    return `${name} goes back to ${JSON.stringify(file.workload.spec)}, secret ${file.secret}`;
  }

  #changePolicy() {
    const world = this.#world;
    if (world.chance(0.35)) {
      const all = { ...PROFILES, ...(hasTemplates(world) && TEMPLATE_PROFILES) };
      const [name, trust_level] = world.pick(Object.entries(all));
      const spec = {
        trust_level,
        quota: name in TEMPLATE_PROFILES ? quotaOf(world) : undefined,
        max_memory_mb: world.pick([undefined, undefined, 512]),
        network: world.pick([{}, {}, { peers: "profile" }, { peers: "any", egress: "any" }]),
        edera: world.pick([{}, {}, { resource_policy: "dynamic" }]),
      };
      this.#profiles.set(name, profile(name, spec));
      return `the profile ${name} is ${JSON.stringify(spec)}`;
    }
    const name = world.pick(this.#names);
    const { V = name } = world.pick(this.#history.get(name)!).workload.spec.env;
    const fewer = Object.entries(CLASSES).map(([trust, all]) => [trust, all.toSpliced(world.between(0, 2), 1)]);
    const change = world.pick<Partial<Rules>>([
      { denied: [name] },
      { denied: [V] },
      { erring: [name] },
      { erring: this.#names },
      { classes: Object.fromEntries(fewer) },
      {},
      {},
    ]);
    this.#rules = { classes: CLASSES, denied: [], erring: [], ...change };
    return `the rules are the usual but for ${JSON.stringify(change)}`;
  }
}

function profile(name: string, spec: object) {
  return securityProfileSchema.parse({ apiVersion: API_VERSION, kind: "SecurityProfile", metadata: { name }, spec });
}
