import { describe, expect, test } from "vitest";
import { denyRule, manifest, profileFile, regoFile, workloadFile } from "../../test/support/manifests.ts";
import { planFixture } from "./testing/plans.ts";

const { planChange } = planFixture();
const app = (spec = {}) => workloadFile("app", spec);
const internal = (spec = {}) => profileFile("internal", { trust_level: "internal", ...spec });
const OTHER = workloadFile("other");
const DENIED = { security_profile: "default", security: { privileged: true } };
const DOWNGRADE = "isolation_downgrade";
const OWN = "approved_by_own_change";

describe("changes", () => {
  test("a moved and respelt file is no change", async () => {
    const moved = {
      "workloads/app.yaml": null,
      "workloads/x/y.yml": app({ memory_mb: "64Mi" })["workloads/app.yaml"]!,
    };
    expect(await planChange(app(), moved)).toMatchObject({ changes: [], alerts: [], hold: null });
  });

  test.each([
    [{ env: { A: "1" } }, "spec.env.A", "restarts"],
    [{ files: { "/etc/a": "x" } }, "spec.files./etc/a", "restarts"],
    [{ replicas: 3 }, "spec.replicas", "scales from 1 to 3 instances"],
    [{ memory_mb: 128 }, "spec.memory_mb", "resized in place where the runtime can"],
    [
      { rollout: { min_ready_seconds: 0, deadline_seconds: 99, drain_seconds: 0 } },
      "spec.rollout.deadline_seconds",
      "nothing restarts",
    ],
    [
      { runtime_class: "kata" },
      "spec.runtime_class",
      "instances in edera-zone, gvisor or native are replaced; they stop if no node offers kata",
    ],
  ])("%j shows its field and its effect", async (spec, field, effect) => {
    expect((await planChange(app(), app(spec))).changes).toMatchObject([
      { action: "update", fields: [{ field }], effect, restart: effect === "restarts", flags: [] },
    ]);
  });

  test("a denied new workload and a denied update are shown, and are no changes", async () => {
    const plan = await planChange(app(), { ...app(DENIED), ...workloadFile("new", DENIED) });
    expect(plan.changes).toEqual([]);
    expect(plan.refused).toMatchObject([
      { name: "app", outcome: "keeps_last_version", new: true, denials: [{ rule: "privileged" }] },
      { name: "new", outcome: "not_started", new: true },
    ]);
  });

  test("a new rule stops what it denies, and one that warns shows whom it would hit", async () => {
    const warn = regoFile('warn contains "soon" if input.workload.metadata.name == "other"', "soon");
    const plan = await planChange({ ...app(), ...OTHER }, { ...denyRule("app"), ...warn });
    expect(plan).toMatchObject({
      changes: [{ name: "app", action: "stop", verdict: "denied" }],
      refused: [{ outcome: "stopped", new: true }],
      warnings: [{ name: "other", message: "soon" }],
      rule_files: ["policies/own.rego", "policies/soon.rego"],
      alerts: [],
    });
  });

  test("nothing is pruned beside a broken file, and nothing at all is done beside a broken profile", async () => {
    const gone = { "workloads/app.yaml": null, ...workloadFile("new") };
    const unpruned = await planChange({ ...app(), ...OTHER }, { ...gone, "workloads/x.yaml": "{{" });
    expect(unpruned).toMatchObject({ actions: ["create new"], refused: [{ outcome: "keeps_last_version" }] });
    const held = await planChange(app(), { ...gone, "profiles/x.yaml": "{{" });
    expect(held).toMatchObject({ actions: [], hold: { reason: "InvalidPolicy" } });
  });
});

describe("a base that is not all in force", () => {
  test.each([
    ["denied", app(DENIED)],
    ["unreadable", { "workloads/app.yaml": "{{" }],
    ["held", { ...app({ env: { A: "1" } }), "profiles/default.yaml": "{{" }],
  ])("when it is %s, the plan starts from the version that still runs", async (_, spoilt) => {
    const history = [spoilt, { "workloads/other.yaml": `# Later\n${OTHER["workloads/other.yaml"]}` }];
    const mended = profileFile("default", {});
    expect((await planChange({ ...app(), ...OTHER }, ...history, { ...app(), ...mended })).changes).toEqual([]);
    const removed = await planChange({ ...app(), ...OTHER }, ...history, { "workloads/app.yaml": null, ...mended });
    expect(removed.actions).toEqual(["stop app"]);
  });

  test("a denial that the base has too is not the change's", async () => {
    expect((await planChange(app(DENIED), OTHER)).refused).toMatchObject([{ name: "app", new: false }]);
  });

  test("a base that the brake holds is named", async () => {
    const plan = await planChange(app(), { "workloads/app.yaml": null }, OTHER);
    expect(plan.notes).toEqual([expect.stringContaining("takes it as approved")]);
  });
});

