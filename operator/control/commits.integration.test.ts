import { describe, expect, test } from "vitest";
import { denyRule, profileFile, PROFILES, regoFile, workloadFile } from "../../test/support/manifests.ts";
import { readDecision } from "./audit/decisions.ts";
import { TestControlPlane } from "../../test/support/control-plane.ts";

async function start(workloads = 2) {
  const plane = await TestControlPlane.start();
  const node = await plane.addNode("a");
  const names = Array.from({ length: workloads }, (_, n) => `w${n}`);
  const first = await plane.commit(Object.assign({ ...PROFILES }, ...names.map((name) => workloadFile(name))));
  return { plane, node, first };
}

const deleting = (n: number) => Object.fromEntries(Array.from({ length: n }, (_, i) => [`workloads/w${i}.yaml`, null]));
const conflict = regoFile(`twice := 1 if input.workload.metadata.name == "w0"
twice := 2 if input.workload.metadata.name == "w0"
deny contains "never" if twice == 3`);

describe("a bad workload blocks only itself", () => {
  test("a denied update keeps the last approved version, until policy denies that too", async () => {
    const { plane, first } = await start();
    await plane.commit({
      ...profileFile("internal", { trust_level: "internal", max_memory_mb: 128 }),
      ...workloadFile("w0", { memory_mb: 256 }),
      ...workloadFile("new"),
    });
    expect(plane.status("w0")).toMatchObject({ state: "Running", reason: "PolicyDenied", commit: first });
    expect(plane.status("new")!.state).toBe("Running");

    await plane.commit(denyRule("w0"));
    expect(plane.status("w0")).toMatchObject({ state: "Denied", instances: [] });
    expect(plane.running("w0")).toEqual([]);
  });

  test("while a file has a problem nothing is pruned, but denials take effect", async () => {
    const { plane } = await start(3);
    await plane.commit({ "workloads/w0.yaml": null, "workloads/w1.yaml": "kind: [", ...denyRule("w1") });
    expect(plane.status("w0")).toMatchObject({ state: "Running", reason: "InvalidManifest" });
    expect(plane.running("w1")).toEqual([]);

    await plane.commit({ "workloads/w1.yaml": null });
    expect(plane.running()).toMatchObject([{ workload: "w2" }]);
    expect([...plane.fleet.workloads.keys()]).toEqual(["w2"]);
  });

  test("a second file cannot take over a workload's name", async () => {
    const { plane } = await start();
    await plane.commit({ "workloads/a.yaml": workloadFile("w0", { command: ["other"] })["workloads/w0.yaml"]! });
    expect(plane.status("w0")).toMatchObject({
      state: "Running",
      reason: "InvalidManifest",
      path: "workloads/w0.yaml",
    });
    expect(plane.stopped).toEqual([]);
  });

  test.each([
    [{ security_profile: "nowhere" }, "unknown_profile"],
    [{ security_profile: "default", runtime_class: "native" }, "runtime_class"],
  ])("%j is denied", async (spec, rule) => {
    const { plane } = await start();
    await plane.commit(workloadFile("new", spec));
    expect(plane.status("new")).toMatchObject({ state: "Denied", denials: [{ rule }], instances: [] });
  });
});

test("after an upgrade, a new finding in the Rego in force holds no commit until its file changes", async () => {
  const { plane } = await start();
  const dead = 'deny contains "pin it" if not input.image.digest';
  // As a release that lacked the check would load it.
  const { loader } = plane;
  loader.load = (files) => Object.getPrototypeOf(loader).load.call(loader, files, { read: async () => [files] });
  await plane.commit(regoFile(dead));
  delete loader.load;

  const commit = await plane.commit(workloadFile("new"));
  const notices = [expect.stringContaining("input.image.digest is always set")];
  expect(plane.commits.status()).toMatchObject({
    state: "Synced",
    commit,
    notices,
    compiler: expect.stringMatching(/^opa \d/),
  });
  await plane.commit(regoFile(`${dead}\n# edited`));
  expect(plane.commits.status()).toMatchObject({ state: "Held", reason: "InvalidPolicy", commit });
});

describe("not knowing stops nothing and approves nothing", () => {
  test.each([
    ["Rego that does not compile", regoFile("deny contains {")],
    ["a broken profile", { "profiles/internal.yaml": "kind: SecurityProfile\nspec: [" }],
  ])("%s holds the whole commit, and it cannot be approved", async (_, files) => {
    const { plane, first } = await start();
    const commit = await plane.commit({ ...files, ...workloadFile("new"), "workloads/w0.yaml": null });
    expect(plane.commits.status()).toMatchObject({ state: "Held", reason: "InvalidPolicy", commit: first });
    await expect(plane.commits.approve(commit)).rejects.toThrow("until a commit fixes it");
    expect(plane.status("new")).toBeUndefined();
    expect(plane.stopped).toEqual([]);
  });

  test("an evaluation that fails leaves a running workload as it is", async () => {
    const { plane, node } = await start();
    await plane.commit({ ...conflict, ...workloadFile("w0", { replicas: 2, env: { A: "b" } }) });
    expect(plane.status("w0")).toMatchObject({ state: "Running", reason: "PolicyError", replicas: 1 });
    expect([node.started.length, node.stopped.length]).toEqual([2, 0]);
  });

  test("a workload that waited is not placed while policy gives no answer for it", async () => {
    const plane = await TestControlPlane.start();
    await plane.commit({ ...PROFILES, ...workloadFile("w0") });
    await plane.commit(conflict);
    await plane.addNode("a");
    expect(plane.status("w0")).toMatchObject({ state: "Pending", reason: "PolicyError", instances: [] });
    await plane.commit({ "policies/own.rego": null });
    expect(plane.status("w0")!.state).toBe("Running");
  });
});

