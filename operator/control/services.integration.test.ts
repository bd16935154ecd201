import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { denyRule, manifest, profileFile, PROFILES, workloadFile } from "../../test/support/manifests.ts";
import { endpointsOf } from "../fleet/endpoints.ts";
import { encryptSecret, hasSops, makeAgeKey, setWithSops } from "../../test/support/sops.ts";
import { tempDir } from "../../test/support/repo.ts";
import { deleteVolume, removeNode, retry, setNodeMode } from "./admin.ts";
import { TestControlPlane } from "../../test/support/control-plane.ts";

async function start(files: Record<string, string> = {}) {
  const plane = await TestControlPlane.start();
  const node = await plane.addNode("a");
  await plane.commit({ ...PROFILES, ...workloadFile("bystander", { node_selector: { no: "where" } }), ...files });
  return { plane, node };
}

/** The brake holds a commit that stops all that runs. */
const KEEPS_RUNNING = workloadFile("other");
const SUCCEEDED = { state: "Succeeded", reason: "Completed", ready: false };
const FAILED = { state: "Failed", reason: "Exited", ready: false };
const drain = (plane: TestControlPlane) =>
  setNodeMode(plane, plane.fleet.nodes.get("a")!, "draining").then(() => plane.settle());
const remove = (plane: TestControlPlane, force: boolean) =>
  removeNode(Object.assign(plane, { dispatch: { removeNode: async () => {} } as any }), "a", force).then(() =>
    plane.settle(),
  );

describe("dependencies", () => {
  const release = (n: number) => ({
    ...workloadFile("migrate", { restart: "never", env: { V: `${n}` } }),
    ...workloadFile("app", { depends_on: ["migrate"], env: { V: `${n}` } }),
  });

  test("a service waits for this commit's migration, and its old version serves if that fails", async () => {
    const { plane, node } = await start(release(1));
    expect(plane.status("app")).toMatchObject({ reason: "WaitingForDependency", instances: [] });
    await plane.report(node, node.started[0]!, SUCCEEDED);
    const [old] = plane.running("app");

    const commit = await plane.commit(release(2));
    await plane.report(node, node.started.at(-1)!, FAILED);
    expect(plane.status("app")!.message).toMatch(/it waits for migrate, which failed$/);
    expect(plane.running()).toEqual([old]);

    await retry(plane, plane.fleet.workloads.get("migrate")!);
    await plane.settle();
    await plane.report(node, node.started.at(-1)!, SUCCEEDED);
    expect(plane.status("app")).toMatchObject({ reason: "Started", commit });
  });

  test("a migration that is denied holds its service back, though the last one succeeded", async () => {
    const { plane, node } = await start(release(1));
    await plane.report(node, node.started[0]!, SUCCEEDED);
    await plane.commit({ ...release(2), ...workloadFile("migrate", { restart: "never", security_profile: "none" }) });
    expect(plane.status("app")).toMatchObject({ state: "Running", reason: "WaitingForDependency" });
  });

  test("a job waits until a service is ready, not only running", async () => {
    const { plane, node } = await start();
    node.fate = ({ workload }) =>
      workload === "db" ? { state: "Running", reason: "NotReady", containerId: "c" } : undefined;
    await plane.commit({ ...workloadFile("db"), ...workloadFile("seed", { restart: "never", depends_on: ["db"] }) });
    expect([plane.status("db")!.state, plane.running("seed")]).toEqual(["Pending", []]);
    await plane.report(node, node.started[0]!, { reason: "Started", ready: true });
    expect(plane.running("seed")).toHaveLength(1);
  });
});

test("a finished job does not run again after a denial is lifted, a drain, or the removal of its node", async () => {
  const { plane, node } = await start(workloadFile("job", { restart: "never" }));
  await plane.report(node, node.started[0]!, SUCCEEDED);
  const other = await plane.addNode("b");
  await plane.commit(denyRule("job"));
  await plane.commit({ "policies/own.rego": null });
  await drain(plane);
  await remove(plane, false);
  expect([plane.status("job")!.state, node.started.length, other.started]).toEqual(["Succeeded", 1, []]);
  await plane.commit(workloadFile("job", { restart: "never", args: ["again"] }));
  expect(other.started).toHaveLength(1);
});

test("a job that ends while it is being retired counts as done, and is no longer due to stop", async () => {
  const spec = { restart: "never", ports: [{ container: 80, host: "auto" }], rollout: { drain_seconds: 5 } };
  const { plane, node } = await start(workloadFile("job", { ...spec, replicas: 2 }));
  await plane.commit(workloadFile("job", { ...spec, replicas: 1 }));
  const retiring = plane.fleet.instancesOf("job").find(({ retire }) => retire)!;
  await plane.report(node, retiring.id, SUCCEEDED);
  await plane.pass(10);
  expect(plane.status("job")).toMatchObject({ state: "Succeeded", instances: [{ id: retiring.id }], stopping: [] });
  expect(plane.fleet.instancesOf("job").map(({ retire }) => retire)).toEqual([undefined]);
});