describe("an isolation downgrade", () => {
  const folder = (read_only: boolean) => ({ volumes: [{ path: "/d", host_path: "/srv", read_only }] });

  test.each([
    [{ runtime_class: "kata" }, {}, "gvisor or native becomes possible"],
    [{ runtime_class: "edera-zone" }, { runtime_class: "kata" }, "kata becomes possible"],
    [{ security_profile: "default", runtime_class: "kata" }, { runtime_class: "kata" }, "from profile default"],
    [{}, { security: { privileged: true } }, "gains privileged"],
    [{}, { security: { host_network: true } }, "network"],
    [{}, { security: { capabilities: ["NET_RAW"] } }, "NET_RAW"],
    [folder(true), folder(false), "write access"],
  ])("from %j to %j is one, and the way back is not", async (from, to, message) => {
    const plan = await planChange(app(from), app(to));
    expect(plan.changes).toMatchObject([{ flags: [DOWNGRADE] }]);
    expect(plan.alerts[0]!.message).toContain(message);
    expect((await planChange(app(to), app(from))).alerts).toEqual([]);
  });

  test.each([
    [{ trust_level: "multi_tenant", network: { peers: "any", egress: "any" } }, {}],
    [{ max_memory_mb: 64 }, { max_memory_mb: 65 }],
    [{ max_cpu_millicores: 100 }, {}],
    [{ max_disk_mb: 2048 }, {}],
    [{ allowed_images: ["ghcr.io/a"] }, { allowed_images: ["ghcr.io"] }],
    [{ paths: ["workloads/a/**"] }, { paths: ["workloads/**"] }],
    [{ allow_exec: false }, {}],
  ])("from %j to %j on an unused profile is one, and the way back is not", async (from, to) => {
    expect((await planChange(internal(from), internal(to))).alerts).toMatchObject([
      { flag: DOWNGRADE, kind: "SecurityProfile", message: expect.stringContaining(Object.keys(from)[0]!) },
    ]);
    expect((await planChange(internal(to), internal(from))).alerts).toEqual([]);
  });

  test("a lifted limit flags the profile's workloads, and restarts none", async () => {
    const plan = await planChange({ ...app(), ...internal({ max_memory_mb: 64 }) }, internal());
    expect(plan.changes).toMatchObject([{ name: "app", action: "update", restart: false, flags: [DOWNGRADE] }]);
  });

  test("a new profile is one only if it allows what no profile did", async () => {
    const base = internal({ paths: ["workloads/ours/**"] });
    const loose = await planChange(base, profileFile("new", { trust_level: "internal" }));
    expect(loose.alerts).toMatchObject([{ flag: DOWNGRADE, name: "new" }]);
    expect((await planChange(base, profileFile("new", { max_memory_mb: 64 }))).alerts).toEqual([]);
  });

  test.each([
    [regoFile('runtime_classes := ["edera-zone", "kata", "native"]', "runtime_classes"), "native becomes possible"],
    [regoFile('runtime_classes := ["kata", "edera-zone"]', "runtime_classes"), "kata is now tried before"],
    [regoFile('warn contains "x" if input.path == "x"', "host_access"), "the rule privileged no longer denies"],
  ])("Rego that loosens is one before any workload uses it (%#)", async (rego, message) => {
    const { alerts } = await planChange({}, rego);
    expect(alerts).toContainEqual(
      expect.objectContaining({ flag: DOWNGRADE, message: expect.stringContaining(message) }),
    );
  });
});

describe("exceptions", () => {
  const exception = (expires: string, workloads = ["app"], more = {}) => ({
    "profiles/x.yaml": manifest("PolicyException", "x", {
      rule: "privileged",
      workloads,
      reason: "Because",
      expires,
      ...more,
    }),
  });

  test("a new or extended one is a downgrade, and a shortened or lapsed one is not", async () => {
    const alerts = async (from: {}, to: {}) => (await planChange(from, to)).alerts.map(({ kind }) => kind);
    expect(await alerts({}, exception("2999-01-01"))).toEqual(["PolicyException"]);
    expect(await alerts(exception("2998-01-01"), exception("2999-01-01"))).toEqual(["PolicyException"]);
    expect(await alerts(exception("2999-01-01"), exception("2998-01-01", ["app", "b"]))).toEqual(["PolicyException"]);
    expect(await alerts(exception("2999-01-01"), exception("2998-01-01"))).toEqual([]);
    expect(await alerts({}, exception("2001-01-01"))).toEqual([]);
    const bound = (profile: string) => exception("2999-01-01", ["app"], { profile });
    expect(await alerts(bound("default"), exception("2999-01-01"))).toEqual(["PolicyException"]);
    expect(await alerts(bound("default"), bound("internal"))).toEqual(["PolicyException"]);
    expect(await alerts(exception("2999-01-01"), bound("default"))).toEqual([]);
  });

  test("a workload that brings its own is approved by its own change", async () => {
    const plan = await planChange({}, { ...app(DENIED), ...exception("2999-01-01") });
    expect(plan.changes).toMatchObject([{ action: "create", flags: [DOWNGRADE, OWN] }]);
    expect((await planChange(exception("2999-01-01"), app(DENIED))).changes).toMatchObject([{ flags: [DOWNGRADE] }]);
  });
});

describe("approved by its own change", () => {
  test.each([
    ["raises its limit", internal({ max_memory_mb: 64 }), { ...internal(), ...app({ memory_mb: 128 }) }],
    ["deletes the rule", denyRule("app"), { "policies/own.rego": null, ...app() }],
    ["brings its profile", {}, { ...profileFile("mine", {}), ...app({ security_profile: "mine" }) }],
    ["lists its class", internal({ trust_level: "untrusted" }), { ...internal(), ...app() }],
  ])("is a workload whose change %s", async (_, base, head) => {
    expect((await planChange(base, head)).changes[0]!.flags).toContain(OWN);
  });

  test("is not one that the base would approve too", async () => {
    const plan = await planChange({}, { ...app(), ...denyRule("other") });
    expect(plan.changes).toMatchObject([{ action: "create", flags: [] }]);
  });
});
