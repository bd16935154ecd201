import { expect, test } from "vitest";
import { Assignment, ContainerSpec, RunOrder } from "../../proto/gen/paddock/v1/agent.ts";
import { afterOrder } from "./orders.ts";
import { reconcile } from "./reconcile.ts";
import { reportOf } from "./report.ts";
import { beforeStart } from "./runs.ts";
import {
  done,
  empty,
  exited,
  facts,
  kernel,
  lastExit,
  nothing,
  NOW,
  running,
  sandbox,
  UPTIME,
  type FactsOverrides,
} from "./testing/facts.ts";

type Row = [string, FactsOverrides, string, object];

function check(_name: string, change: FactsOverrides, status: string, action: object) {
  const step = reconcile(facts(change));
  expect(`${step.state}/${step.reason}`).toBe(status);
  expect(step.action).toMatchObject(action);
}

const spec = (change: object) => ContainerSpec.create({ restart: "never", stopGraceSeconds: 3600, ...change });
const remembers = (record: object) => ({ kind: "remember", record });
const run = RunOrder.create({ id: "run-1", input: Buffer.from("in") });

const limited = (secondsAgo: number, record: object = {}, restart = "always"): FactsOverrides => ({
  assignment: { container: spec({ maxRunSeconds: 10, restart }) },
  record: { workStarted: { ...UPTIME, ms: UPTIME.ms - secondsAgo * 1000 }, ...record },
});
const condemned = { id: "c1", reason: "TimedOut", message: "", at: NOW - 100 };
const rebooted = { workStarted: { bootId: "earlier", ms: 9e9 } };

test.each<Row>([
  [
    "the limit counts from the container's start",
    limited(0, { workStarted: undefined }),
    "Pending/Starting",
    remembers({ workStarted: { ms: UPTIME.ms - 5000 } }),
  ],
  [
    "or from an init step's",
    { ...limited(0, { workStarted: undefined }), containers: [{ ...running, init: 0 }] },
    "Pending/Starting",
    remembers({ workStarted: { ms: UPTIME.ms - 5000 } }),
  ],
  [
    "but not from a probe's",
    {
      ...limited(0, { workStarted: undefined, passed: { sandboxId: "s1", kernel } }),
      containers: [{ ...running, probe: true }],
    },
    "Pending/Starting",
    { kind: "runContainer" },
  ],
  ["the loop wakes at the limit", limited(4), "Running/Started", { kind: "wait", until: NOW + 6000 }],
  [
    "a wall clock that jumps ahead stops nothing",
    { ...limited(4), now: NOW + 1e9 },
    "Running/Started",
    { kind: "wait" },
  ],
  [
    "at the limit the container is condemned",
    limited(10),
    "Running/TimedOut",
    remembers({ condemned: { reason: "TimedOut" } }),
  ],
  [
    "its grace period is cut to two seconds",
    limited(10, { condemned }),
    "Running/TimedOut",
    { kind: "stopContainer", graceSeconds: 2 },
  ],
  [
    "an agent that comes back late gives none",
    limited(60, { condemned }),
    "Running/TimedOut",
    { kind: "stopContainer", graceSeconds: 0 },
  ],
  [
    "the grace of a stop ends with the limit",
    limited(4, { stopping: true }),
    "Running/Stopping",
    { kind: "stopContainer", graceSeconds: 8 },
  ],
  [
    "so does that of an unhealthy container",
    limited(4, { condemned: { ...condemned, reason: "Unhealthy" } }),
    "Running/Unhealthy",
    { kind: "stopContainer", graceSeconds: 8 },
  ],
  [
    "exiting with 0 on the signal is no success, and nothing restarts",
    { ...limited(11, { condemned }), ...exited({}) },
    "Failed/TimedOut",
    remembers({ outcome: { reason: "TimedOut" } }),
  ],
  [
    "a job that finished just before the signal has succeeded",
    { ...limited(11, { condemned }, "never"), ...exited({ finishedAt: NOW - 200 }) },
    "Succeeded/Completed",
    { kind: "remember" },
  ],
  [
    "a back-off does not outlast the limit",
    { ...limited(9, { lastExit: { ...lastExit, restartAt: NOW + 5000 } }), ...exited({ exitCode: 1 }) },
    "Pending/CrashLoopBackOff",
    { kind: "wait", until: NOW + 1000 },
  ],
  [
    "restarts share the limit",
    { ...limited(10, { lastExit }), ...exited({ exitCode: 1 }) },
    "Failed/TimedOut",
    remembers({ outcome: { reason: "TimedOut" } }),
  ],
  [
    "after a reboot the time since the boot counts",
    { ...limited(0, rebooted), ...nothing },
    "Failed/TimedOut",
    { kind: "remember" },
  ],
  [
    "and no more than that",
    { ...limited(0, rebooted), ...nothing, uptime: { ...UPTIME, ms: 9000 } },
    "Pending/Starting",
    { kind: "runSandbox" },
  ],
])("time limit: %s", check);