test("a volume that was never made does not tie its workload to the node of an instance without it", async () => {
  const { plane, node } = await start(workloadFile("db"));
  const spec = { volumes: [{ name: "data", path: "/data" }] };
  node.fate = () => ({ state: "Pending", reason: "PullingImage" });
  await plane.commit(workloadFile("db", spec));
  expect(plane.fleet.volumes.of("db")).toMatchObject([{ node: "a" }]);
  await plane.addNode("b", { labels: { disk: "large" } });
  await plane.commit(workloadFile("db", { ...spec, node_selector: { disk: "large" } }));
  expect(plane.fleet.volumes.of("db")).toMatchObject([{ node: "b", made: true }]);
});

describe("endpoints", () => {
  const web = (n: number) =>
    workloadFile("web", {
      replicas: 2,
      env: { V: `${n}` },
      ports: [{ container: 80, host: "auto" }],
      rollout: { min_ready_seconds: 0, drain_seconds: 5 },
    });
  const listed = (plane: TestControlPlane) => endpointsOf(plane.fleet, plane.fleet.workloads.get("web")!);

  test("replicas share a node on ports of their own, and an old one serves on after it is taken off the list", async () => {
    const { plane, node } = await start(web(1));
    expect(new Set(listed(plane).map(({ address }) => address)).size).toBe(2);
    await plane.commit(web(2));
    expect(listed(plane).map(({ instance }) => instance)).toEqual(node.started.slice(2));
    await plane.pass(4);
    expect(node.stopped).toEqual([]);
    await plane.pass(2);
    expect(node.stopped).toHaveLength(2);
  });

  test("a denial does not wait for an instance to drain", async () => {
    const { plane } = await start({ ...web(1), ...KEEPS_RUNNING });
    await plane.commit(web(2));
    expect(plane.running("web")).toHaveLength(4);
    await plane.commit(denyRule("web"));
    expect(plane.running("web")).toEqual([]);
  });

  test("an instance that is not ready is left out, but a restart of the operator empties nothing", async () => {
    const { plane, node } = await start(web(1));
    await plane.report(node, node.started[0]!, { reason: "NotReady", ready: false });
    await plane.restart();
    expect(listed(plane)).toMatchObject([{ instance: node.started[1] }]);
  });
});

describe("nodes", () => {
  test("a drain stops nothing that has nowhere to go, and lets a job end", async () => {
    const { plane, node } = await start({ ...workloadFile("app"), ...workloadFile("job", { restart: "never" }) });
    await drain(plane);
    expect(plane.status("app")).toMatchObject({ state: "Running", message: "moving: 1 node: 1 is cordoned" });
    await expect(remove(plane, false)).rejects.toThrow("still has 2 instances");
    const other = await plane.addNode("b");
    expect([node.running, other.running]).toMatchObject([[{ workload: "job" }], [{ workload: "app" }]]);
  });

  test("a node under pressure takes no new work, and keeps what it has", async () => {
    const { plane, node } = await start(workloadFile("old"));
    node.info.pressure = ["disk"];
    await plane.connect(node);
    await plane.commit(workloadFile("new"));
    expect(plane.status("new")!.message).toBe("1 node: 1 is under disk pressure");
    expect(plane.running()).toMatchObject([{ workload: "old" }]);
  });
});

describe("named volumes", () => {
  const db = (spec = {}) => workloadFile("db", { volumes: [{ name: "data", path: "/data" }], ...spec });
  const volume = (plane: TestControlPlane) => plane.fleet.volumes.all.get("db/data")!;

  test("they keep their workload on its node through an update and a drain, with one instance at a time", async () => {
    const { plane, node } = await start(db());
    const other = await plane.addNode("b");
    plane.afterStep = () => expect(plane.running("db").length).toBeLessThan(2);
    await plane.commit(db({ env: { V: "2" } }));
    await drain(plane);
    expect([node.started.length, node.running.length, other.started]).toEqual([2, 1, []]);

    await plane.disconnect(node);
    await remove(plane, true);
    expect([plane.status("db")!.reason, other.started]).toEqual(["VolumeUnavailable", []]);
  });

  test("one outlives its workload, is not given to another folder, and goes only when deleted", async () => {
    const { plane, node } = await start({ ...db(), ...KEEPS_RUNNING });
    expect(() => deleteVolume(plane, volume(plane))).toThrow("is in use");
    await plane.commit({ "workloads/db.yaml": null });
    await plane.commit({ "workloads/other/db.yaml": db()["workloads/db.yaml"]! });
    expect([plane.status("db")!.reason, node.info.volumes]).toEqual(["VolumeUnavailable", ["db/data"]]);

    const seen: string[][] = [];
    plane.afterStep = () => void seen.push([...node.info.volumes]);
    await deleteVolume(plane, volume(plane));
    await plane.settle();
    expect([seen[0], plane.status("db")!.state]).toEqual([[], "Running"]);
  });
});

