// Tenants on one fleet, followed through many rounds of the real scheduler. The nodes do at once what they are told.
import { describe, expect, test } from "vitest";
import type { Quota } from "../../model/quota.ts";
import { InstanceReport, type NodeInfo } from "../../proto/gen/paddock/v1/agent.ts";
import { applyAction } from "../fleet/apply.ts";
import { Fleet } from "../fleet/fleet.ts";
import { applyNodeChanges } from "../fleet/reports.ts";
import { workloadStatus } from "../fleet/status.ts";
import { quotaUse } from "../scheduler/quota.ts";
import { newVersion, node, NOW, OPEN } from "../scheduler/testing/scenario.ts";
import { desiredRevision, type InstanceRecord, isFinished } from "../store/records.ts";
import { WriteBuffer } from "../store/write-buffer.ts";
import { SchedulingQueue } from "./scheduling-queue.ts";

const CRASHING = { state: "Pending", reason: "CrashLoopBackOff", containerId: "c", restarts: 1 };

class World {
  readonly fleet = new Fleet({ journal: new WriteBuffer(), vault: { open: () => ({ values: {} }) }, emit() {} });
  readonly #queue: SchedulingQueue;
  /** What the instances of a revision report, if they do not simply run. */
  readonly behaviour = new Map<string, object>();
  /** Instances that do not stop when they are told to. */
  readonly slow = new Set<string>();
  /** Checked after every round. */
  always = () => {};
  #now = NOW;
  #serial = 0;