const warm = { warm: true, runtimeClass: "gvisor" };
const checked = { passed: { sandboxId: "s1", kernel } };

test.each<Row>([
  ["its sandbox is made", { ...nothing, assignment: warm }, "Pending/Starting", { kind: "runSandbox" }],
  ["its kernel is checked", { ...empty, assignment: warm }, "Pending/Starting", { kind: "checkKernel" }],
  [
    "it is not warm before its fence stands",
    { ...empty, assignment: warm, record: checked, fence: { kind: "writing" } },
    "Pending/Starting",
    { kind: "wait" },
  ],
  [
    "nor before the image is there",
    { ...empty, assignment: warm, record: checked, pull: undefined },
    "Pending/PullingImage",
    { kind: "pullImage" },
  ],
  [
    "then it waits with no container",
    { ...empty, assignment: warm, record: checked },
    "Pending/Warm",
    { kind: "wait" },
  ],
  [
    "its probe is removed meanwhile",
    { containers: [{ ...running, probe: true }], assignment: warm, record: checked },
    "Pending/Warm",
    { kind: "removeProbes" },
  ],
  [
    "it leaves named volumes to others",
    { ...empty, assignment: { ...warm, container: spec({ volumes: [{ name: "data" }] }) }, record: checked },
    "Pending/Warm",
    { kind: "wait" },
  ],
  [
    "a dead one is replaced",
    { ...empty, sandboxes: [{ ...sandbox, ready: false }], assignment: warm, record: checked },
    "Pending/Starting",
    { kind: "removeSandbox" },
  ],
  [
    "a claim goes straight to the container",
    { ...empty, assignment: { runtimeClass: "gvisor", run }, record: checked },
    "Pending/Starting",
    { kind: "runContainer", sandboxId: "s1", kernel },
  ],
])("warm sandbox: %s", check);

const fed = (change: FactsOverrides, restart = "never"): FactsOverrides => ({
  assignment: { run, container: spec({ restart }) },
  ...change,
  record: { jobStarted: restart === "never" ? "c1" : undefined, inputPending: "c1", ...change.record },
});
const feed = { containerId: "c1" };

test.each<Row>([
  ["a container runs while it is fed", fed({ feed }), "Running/Started", { kind: "wait" }],
  ["it may succeed without reading all", fed({ feed, ...exited({}) }), "Succeeded/Completed", { kind: "remember" }],
  [
    "a broken stream condemns it",
    fed({ feed: { ...feed, failure: "broke" } }),
    "Running/InputLost",
    remembers({ condemned: { reason: "InputLost" } }),
  ],
  [
    "it then gets no grace",
    fed({ record: { condemned: { ...condemned, reason: "InputLost" } } }),
    "Running/InputLost",
    { kind: "stopContainer", graceSeconds: 0 },
  ],
  [
    "a success on input that an agent's exit cut short is none",
    fed(exited({})),
    "Failed/InputLost",
    { kind: "remember" },
  ],
  [
    "and is not tried again",
    fed(exited({}), "on_failure"),
    "Failed/InputLost",
    remembers({ outcome: { reason: "InputLost" } }),
  ],
  [
    "once all is delivered, an agent's exit does no harm",
    fed({ ...exited({}), record: { inputPending: undefined } }),
    "Succeeded/Completed",
    { kind: "remember" },
  ],
  [
    "nor before the container has started",
    fed({ containers: [{ ...running, state: "created", startedAt: 0 }] }),
    "Pending/Starting",
    { kind: "startContainer" },
  ],
  [
    "nothing starts until the operator has sent the input again",
    { ...empty, assignment: { run }, record: { inputMissing: true } },
    "Pending/Starting",
    { kind: "wait" },
  ],
])("input: %s", check);