test("moving a file, a new label, a new rule and a restart of the operator restart nothing", async () => {
  const { plane, node, first } = await start();
  await plane.commit({
    "workloads/w0.yaml": null,
    "workloads/x/y.yaml": `# moved\n${plane.files["workloads/w0.yaml"]}`,
  });
  await plane.commit({
    "workloads/w1.yaml": plane.files["workloads/w1.yaml"]!.replace("  name:", "  labels: {a: b}\n  name:"),
  });
  await plane.commit(denyRule("someone-else"));
  await plane.restart();
  await plane.commit();
  await plane.connect(node);
  expect([node.started.length, node.stopped.length]).toEqual([2, 0]);
  expect(plane.status("w0")).toMatchObject({ path: "workloads/x/y.yaml", commit: first });
  expect(plane.status("w1")!.labels).toEqual({ a: "b" });
});

test("every decision is stored once, denials too, with the policy that made it", async () => {
  const { plane } = await start();
  await plane.commit();
  expect(await plane.store.scan("decision/")).toHaveLength(2);

  const commit = await plane.commit(denyRule("w0"));
  const { decision_id, policy_digest } = plane.status("w0")!;
  expect(await readDecision(plane.store, decision_id!)).toMatchObject({ commit, verdict: "denied", policy_digest });
  expect(await plane.store.scan("decision/")).toHaveLength(4);
  expect(JSON.stringify(await plane.store.get(`policy/${policy_digest}`))).toContain("not this one");
});

describe("the brake", () => {
  test.each([
    [1, 1, "Held"],
    [5, 5, "Held"],
    [5, 6, "Synced"],
    [6, 17, "Held"],
    [6, 18, "Synced"],
  ])("deleting %i of %i is %s", async (stops, of, state) => {
    const { plane } = await start(of);
    await plane.commit(deleting(stops));
    expect(plane.commits.status().state).toBe(state);
    expect(plane.stopped).toHaveLength(state === "Held" ? 0 : stops);
  });

  test("it holds denials too, the rest of that commit, and later commits, also across a restart", async () => {
    const { plane, node, first } = await start();
    await plane.commit(regoFile('deny contains "no" if startswith(input.workload.metadata.name, "w")'));
    await plane.restart();
    await plane.connect(node);
    await plane.commit(workloadFile("new"));
    expect(plane.commits.status()).toMatchObject({ reason: "TooManyStops", commit: first, would_stop: ["w0", "w1"] });
    expect(plane.running()).toMatchObject([{ workload: "w0" }, { workload: "w1" }]);
  });

  test("only the held commit can be approved", async () => {
    const { plane, first } = await start();
    const commit = await plane.commit(deleting(2));
    await expect(plane.commits.approve(first)).rejects.toThrow("only the tip can be approved");
    await plane.commits.approve(commit.slice(0, 8));
    await plane.settle();
    expect(plane.running()).toEqual([]);
  });

  test("a trailer lets it go only if it allows enough", async () => {
    const { plane } = await start();
    plane.allowedStops = 1;
    await plane.commit(deleting(2));
    expect(plane.running()).toHaveLength(2);
    plane.allowedStops = 2;
    await plane.commit();
    expect(plane.running()).toEqual([]);
  });
});

test("with a new store, a stray is adopted, replaced or stopped only as Git says", async () => {
  const { plane: lost, node } = await start(5);
  const plane = await TestControlPlane.start();
  plane.nodes.push(node);
  await plane.connect(node);
  expect(node.running).toHaveLength(5);

  await plane.commit({
    ...lost.files,
    ...workloadFile("w1", { env: { NEW: "1" } }),
    ...denyRule("w2"),
    "workloads/w3.yaml": null,
    ...workloadFile("w4", { nonsense: true }),
  });
  expect(node.stopped.map((id) => id.slice(0, 2)).sort()).toEqual(["w1", "w2"]);
  expect(node.started).toHaveLength(6);
  expect(plane.fleet.strays.on("a").map(({ report }) => report.workload)).toEqual(["w3", "w4"]);
});

test("a denied job is not forgotten while a file has a problem, so it does not run again", async () => {
  const plane = await TestControlPlane.start();
  const node = await plane.addNode("a");
  const job = workloadFile("job", { restart: "never" });
  plane.allowedStops = 1;
  await plane.commit({ ...PROFILES, ...job });
  await plane.report(node, node.started[0]!, { state: "Succeeded", reason: "Completed", ready: false });
  await plane.commit(denyRule("job"));
  await plane.commit({ "workloads/job.yaml": "{" });
  await plane.commit({ ...job, "policies/own.rego": null });
  expect(node.started).toHaveLength(1);
});