  constructor(info: Partial<NodeInfo> = {}, sliceSize = 500) {
    this.#queue = new SchedulingQueue(
      this.fleet,
      () => this.#now,
      sliceSize,
      () => {},
    );
    this.addNode("n1", info);
  }

  addNode(name: string, info: Partial<NodeInfo> = {}) {
    this.fleet.putNode(node(name, { info: { cpuMillicores: 1_000_000, ...info } }));
    this.fleet.setConnected(name, true, NOW);
  }

  quota(profile: string, quota: Quota) {
    this.fleet.setQuotas(new Map([[profile, quota]]));
  }

  /** `id` is "TENANT/NAME". */
  commit(id: string, revision: string, spec: object = {}, profile?: string) {
    const [tenant = "", name = ""] = id.split("/");
    const version = newVersion(revision, spec, { terms: { ...OPEN, profile: profile ?? tenant } });
    version.workload.metadata.name = name;
    const old = this.fleet.workloads.get(name) ?? { name, tenant, versions: [], pins: [] };
    version.good = old.versions.some((each) => each.revision === revision && each.good);
    this.fleet.putWorkload({
      ...old,
      versions: [version, ...old.versions.filter((each) => each.revision !== revision)],
    });
  }

  remove(name: string) {
    const obstacle = { reason: "Removed", message: "" } as const;
    this.fleet.putWorkload({ ...this.fleet.workloads.get(name)!, versions: [], obstacle });
  }

  report({ id, workload, node: on, ...rest }: InstanceRecord, progress: object) {
    const revision = desiredRevision({ id, workload, node: on, ...rest });
    const report = InstanceReport.fromPartial({ instanceId: id, workload, revision, ...progress });
    applyNodeChanges(this.fleet, on, { info: undefined, instances: [report], gone: [] }, this.#now);
  }

  run(seconds = 100) {
    const context = {
      now: () => this.#now,
      graceMs: 30_000,
      newInstanceId: (name: string) => `${name}-${++this.#serial}`,
    };
    for (let second = 0; second < seconds; second++, this.#now += 1000) {
      Array.from(this.#queue.run((action) => applyAction(this.fleet, action, context)));
      this.always();
      for (const instance of Array.from(this.fleet.instances.values())) {
        const { id, stop, held, revision } = instance;
        const running = this.behaviour.get(revision) ?? {
          state: "Running",
          reason: "Started",
          containerId: "c",
          ready: true,
        };
        if (!stop) this.report(instance, held ? { state: "Pending", reason: "Prepared" } : running);
        else if (!this.slow.has(id)) {
          applyNodeChanges(this.fleet, instance.node, { info: undefined, instances: [], gone: [id] }, this.#now);
        }
      }
    }
  }

  status(name: string) {
    return workloadStatus(this.fleet, this.fleet.workloads.get(name)!);
  }

  /** The instances that may have a container. */
  live() {
    return [...this.fleet.instances.values()].filter((each) => !each.held && !isFinished(each));
  }

  revisions(name: string) {
    return this.fleet.instancesOf(name).map(({ revision }) => revision);
  }
}

const at = (host: number | "auto", protocol = "tcp") => ({ ports: [{ container: 80, host, protocol }] });

describe("host ports", () => {
  const ports = { listening: ["2222/tcp", "20000/udp"], reserved: ["22", "9000-9001"] };

  test.each([
    [at(2222), "1 node: 1 has host port 2222/tcp in use by a program of the node"],
    [at(9001, "udp"), "1 node: 1 reserves host port 9001/udp"],
    [at("auto"), "1 node: 1 has no host port left to assign"],
    [at(2222, "udp"), "1 of 1 running"],
  ])("a node keeps its own: %j", (spec, message) => {
    const world = new World({ ports });
    world.commit("shop/web", "v1", spec);
    world.run();
    expect(world.status("web").message).toBe(message);
  });

  test("an instance whose port a program took after the placement goes to another node", () => {
    const world = new World();
    world.behaviour.set("v1", { state: "Pending", reason: "HostPortInUse" });
    world.commit("shop/web", "v1", at(2222));
    world.run(1);
    world.behaviour.clear();
    world.addNode("n1", { ports });
    world.addNode("n2");
    world.run();
    expect(world.live().map((each) => each.node)).toEqual(["n2"]);
  });

  test("the holder is named to its own tenant alone", () => {
    const world = new World();
    world.commit("shop/web", "v1", at(8080));
    world.run();
    world.commit("shop/api", "v1", at(8080));
    world.commit("blog/site", "v1", at(8080));
    world.run();
    expect(world.status("api").message).toMatch(/8080\/tcp in use by web$/);
    expect(world.status("site").message).toMatch(/8080\/tcp in use by a workload of another tenant$/);
  });

  function trading(names: string[]) {
    const world = new World();
    names.forEach((name, n) => world.commit(name, "v1", at(8000 + n)));
    world.run();
    world.always = () => {
      const taken = world.live().flatMap(({ host_ports }) => host_ports);
      expect(new Set(taken).size).toBe(taken.length);
    };
    names.forEach((name, n) => world.commit(name, `v2-${n}`, at(8000 + ((n + 1) % names.length))));
    return world;
  }

  test.each([[["shop/a", "shop/b"]], [["shop/a", "blog/b", "shop/c"]]])(
    "%j pass their ports on in one commit",
    (names) => {
      const world = trading(names);
      world.run();
      expect(
        world
          .live()
          .map(({ revision }) => revision)
          .sort(),
      ).toEqual(names.map((_, n) => `v2-${n}`));
    },
  );

  test("no old instance stops for a trade that one side cannot make, or takes back", () => {
    const world = trading(["shop/a", "shop/b"]);
    const before = world.live().map(({ id }) => id);
    world.run(1);
    world.commit("shop/b", "v3", { ...at(8000), memory_mb: 100_000 });
    world.run();
    expect(world.status("a")).toMatchObject({
      reason: "WaitingForHostPort",
      message: expect.stringContaining("with b"),
    });
    world.commit("shop/b", "v1", at(8001));
    world.run();
    expect(world.status("a").message).toMatch(/8001\/tcp in use by b$/);
    expect([...world.fleet.instances.keys()]).toEqual(before);
  });
});

describe("room for a rollback", () => {
  function updating(spec: object, behaviour?: object) {
    const world = new World();
    world.commit("shop/web", "v1", { memory_mb: 1024, ...spec });
    world.run();
    world.commit("blog/flood", "v1", { memory_mb: 64, replicas: 10_000 });
    world.run(20);
    if (behaviour) world.behaviour.set("v2", behaviour);
    world.commit("shop/web", "v2", { ...spec, memory_mb: 128 });
    world.run();
    return world;
  }

  test.each([
    [1, CRASHING],
    [3, CRASHING],
    [1, { state: "Pending", reason: "StartFailed" }],
  ])("a failed update of %d replicas to a smaller size gets its memory back: %j", (replicas, behaviour) => {
    const world = updating({ replicas }, behaviour);
    expect(world.status("web")).toMatchObject({ state: "Running", reason: "RolledBack", ready: replicas });
    expect(world.fleet.workloads.get("web")?.rollback_room).toBeUndefined();
    expect(world.fleet.nodes.get("n1")?.usage.memory_mb).toBe(4096);
  });

  test("it gets its memory back while another tenant's swap, which counts twice, waits for a slow stop", () => {
    const world = new World();
    world.commit("shop/web", "v1", { memory_mb: 1024 });
    world.commit("blog/site", "v1", { memory_mb: 3072 });
    world.run();
    world.slow.add(world.live().find(({ workload }) => workload === "site")!.id);
    world.commit("blog/site", "v3", { memory_mb: 512 });
    world.run();
    world.behaviour.set("v2", CRASHING);
    world.commit("shop/web", "v2", { memory_mb: 128 });
    world.run();
    expect(world.status("web")).toMatchObject({ state: "Running", reason: "RolledBack", ready: 1 });
  });

  test("others get the room once the update has succeeded", () => {
    expect(updating({}).revisions("flood")).toHaveLength((4096 - 128) / 64);
  });

  test("no room is kept for a version that has no instance", () => {
    const world = new World();
    world.commit("shop/web", "v1", { memory_mb: 2048, replicas: 2 });
    world.run();
    world.commit("shop/web", "v2", { node_selector: { zone: "none" } });
    world.commit("blog/site", "v1", { memory_mb: 2048 });
    world.run();
    expect(world.status("site").state).toBe("Running");
  });

  test("of two failed versions, the one with the host port stays until the next takes it over", () => {
    const world = new World();
    for (const version of ["v1", "v2"]) world.behaviour.set(version, CRASHING);
    world.commit("shop/web", "v1");
    world.run();
    world.commit("shop/web", "v2", at(8080));
    world.run();
    world.commit("blog/site", "v4", at(8080));
    world.run();
    world.commit("shop/web", "v3", at(8080));
    world.run();
    expect(world.live()).toMatchObject([{ workload: "web", revision: "v3" }]);
  });

  test("a host port that the update gave up is kept too", () => {
    const world = new World();
    world.commit("shop/web", "v1", { ...at(8080), singleton: true });
    world.run();
    world.commit("blog/site", "v1", at(8080));
    world.behaviour.set("v2", CRASHING);
    world.commit("shop/web", "v2", { ...at(8081), singleton: true });
    world.run();
    expect(world.live()).toMatchObject([{ workload: "web", revision: "v1" }]);
  });
});

describe("turns", () => {
  test.each([500, 4])("tenants share a node that is too small, with slices of %d", (sliceSize) => {
    const world = new World({}, sliceSize);
    world.commit("blog/flood", "v1", { memory_mb: 256, replicas: 10_000 });
    for (let n = 0; n < 20; n++) world.commit(`shop/web${n}`, "v1", { memory_mb: 256 });
    world.run(2);
    expect([world.revisions("flood").length, world.live().length]).toEqual([8, 16]);
  });

  test("room that comes free one instance at a time goes to each waiting tenant in turn", () => {
    const world = new World();
    for (const id of ["blog/a", "shop/b"]) world.commit(id, "v1", { memory_mb: 4096, replicas: 10, restart: "never" });
    const order = Array.from({ length: 4 }, () => {
      world.run(1);
      const [job] = world.live();
      world.report(job!, { state: "Succeeded", reason: "Completed", containerId: "c" });
      return job?.workload;
    });
    expect(order).toEqual(["a", "b", "a", "b"]);
  });
});

describe("quotas", () => {
  test.each([{ memory_mb: 1600 }, { cpu_millicores: 1500 }, { instances: 3 }])("%j holds across workloads", (quota) => {
    const world = new World();
    world.quota("shop", quota);
    world.commit("shop/a", "v1", { replicas: 2 });
    world.commit("shop/b", "v1", { replicas: 2 }, "default");
    world.commit("blog/c", "v1", { replicas: 4 });
    world.run();
    expect(["a", "b", "c"].map((name) => world.revisions(name).length)).toEqual([2, 1, 4]);
    expect(world.status("b")).toMatchObject({ reason: "QuotaExceeded", message: expect.stringContaining('"shop"') });
    world.remove("a");
    world.run();
    expect(world.revisions("b")).toHaveLength(2);
  });

  test("a lowered quota stops nothing, and lets updates and rollbacks through that take no more", () => {
    const world = new World();
    world.commit("shop/web", "v1", { replicas: 3 });
    world.run();
    const before = world.live();
    world.quota("shop", { instances: 1, memory_mb: 512 });
    world.run();
    expect(world.live()).toEqual(before);

    world.always = () => expect(world.live().length).toBeLessThanOrEqual(3);
    world.commit("shop/web", "v2", { replicas: 3 });
    world.run();
    expect(world.revisions("web")).toEqual(["v2", "v2", "v2"]);
    world.behaviour.set("v3", { state: "Pending", reason: "StartFailed" });
    world.commit("shop/web", "v3", { replicas: 3, memory_mb: 64 });
    world.run();
    expect(world.revisions("web")).toEqual(["v2", "v2", "v2"]);
    world.commit("shop/web", "v4", { replicas: 3, memory_mb: 600 });
    world.run();
    expect([world.status("web").reason, world.revisions("web")]).toEqual(["QuotaExceeded", ["v2", "v2", "v2"]]);
  });

  test("an instance counts, and shows as running, until it is gone", () => {
    const world = new World();
    world.quota("shop", { instances: 1 });
    world.commit("shop/a", "v1");
    world.run();
    world.slow.add(world.live()[0]!.id);
    world.remove("a");
    world.commit("shop/b", "v1");
    world.run();
    expect([world.status("a").running, world.status("b").reason]).toEqual([1, "QuotaExceeded"]);
  });

  test("finished jobs do not take all of a node's places, and deleting them lets the next job run", () => {
    const world = new World({ memoryMb: 1_000_000 });
    world.quota("blog", { instances: 100 });
    world.behaviour.set("job", { state: "Succeeded", reason: "Completed", containerId: "c" });
    world.commit("blog/batch", "job", { restart: "never", replicas: 10_000 });
    world.run(25);
    world.commit("blog/next", "job", { restart: "never" });
    for (const id of ["shop/web", "blog/site"]) world.commit(id, "v1");
    world.run(3);
    expect(world.fleet.instancesOf("batch")).toHaveLength(500);
    expect(world.status("next")).toMatchObject({ reason: "QuotaExceeded", message: expect.stringContaining("500") });
    expect(["web", "site"].map((name) => world.status(name).state)).toEqual(["Running", "Running"]);
    world.remove("batch");
    world.run(3);
    expect(world.status("next").state).toBe("Succeeded");
  });

  test("a volume needs a size, and counts until it is deleted", () => {
    const world = new World();
    const volume = (size_mb?: number) => ({ volumes: [{ name: "data", path: "/data", size_mb }] });
    world.quota("shop", { volume_mb: 100 });
    world.commit("shop/a", "v1", volume(60));
    world.commit("shop/b", "v1", volume(60));
    world.commit("shop/c", "v1", volume());
    world.run();
    expect(["a", "b", "c"].map((name) => world.status(name).reason)).toEqual([
      "Started",
      "QuotaExceeded",
      "QuotaExceeded",
    ]);
    expect(world.status("c").message).toContain("needs a size_mb");

    const { info } = world.fleet.nodes.get("n1")!;
    const made = { ...info, volumes: ["a/data"], volumeSpace: { freeMb: 1000, fault: "", sizesMb: { "a/data": 60 } } };
    applyNodeChanges(world.fleet, "n1", { info: made, instances: [], gone: [] }, NOW);
    world.remove("a");
    world.run();
    expect([quotaUse(world.fleet, "shop").volume_mb, world.status("b").reason]).toEqual([60, "QuotaExceeded"]);
    world.fleet.volumes.delete(world.fleet.volumes.all.get("a/data")!);
    world.run();
    expect(world.status("b").reason).toBe("Started");
  });

  test.each([
    [{ freeMb: 50, fault: "" }, "1 node: 1 lacks 60 MiB of disk"],
    [{ freeMb: 500, fault: "it has no loop device" }, "1 node: 1 cannot limit a volume's size (it has no loop device)"],
  ])("a volume with a size is not placed on a node with %j", (space, message) => {
    const world = new World({ volumeSpace: { ...space, sizesMb: {} } });
    world.commit("shop/a", "v1", { volumes: [{ name: "data", path: "/data", size_mb: 60 }] });
    world.run(1);
    expect(world.status("a").message).toBe(message);
  });
});