const once = (message: string, change = {}): FactsOverrides => ({
  restart: "never",
  record: { jobStarted: "c1" },
  ...exited({ startedAt: 0, message, ...change }),
});
const withStep = { container: spec({ init: [{}] }) };

test.each<Row>([
  [
    "a start that was cut short before there was a process is tried again",
    once("failed to create containerd task: context canceled"),
    "Pending/StartFailed",
    remembers({ jobStarted: undefined }),
  ],
  [
    "one that was cut short later is not",
    once("failed to start containerd task: context canceled"),
    "Failed/StartFailed",
    { kind: "remember" },
  ],
  [
    "nor one whose init steps have run",
    { ...once("failed to create containerd task: context canceled"), assignment: withStep },
    "Failed/StartFailed",
    { kind: "remember" },
  ],
  [
    "an init step that is still there does not hide that the container is lost",
    { assignment: withStep, record: { jobStarted: "c2" }, ...exited({ init: 0 }) },
    "Pending/Starting",
    remembers({ outcome: expect.objectContaining({ state: "Failed", reason: "Exited" }) }),
  ],
  [
    "after its init step the container starts",
    { assignment: withStep, record: { jobStarted: "c1" }, ...exited({ init: 0 }) },
    "Pending/Starting",
    { kind: "runContainer", step: 1 },
  ],
])("restart never: %s", check);

const finished = (record: object, change: FactsOverrides = {}): FactsOverrides => ({
  ...exited({}),
  assignment: { run },
  othersStarting: true,
  record: { outcome: done, lastExit: { ...lastExit, finishedAt: NOW - 1000 }, ...record },
  ...change,
});
const staying = { kind: "wait", until: NOW + 29_000, orStartsEnd: true };
const removal = { kind: "removeSandbox" };

test.each<Row>([
  ["it stays while others start", finished({}), "Succeeded/Completed", staying],
  ["also after the stop", finished({ stopping: true }), "Succeeded/Stopping", staying],
  ["it goes once none does", finished({}, { othersStarting: false }), "Succeeded/Completed", removal],
  ["or after half a minute", finished({}, { now: NOW + 29_000 }), "Succeeded/Completed", removal],
  ["or at a denial", finished({ stopping: true, denied: true }), "Succeeded/Stopping", removal],
])("a finished run's sandbox: %s", check);

test("the disk hears of a start first only where a second start or a lost input would matter", () => {
  const before = (change: FactsOverrides, isInitStep = false) => beforeStart(facts(change).record, "c1", isInitStep);
  expect(before({})).toBeUndefined();
  expect(before({ restart: "never" })).toEqual({ jobStarted: "c1" });
  expect(before({ restart: "on_failure", assignment: { run } })).toEqual({ inputPending: "c1" });
  expect(before({ restart: "never", assignment: { run } }, true)).toEqual({ jobStarted: "c1" });
});

test("the first run to claim a warm instance is its only one", () => {
  const before = facts({ assignment: { warm: true } });
  const order = (change: object) => Assignment.create({ ...before.record.assignment, warm: undefined, ...change });
  const trace = { commit: "later", policyDigest: "", decisionId: "" };
  const claimed = afterOrder(before.record, order({ run, trace }), UPTIME);
  expect(claimed.assignment).toMatchObject({ warm: undefined, run, trace });
  expect(reportOf({ ...before, record: claimed }, reconcile(before)).runId).toBe("run-1");

  expect(afterOrder(claimed, order({ warm: true }), UPTIME)).toEqual(claimed);
  const restarted = { ...claimed, inputMissing: true };
  expect(afterOrder(restarted, order({ run: { id: "run-2" } }), UPTIME)).toEqual(restarted);
  expect(afterOrder(restarted, order({ run }), UPTIME)).toEqual(claimed);
});

test("an instance that was never warm cannot be claimed, and a warm one is not freed by an order with no run", () => {
  const [service, pooled] = [facts({}).record, facts({ assignment: { warm: true } }).record];
  expect(afterOrder(service, { ...service.assignment!, run }, UPTIME)).toEqual(service);
  expect(afterOrder(pooled, service.assignment!, UPTIME)).toEqual(pooled);
});
