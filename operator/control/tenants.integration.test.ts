import { describe, expect, test } from "vitest";
import { TestControlPlane } from "../../test/support/control-plane.ts";
import { denyRule, manifest, profileFile, regoFile } from "../../test/support/manifests.ts";
import { encryptSecret, hasSops, makeAgeKey, setWithSops } from "../../test/support/sops.ts";
import { DATA, tenantFile, tenantProfile, TENANTS, without } from "../../test/support/tenants.ts";
import { moveVolume } from "./move-volume.ts";

async function start(...files: object[]) {
  const plane = await TestControlPlane.start();
  const node = await plane.addNode("a");
  const base = [TENANTS, tenantFile("shop", "web"), tenantFile("blog", "posts")];
  const first = await plane.commit(Object.assign({}, ...base, ...files));
  const running = () =>
    plane
      .running()
      .map(({ workload }) => workload)
      .sort();
  const mountOf = (name: string) =>
    node.assignments.get(plane.running(name)[0]!.instanceId)!.container!.volumes[0]!.name;
  return { plane, node, first, running, mountOf };
}

const exception = (spec: object) => ({
  "profiles/e.yaml": manifest("PolicyException", "e", {
    workloads: ["tool"],
    reason: "a test",
    expires: "2030-01-01T00:01:00Z",
    ...spec,
  }),
});

describe("ownership", () => {
  test("a new owner of the very same manifest inherits nothing, and the volume waits for its own tenant", async () => {
    const { plane, node, mountOf } = await start(tenantFile("shop", "two", DATA));
    const [old] = plane.running("two");
    await plane.commit({ ...without("shop", "two"), ...tenantFile("blog", "two", DATA) });
    expect(node.stopped).toEqual([old!.instanceId]);
    expect([plane.fleet.workloads.get("two")!.tenant, mountOf("two")]).toEqual(["blog", "data-2"]);
    expect(plane.events.find(({ action }) => action === "gone")).toMatchObject({ tenant: "shop" });

    await plane.commit({
      ...without("blog", "two"),
      "workloads/shop/new/x.yaml": Object.values(tenantFile("shop", "two", DATA))[0]!,
    });
    expect(mountOf("two")).toBe("data");
  });

  test("a suspension that waits behind a commit does not reach the name's new owner", async () => {
    const { plane } = await start(tenantFile("shop", "two"));
    const committed = plane.commit({ ...without("shop", "two"), ...tenantFile("blog", "two") });
    await expect(plane.commits.suspendWorkload("two", true)).rejects.toThrow("has passed to another tenant");
    await committed;
    expect(plane.status("two")).toMatchObject({ path: "workloads/blog/two.yaml", suspended: false });
  });

  test("a commit does not wait for all the suspensions that a tenant has asked for", async () => {
    const { plane, first } = await start();
    const inForce = () => plane.commits.status().commit;
    const asked = Array.from({ length: 5 }, () => plane.commits.suspendWorkload("web", true).then(inForce));
    const next = await plane.commit(tenantFile("blog", "more"));
    const seen = await Promise.all(asked);
    expect([seen[0], seen.at(-1)]).toEqual([first, next]);
  });

  test("while two files claim a name, its owner's goes on and the other is refused", async () => {
    const { plane } = await start(tenantFile("shop", "pay"));
    const commit = await plane.commit({
      ...tenantFile("blog", "pay"),
      ...tenantFile("shop", "pay", { env: { A: "b" } }),
    });
    expect(plane.status("pay")).toMatchObject({ reason: "Started", commit, path: "workloads/shop/pay.yaml" });
    expect(plane.commits.status().problems).toMatchObject([{ file: "workloads/blog/pay.yaml" }]);

    await plane.commit({ "workloads/shop/pay.yaml": "{" });
    expect(plane.status("pay")).toMatchObject({ state: "Running", commit });
    await plane.commit(without("shop", "pay"));
    expect(plane.fleet.workloads.get("pay")).toMatchObject({ tenant: "blog", versions: [{}], pins: [{}] });
  });

  test("removing and adding paths, also with a move, restarts nothing", async () => {
    const { plane, node } = await start(tenantFile("shop", "db", DATA));
    const owners = () => [plane.fleet.workloads.get("db")!.tenant, plane.fleet.volumes.all.get("db/data")!.tenant];
    await plane.commit(tenantProfile("shop", { paths: undefined }));
    expect(owners()).toEqual(["", ""]);
    const moved = { ...without("shop", "db"), "workloads/store/db.yaml": plane.files["workloads/shop/db.yaml"]! };
    await plane.commit({ ...tenantProfile("shop", { paths: ["workloads/shop/**", "workloads/store/**"] }), ...moved });
    expect([owners(), node.stopped]).toEqual([["shop", "shop"], []]);
  });

  test("an exception with a profile is for that profile's files alone", async () => {
    const big = { memory_mb: 256 };
    const limits = { ...tenantProfile("shop", { max_memory_mb: 64 }), ...tenantProfile("blog", { max_memory_mb: 64 }) };
    const { plane } = await start(
      limits,
      exception({ rule: "max_memory_mb", profile: "shop" }),
      tenantFile("shop", "tool", big),
    );
    expect(plane.status("tool")!.state).toBe("Running");
    for (const security_profile of ["blog", "shop"]) {
      await plane.commit({ ...without("shop", "tool"), ...tenantFile("blog", "tool", { ...big, security_profile }) });
      expect(plane.status("tool")!.denials.map(({ rule }) => rule)).toContain("max_memory_mb");
    }
  });

  test("an administrator hands a volume to a renamed workload, whose empty one is set aside", async () => {
    const { plane, mountOf } = await start(tenantFile("shop", "db", DATA));
    const move = () => moveVolume(plane, plane.fleet.volumes.all.get("db/data")!, { workload: "store", name: "data" });
    await expect(move()).rejects.toThrow("in use");
    await plane.commit({ ...without("shop", "db"), ...tenantFile("shop", "store", DATA) });
    expect(await move()).toMatchObject({ id: "store/data" });
    await plane.settle();
    expect(mountOf("store")).toBe("db/data");
    await plane.commit(tenantFile("shop", "db", DATA));
    expect(mountOf("db")).toBe("data-2");
  });
});

