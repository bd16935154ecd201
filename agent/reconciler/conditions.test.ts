import { expect, test } from "vitest";
import { classNamed } from "../../model/classes.ts";
import { Assignment } from "../../proto/gen/paddock/v1/agent.ts";
import { newRecord } from "./facts.ts";
import { afterLeaseRenewal, leaseState } from "./lease.ts";
import { afterOrder } from "./orders.ts";
import { reconcile } from "./reconcile.ts";
import { empty, facts, nothing, NOW, running, UPTIME, type FactsOverrides } from "./testing/facts.ts";

const wait = { kind: "wait" };
const start = { kind: "runContainer" };
const condemn = (reason: string) => ({ kind: "remember", record: { condemned: { id: "c1", reason } } });
const leased = (leftMs: number, change = {}, record = {}): FactsOverrides => ({
  assignment: { leaseSeconds: 30 },
  record: { lease: { bootId: UPTIME.bootId, untilMs: UPTIME.ms + leftMs, granted: true, ...change }, ...record },
});
const scored = (score: number | undefined, change = {}): FactsOverrides => ({
  assignment: { minIsolationScore: 60, stopBelowMin: true },
  record: {
    assessment: { sandboxId: "s1", isolation: { score, findings: [], assessedAt: "" }, triedAt: NOW, ...change },
  },
});
const absent = { kind: "absent", cause: "no nft" } as const;
const cutOff = { condemned: { id: "c1", reason: "LeaseExpired", message: "", at: NOW } };
const added = { ...classNamed("kata")!, name: "firecracker" };

test.each<[string, FactsOverrides, string, object]>([
  ["a container waits for its fence", { ...empty, fence: { kind: "writing" } }, "Pending/Starting", wait],
  ["one that needs none is created meanwhile", { ...empty, fence: { kind: "joining" } }, "Pending/Starting", start],
  [
    "but it is not started",
    { containers: [{ ...running, state: "created" }], fence: { kind: "joining" } },
    "Pending/Starting",
    wait,
  ],
  ["no container is made without its fence", { ...empty, fence: absent }, "Pending/NoFence", wait],
  ["nor with one in doubt", { ...empty, fence: { ...absent, kind: "doubtful" } }, "Pending/NoFence", wait],
  ["a fence in doubt stops nothing", { fence: { ...absent, kind: "doubtful" } }, "Running/Started", wait],
  ["nor does one that is being changed", { fence: { kind: "writing" } }, "Running/Started", wait],
  ["a container known to have no fence is stopped", { fence: absent }, "Running/NoFence", condemn("NoFence")],

  ["a live lease starts a container", { ...empty, ...leased(1) }, "Pending/Starting", start],
  ["one not yet granted makes no sandbox", { ...nothing, ...leased(1, { granted: false }) }, "Pending/Starting", wait],
  ["and stops no adopted container", leased(1, { granted: false }), "Running/Started", wait],
  ["an expired lease starts nothing", { ...empty, ...leased(0) }, "Pending/LeaseExpired", wait],
  ["a lease does not outlive a reboot", { ...nothing, ...leased(9, { bootId: "old" }) }, "Pending/LeaseExpired", wait],
  [
    "the wall clock does not lengthen a lease",
    { ...leased(0), now: 0 },
    "Running/LeaseExpired",
    condemn("LeaseExpired"),
  ],
  ["the grace counts from the lease's end", leased(-20_000, {}, cutOff), "Running/LeaseExpired", { graceSeconds: 10 }],

  ["a score at the minimum starts a container", { ...empty, ...scored(60) }, "Pending/Starting", start],
  [
    "another sandbox's score does not",
    { ...empty, ...scored(90, { sandboxId: "s0" }) },
    "Pending/Starting",
    { kind: "assess" },
  ],
  [
    "a low score is tried again slowly",
    { ...empty, ...scored(59) },
    "Pending/LowIsolationScore",
    { until: NOW + 600_000 },
  ],
  ["no score starts nothing", { ...empty, ...scored(undefined) }, "Pending/LowIsolationScore", { until: NOW + 60_000 }],
  ["a due retry is made", { ...empty, ...scored(59, { triedAt: 0 }) }, "Pending/LowIsolationScore", { kind: "assess" }],
  ["but only once", { ...empty, ...scored(59, { triedAt: 0 }), assessing: true }, "Pending/LowIsolationScore", wait],
  ["a low score stops a container", scored(0), "Running/LowIsolationScore", condemn("LowIsolationScore")],
  ["no score stops nothing", scored(undefined), "Running/Started", wait],
  [
    "a minimum that only warns holds up nothing",
    { ...empty, assignment: { minIsolationScore: 60 } },
    "Pending/Starting",
    start,
  ],

  ["an added class must show its evidence", { ...empty, offered: added }, "Pending/Starting", { kind: "checkKernel" }],
])("%s", (_name, change, status, action) => {
  const step = reconcile(facts(change));
  expect(`${step.state}/${step.reason}`).toBe(status);
  expect(step.action).toMatchObject(action);
});

test("a lease needs both an assignment and word from the operator, and counts from when the node was heard", () => {
  const singleton = Assignment.create({ leaseSeconds: 30 });
  const at = (seconds: number) => ({ bootId: "boot", ms: seconds * 1000 });
  const asked = afterOrder(newRecord("db-0123456789"), singleton, at(100));
  expect(leaseState(afterLeaseRenewal(asked, 60_000, at(101)), at(101))).toBe("awaited");
  expect(leaseState(afterLeaseRenewal(asked, 131_000, at(131)), at(131))).toBe("expired");

  const live = afterLeaseRenewal(asked, 90_000, at(101));
  expect([119, 120].map((seconds) => leaseState(live, at(seconds)))).toEqual(["live", "expired"]);
  expect(afterOrder(live, singleton, at(119)).lease).toEqual(live.lease);
  expect(afterLeaseRenewal(live, 80_000, at(102))).toBe(live);
  expect(afterLeaseRenewal(live, 119_000, at(120))).toBe(live);
  expect(leaseState(afterLeaseRenewal(afterOrder(live, singleton, at(200)), 200_000, at(201)), at(201))).toBe("live");
});