describe("suspending", () => {
  test("a suspended workload is neither updated nor pruned, but policy still stops it", async () => {
    const { plane, node } = await start({ ...workloadFile("x"), ...workloadFile("y"), ...workloadFile("z") });
    for (const name of ["x", "y", "z"]) await plane.commits.suspendWorkload(name, true);
    const commit = await plane.commit({
      ...workloadFile("x", { args: ["new"] }),
      "workloads/y.yaml": null,
      ...denyRule("z"),
    });
    expect(node.stopped).toEqual([node.started[2]]);
    expect(plane.status("x")).toMatchObject({ state: "Running", reason: "Suspended" });

    for (const name of ["x", "y"]) await plane.commits.suspendWorkload(name, false);
    await plane.settle();
    expect([plane.status("x")!.commit, plane.status("y")]).toEqual([commit, undefined]);
  });

  test("a suspended source applies no commit until it is resumed, also after a restart", async () => {
    const { plane } = await start();
    await plane.commits.suspend(true);
    await plane.restart();
    const commit = await plane.commit(workloadFile("new"));
    expect([plane.commits.status().reason, plane.status("new")]).toEqual(["Suspended", undefined]);
    await plane.commits.suspend(false);
    expect(plane.commits.status()).toMatchObject({ state: "Synced", commit });
  });
});

describe("exceptions", () => {
  const exception = (rule: string, workloads = ["big"]) => ({
    "profiles/leave.yaml": manifest("PolicyException", "leave", {
      rule,
      workloads,
      reason: "a test",
      expires: "2030-01-01T00:00:20Z",
    }),
  });
  const big = {
    ...profileFile("internal", { trust_level: "internal", max_memory_mb: 64 }),
    ...workloadFile("big", { memory_mb: 128 }),
  };

  test.each([
    ["another rule", { ...big, ...exception("privileged") }],
    ["another workload", { ...big, ...exception("max_memory_mb", ["bystander"]) }],
    ["one of two rules", { ...big, ...exception("max_memory_mb"), ...denyRule("big") }],
  ])("an exception for %s approves nothing", async (_, files) => {
    expect((await start(files)).plane.status("big")!.state).toBe("Denied");
  });

  test("status warns before one lapses; then the workload stops, with no commit, behind a held tip and past the brake", async () => {
    const { plane } = await start({
      ...big,
      ...exception("max_memory_mb"),
      ...workloadFile("bystander", { replicas: 0 }),
    });
    expect(plane.status("big")).toMatchObject({ state: "Running", waivers: [{ exception: "leave" }] });
    expect(plane.commits.status().notices).toEqual([expect.stringContaining('"leave" lapses at')]);
    await plane.commit({ "policies/broken.rego": "package" });
    await plane.pass(15);
    expect(plane.running()).toHaveLength(1);
    await plane.pass(6);
    expect([plane.status("big")!.state, plane.running()]).toEqual(["Denied", []]);
  });

  test("one that lapsed while the operator was down is acted on when it starts", async () => {
    const { plane } = await start({ ...big, ...exception("max_memory_mb") });
    plane.now += 60_000;
    await plane.restart();
    expect(plane.status("big")!.state).toBe("Denied");
  });
});

test.skipIf(!hasSops())(
  "a Secret waits for its key, reaches only its user, and rolls it when that value changes",
  async () => {
    const key = await makeAgeKey();
    const text = encryptSecret(key, "db", { password: "marker-one", unused: "marker-unused" });
    const user = workloadFile("app", { secrets: [{ name: "db", key: "password", env: "PASSWORD" }] });
    const { plane, node } = await start({ "workloads/db.yaml": text, ...user, ...workloadFile("plain") });
    expect(plane.status("app")).toMatchObject({ state: "Pending", reason: "SecretUnavailable" });

    plane.ageKeyFile = key.writeTo(join(tempDir(), "key"));
    await plane.restart();
    await plane.connect(node);
    const sent = () => JSON.stringify([...node.assignments.values()]).match(/marker-\w+/g);
    expect(sent()).toEqual(["marker-one"]);

    const other = setWithSops(key, text, ["spec", "data", "unused"], "marker-other");
    await plane.commit({ "workloads/db.yaml": other });
    expect(node.stopped).toEqual([]);
    await plane.commit({ "workloads/db.yaml": setWithSops(key, other, ["spec", "data", "password"], "marker-two") });
    expect([sent(), node.stopped.length]).toEqual([["marker-two"], 1]);
    expect(JSON.stringify([await plane.store.scan(""), plane.events, plane.status("app")])).not.toContain("marker-");
  },
);
