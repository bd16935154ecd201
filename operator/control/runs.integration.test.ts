// Runs through the real judge, loop and store: what outlasts a restart, and what a tenant can take.
import { expect, test } from "vitest";
import { KEEP_RUNS_SECONDS, MAX_KEPT_RUNS, MAX_QUEUED_PER_TEMPLATE } from "../../model/run-limits.ts";
import { TestControlPlane } from "../../test/support/control-plane.ts";
import { denyRule, manifest, PROFILES, profileFile, regoFile, workloadFile } from "../../test/support/manifests.ts";
import { tenantFile, TENANTS, without } from "../../test/support/tenants.ts";
import { progressStateOf } from "../fleet/progress.ts";
import { endRestoredRuns } from "../fleet/runs/restore.ts";
import { runStatus } from "../fleet/runs/status.ts";
import { WriteBuffer } from "../store/write-buffer.ts";

const DONE = { state: "Succeeded", reason: "Completed", exitCode: 0, ready: false };
const parameters = { TASK: {}, LEVEL: { default: "1" } };

async function start(files: Record<string, string>) {
  const rig = await TestControlPlane.start();
  const node = await rig.addNode("n1");
  await rig.commit({ ...PROFILES, ...workloadFile("idle"), ...files });
  const ask = (request = {}) => rig.loop.createRun({ workload: "task", caller: "ci", ...request }).run.id;
  const status = (id: string) => runStatus(rig.fleet, rig.fleet.runs.all.get(id)!);
  async function run(request = {}) {
    const id = ask(request);
    await rig.settle();
    return id;
  }
  return { rig, node, ask, run, status };
}

const task = (on_demand = {}, spec = {}) => workloadFile("task", { on_demand: { parameters, ...on_demand }, ...spec });

test("a run is traceable, is sent its parameters and input, and leaves only its record", async () => {
  const { rig, node, run, status } = await start(task());
  expect(rig.status("task")).toMatchObject({ state: "Ready", reason: "Runnable", instances: [] });
  const id = await run({ parameters: { TASK: "hush" }, input: Buffer.from("hush"), actor: "ci@host" });
  expect(node.assignments.get(id)!.run).toMatchObject({
    id,
    caller: "ci",
    parameters: { TASK: "hush", LEVEL: "1" },
    input: Buffer.from("hush"),
  });
  expect(rig.status("task")).toMatchObject({ template: { running: 1 }, instances: [{ run: id }] });
  expect(progressStateOf(rig.status("task")!, rig.fleet.workloads.get("task")!)).toBe("running");

  await rig.report(node, id, DONE);
  const { commit, decision_id } = rig.status("task")!;
  const trace = { commit, decision_id, image_digest: node.tagDigest, runtime_class: "native" };
  expect(status(id)).toMatchObject({ state: "Succeeded", exit_code: 0, ...trace });
  const events = rig.events.filter(({ run: of, instance }) => of === id || instance === id);
  expect(events).toMatchObject([
    { action: "created", actor: "ci@host" },
    { action: "started" },
    { action: "succeeded", ...trace },
  ]);
  expect(JSON.stringify(events)).not.toContain("hush");
  expect([rig.fleet.instancesOf("task"), node.reports.has(id), await rig.store.scan("run-input/")]).toEqual([
    [],
    false,
    [],
  ]);
});

test("the queue, its input and its keys outlast a restart, and nothing starts twice", async () => {
  const { rig, node, ask, run, status } = await start(task({ max_concurrent: 1 }));
  const request = { idempotency_key: "k", parameters: { TASK: "a" }, input: Buffer.from([0, 255]) };
  const [first, second, third] = [await run(), await run(request), await run()];
  await rig.restart();
  await rig.commit();
  await rig.connect(node);
  expect(ask(request)).toBe(second);
  for (const other of [{ parameters: { TASK: "b" } }, { input: Buffer.from([0]) }])
    expect(() => ask({ ...request, ...other })).toThrow("used with other parameters or input");

  await rig.report(node, first, DONE);
  expect(node.assignments.get(second)!.run!.input).toEqual(request.input);
  expect(status(third)).toMatchObject({ state: "Pending", reason: "Queued" });
  await rig.disconnect(node);
  node.reports.delete(second);
  await rig.connect(node);
  expect(status(second)).toMatchObject({ state: "Failed", reason: "RunLost" });
  expect(node.started.filter((id) => id.startsWith("task"))).toEqual([first, second, third]);
});