describe("a tenant's trouble is its own", () => {
  const fixtures = Array.from({ length: 1100 }, (_, n) => [`workloads/blog/f${n}.yaml`, "a: 1\n---\n".repeat(50)]);

  test.each([
    ["a stray file", { "workloads/blog/Dockerfile": "FROM x" }],
    ["a dependency on what shop deletes", tenantFile("blog", "needy", { depends_on: ["db"] })],
    ["a profile of shop's name", { "workloads/blog/p.yaml": TENANTS["profiles/shop.yaml"]! }],
    ["an exception", { "workloads/blog/e.yaml": exception({ rule: "privileged" })["profiles/e.yaml"] }],
    ["a rule", { "workloads/blog/own.rego": denyRule("web")["policies/own.rego"]! }],
    ["more resources than the limit", Object.fromEntries(fixtures)],
  ])("with %s in blog, shop is read and pruned, and blog is not pruned", async (_, files) => {
    const { plane, running } = await start(tenantFile("shop", "db"), tenantFile("blog", "old"));
    await plane.commit({ ...files, ...without("shop", "db"), ...without("blog", "old"), ...tenantFile("shop", "new") });
    expect(running()).toEqual(["new", "old", "posts", "web"]);
  });

  test("the brake holds one tenant, across a restart, while the other's commits and its own denial take effect", async () => {
    const { plane, node, first, running } = await start(tenantFile("shop", "db"), tenantFile("shop", "bad"));
    await plane.commit(without("shop", "web", "db", "bad"));
    expect(plane.commits.status()).toMatchObject({ state: "Held", commit: first });
    await plane.restart();
    await plane.connect(node);
    const commit = await plane.commit({ ...tenantFile("blog", "new"), ...denyRule("bad") });
    expect(running()).toEqual(["db", "new", "posts", "web"]);
    expect(plane.commits.status()).toMatchObject({
      commit,
      held_tenants: [{ tenant: "shop", commit: first, would_stop: ["db", "web"] }],
    });

    await plane.commits.suspendWorkload("posts", true);
    await expect(plane.commits.approve(commit, "blog")).rejects.toThrow("does not hold");
    expect(running()).toHaveLength(4);
    await plane.commits.approve(commit, "shop");
    await plane.settle();
    expect(running()).toEqual(["new", "posts"]);
  });

  test("an exception lapses in a tenant that is held", async () => {
    const limit = tenantProfile("shop", { max_memory_mb: 64 });
    const { plane, running } = await start(
      limit,
      exception({ rule: "max_memory_mb" }),
      tenantFile("shop", "tool", { memory_mb: 256 }),
    );
    await plane.commit({
      ...tenantProfile("shop", { max_memory_mb: 32 }),
      "profiles/e.yaml": null,
      ...tenantFile("blog", "new"),
    });
    expect(running()).toEqual(["new", "posts", "tool", "web"]);
    await plane.pass(61);
    expect(running()).toEqual(["new", "posts", "web"]);
  });

  test("the brake counts only what runs", async () => {
    const names = ["a", "b", "c", "d", "e", "f"];
    const { plane } = await start(...names.map((name) => tenantFile("blog", name, { node_selector: { no: "node" } })));
    await plane.commit(without("blog", ...names));
    expect(plane.commits.status().state).toBe("Synced");
  });

  test("losing every class that a node offers counts as a stop", async () => {
    const { plane, node } = await start(tenantFile("shop", "db"));
    await plane.commit(tenantProfile("shop", { trust_level: "multi_tenant" }));
    expect([plane.commits.status().would_stop, node.stopped]).toEqual([["db", "web"], []]);
  });
});