test("no run is sent before it is stored", async () => {
  const { rig, node, ask } = await start(task());
  rig.failWrites = true;
  ask();
  await expect(rig.loop.stored()).rejects.toThrow("disk full");
  expect(node.inbox).toEqual([]);
  rig.failWrites = false;
});

test("after a restore, a run that was waiting does not start, and one that runs goes on", async () => {
  const { rig, node, run, status } = await start(task({ max_concurrent: 1 }));
  const [running, waiting] = [await run(), await run({ input: Buffer.from("x") })];
  const journal = new WriteBuffer();
  await endRestoredRuns(rig.store, journal, () => {}, rig.now);
  await journal.flush(rig.store);
  await rig.restart();
  await rig.connect(node);
  await rig.report(node, running, DONE);
  expect([status(running).state, status(waiting).reason]).toEqual(["Succeeded", "RunLost"]);
  expect(node.started).not.toContain(waiting);
});

test("a change leaves a run alone, and a denial stops it at once", async () => {
  const { rig, node, ask, run, status } = await start(task({ max_concurrent: 2 }));
  const old = await run();
  await rig.commit(task({ max_concurrent: 2 }, { env: { NEW: "1" } }));
  const [next, queued] = [await run(), await run()];
  expect([old, next].map((id) => [status(id).state, node.assignments.get(id)!.container!.env])).toEqual([
    ["Running", {}],
    ["Running", { NEW: "1" }],
  ]);

  await rig.commit(denyRule("task"));
  expect([old, next, queued].map((id) => status(id).reason)).toEqual(Array(3).fill("PolicyDenied"));
  expect(node.lastOrders.denied).toEqual({ ids: [old, next] });
  expect(ask).toThrow("policy approves no version");
});

test("a pool is claimed once, refilled, and replaced when the policy changes", async () => {
  const { rig, node, run, status } = await start(task({ warm: 1 }));
  const pool = () =>
    [...node.reports.values()].filter(({ reason }) => reason === "Warm").map(({ instanceId }) => instanceId);
  const [first] = pool();
  expect(rig.status("task")!.template!.warm).toEqual({ wanted: 1, ready: 1 });
  const id = await run();
  expect(status(id)).toMatchObject({ state: "Running", warm: true, instance: first });
  const [second] = pool();
  await rig.commit(regoFile('warn contains "hm" if input.workload.metadata.name == "idle"'));
  expect([pool().length, new Set([first, second, ...pool()]).size, status(id).state]).toEqual([1, 3, "Running"]);

  await rig.commit(workloadFile("idle", { memory_mb: 4096 - 64 }));
  expect([rig.status("idle")!.state, pool()]).toEqual(["Running", []]);
  await rig.commit(workloadFile("idle"));
  expect(pool()).toHaveLength(1);
});

test("a profile's time limit is the default and the ceiling, unless an exception waives it", async () => {
  const job = (name: string, spec = {}) => workloadFile(name, { restart: "never", ...spec });
  const waiver = { rule: "max_run_seconds", workloads: ["waived"], reason: "slow", expires: "2030-02-01" };
  const { rig, node } = await start({
    ...profileFile("internal", { trust_level: "internal", max_run_seconds: 60 }),
    "profiles/waiver.yaml": manifest("PolicyException", "waiver", waiver),
    ...job("plain"),
    ...job("short", { max_run_seconds: 5 }),
    ...job("long", { max_run_seconds: 61 }),
    ...job("waived", { max_run_seconds: 600 }),
  });
  const limits = [...node.assignments.values()].map(({ workload, container }) => [workload, container!.maxRunSeconds]);
  expect(Object.fromEntries(limits)).toEqual({ idle: undefined, plain: 60, short: 5, waived: 600 });
  expect(rig.status("long")).toMatchObject({ state: "Denied", denials: [{ rule: "max_run_seconds" }] });
});