describe.skipIf(!hasSops())("another tenant's copy of a Secret that has no spec.folder", async () => {
  const key = await makeAgeKey();
  const [ORIGINAL, COPY] = ["workloads/shop/keys.yaml", "workloads/blog/keys.yaml"];
  const user = (tenant: string) =>
    tenantFile(tenant, `${tenant}-user`, { secrets: [{ name: "keys", key: "a", env: "A" }] });
  const blamed = ({ commits }: TestControlPlane) => [...new Set(commits.status().problems.map(({ file }) => file))];

  test.each([
    ["unchanged", (text: string) => text],
    ["under a shorter name", (text: string) => text.replace("name: keys", "name: k")],
  ])("%s does not spoil one that nothing uses yet, even after a restart and a move", async (_, edit) => {
    const secret = encryptSecret(key, "keys", { a: "shop" });
    const { plane } = await start({ [ORIGINAL]: secret });
    await plane.restart();
    await plane.commit({ [COPY]: edit(secret) });
    expect(blamed(plane)).toEqual([COPY]);
    await plane.restart();
    await plane.commit({ [ORIGINAL]: null, "workloads/shop/moved.yaml": secret });
    expect(blamed(plane)).toEqual([COPY]);
  });

  test("does not become the original by replacing a Secret that is in use", async () => {
    const [own, other] = ["blog", "shop"].map((a) => encryptSecret(key, "keys", { a }));
    const { plane } = await start({ [COPY]: own, [ORIGINAL]: other }, user("blog"), user("shop"));
    await plane.commit({ [COPY]: other! });
    expect(blamed(plane)).toEqual(["workloads/blog/blog-user.yaml", COPY]);
  });

  test("has no claim to a value that comes in the same commit", async () => {
    const secret = encryptSecret(key, "keys", { z: "old" });
    const { plane } = await start({ [ORIGINAL]: secret });
    const grown = setWithSops(key, secret, ["spec", "data", "a"], "new");
    await plane.commit({ [ORIGINAL]: grown, [COPY]: grown });
    expect(blamed(plane)).toEqual([COPY]);
  });

  test("is refused together with its original if both come at once, and stays so", async () => {
    const secret = encryptSecret(key, "keys", { a: "shop" });
    const { plane } = await start({ [ORIGINAL]: secret, [COPY]: secret });
    await plane.commit(tenantFile("blog", "new"));
    expect(blamed(plane)).toEqual([COPY, ORIGINAL]);
  });
});