test("a tenant fills only its own queue, and passes no run or key on with a name", async () => {
  const one = { on_demand: { max_concurrent: 1 } };
  const { rig, ask, run, status } = await start({
    ...TENANTS,
    ...tenantFile("shop", "task", one),
    ...tenantFile("shop", "stays"),
    ...tenantFile("blog", "other", one),
  });
  const first = await run({ idempotency_key: "k" });
  const queued = Array.from({ length: MAX_QUEUED_PER_TEMPLATE }, () => ask());
  expect(ask).toThrow("1000 runs of task are queued");
  expect(ask({ idempotency_key: "k" })).toBe(first);
  expect(status(await run({ workload: "other" })).state).toBe("Running");

  await rig.commit({ ...without("shop", "task"), ...tenantFile("blog", "task", one) });
  expect(new Set([first, ...queued].map((id) => status(id).reason))).toEqual(new Set(["Removed"]));
  expect(rig.status("task")!.template).toMatchObject({ queued: 0, last_run: null });
  expect(status(await run({ idempotency_key: "k" })).state).toBe("Running");
});

test("ended runs go with their keys, by number and by age, from memory and from the store", async () => {
  const { rig, ask } = await start({ ...TENANTS, ...task(), ...tenantFile("blog", "other", { on_demand: {} }) });
  function ended(request: object) {
    const id = ask(request);
    rig.loop.apply({ kind: "end_run", run: id, reason: "Cancelled" });
    return id;
  }
  const others = ended({ workload: "other" });
  const ids = Array.from({ length: MAX_KEPT_RUNS + 1 }, (_, n) => ended({ idempotency_key: `k${n}` }));
  await rig.restart();
  expect([others, ids[0]!, ids[1]!].map((id) => rig.fleet.runs.all.has(id))).toEqual([true, false, true]);
  expect([ended({ idempotency_key: "k1" }), ids.includes(ended({ idempotency_key: "k0" }))]).toEqual([ids[1], false]);

  rig.now += KEEP_RUNS_SECONDS * 1000;
  await rig.settle();
  expect([rig.fleet.runs.all.size, await rig.store.scan("run/")]).toEqual([0, []]);
});

const matching = (pattern: string) => ({ on_demand: { parameters: { A: { pattern } }, max_concurrent: 40 } });
const longValue = () => ({ parameters: { A: "b".repeat(1000) } });

test("a tenant that has used up its time for matching patterns is refused for a while, and no other is", async () => {
  const spec = matching("b{1000}");
  const { rig, ask } = await start({ ...TENANTS, ...workloadFile("task", spec), ...tenantFile("shop", "own", spec) });
  const askOften = () => Array.from({ length: 20 }, () => ask(longValue()));
  expect(askOften).toThrow("used up its time for matching");
  ask({ workload: "own", ...longValue() });
  ask();
  await rig.pass(1);
  ask(longValue());
});

test("queued runs are matched against a new pattern within their tenant's time, and all start in the end", async () => {
  const rig = await TestControlPlane.start();
  await rig.commit({ ...PROFILES, ...workloadFile("task", matching("b+")) });
  for (let n = 0; n < 16; n++) rig.loop.createRun({ workload: "task", caller: "ci", ...longValue() });
  await rig.commit(workloadFile("task", { ...matching("b{1000}"), memory_mb: 16, cpu_millicores: 10 }));
  await rig.addNode("n1");
  expect(rig.fleet.runs.queueLengthOf("task")).toBeGreaterThan(0);
  await rig.pass(5);
  expect(rig.fleet.runs.placedOf("task")).toHaveLength(16);
});