test("room for a rollback is free for the commit that deletes its workload", async () => {
  const size = (memory_mb: number, v: string) => ({ memory_mb, env: { v } });
  const { plane, node } = await start(
    tenantFile("shop", "big", size(3000, "1")),
    tenantFile("blog", "app", size(900, "1")),
  );
  node.fate = ({ held, imageDigest, workload }) =>
    workload === "big" && imageDigest && !held ? { state: "Running", reason: "Started", containerId: "c" } : undefined;
  await plane.commit(tenantFile("shop", "big", size(200, "2")));
  expect(plane.fleet.roomKeptFor("big")).toMatchObject([{ demand: { memory_mb: 2800 } }]);

  const ready: number[] = [];
  plane.afterStep = () => ready.push(plane.running("app").length);
  const held: boolean[] = [];
  node.fate = (assignment) => void held.push(assignment.held);
  const commit = await plane.commit({ ...without("shop", "big"), ...tenantFile("blog", "app", size(900, "2")) });
  expect(plane.status("app")).toMatchObject({ reason: "Started", commit });
  expect([held.includes(true), ready.includes(0)]).toEqual([false, false]);
});

test("a tightened profile applies while policy gives no answer", async () => {
  const { plane, node } = await start();
  await plane.commit(
    regoFile('twice := 1\ntwice := 2 if input.workload.metadata.name == "web"\ndeny contains "x" if twice == 3'),
  );
  await plane.commit(tenantProfile("shop", { allow_exec: false, network: { egress: "none" } }));
  expect(plane.fleet.workloads.get("web")!.versions).toMatchObject([{ confirmed: false, exec: false }]);
  expect(node.lastOrders.run.find(({ workload }) => workload === "web")!.fence!.egress).toBe("none");
});

describe("status gives the true cause", () => {
  test("of a suspended workload that is denied", async () => {
    const { plane } = await start();
    await plane.commits.suspendWorkload("web", true);
    for (const files of [denyRule("web"), {}]) {
      await plane.commit(files);
      expect(plane.status("web")).toMatchObject({
        reason: "PolicyDenied",
        message: expect.stringMatching(/^not this one/),
      });
    }
  });

  test("of a workload whose profile is removed while it cannot be pruned", async () => {
    const { plane } = await start(
      profileFile("open", { trust_level: "internal" }),
      tenantFile("shop", "x", { security_profile: "open" }),
    );
    await plane.commit({ "profiles/open.yaml": null, "workloads/shop/x.yaml": "{" });
    expect(plane.status("x")).toMatchObject({ reason: "PolicyDenied", denials: [{ rule: "unknown_profile" }] });
  });

  test("of a rollback that does not run", async () => {
    const { plane, node } = await start(tenantFile("shop", "db", DATA));
    node.fate = ({ held }) => (held ? undefined : { state: "Pending", reason: "ImagePullFailed", message: "no image" });
    await plane.commit(
      tenantFile("shop", "db", { ...DATA, env: { A: "b" }, rollout: { deadline_seconds: 10, drain_seconds: 0 } }),
    );
    await plane.pass(15);
    expect(plane.status("db")).toMatchObject({ reason: "ImagePullFailed", rollout_failure: { rolled_back: true } });
    expect(plane.status("db")!.message).toMatch(/^the rollback is not running/);
  });
});
