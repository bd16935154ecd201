import fc from "fast-check";
import { expect, test } from "vitest";
import { reconcile } from "./reconcile.ts";
import {
  DIGEST,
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
  type FactsOverrides,
} from "./testing/facts.ts";

const zone: FactsOverrides = { containers: [], assignment: { runtimeClass: "edera-zone" } };
const probe = { ...running, id: "probe", probe: true };
const checked = (agoMs: number) => ({ ...kernel, checkedAt: new Date(NOW - agoMs).toISOString() });
const spent: FactsOverrides = { ...zone, containers: [probe], record: { passed: { sandboxId: "s1", kernel } } };
const pulling: FactsOverrides = { pull: { wanted: DIGEST, running: true } };
const failed = { reason: "SandboxFailed", message: "no", count: 2, at: NOW } as const;
const wait = { kind: "wait" };

test.each<[string, FactsOverrides, string, object]>([
  ["a running container is left alone", {}, "Running/Started", wait],
  ["a running container needs no image", { pull: undefined }, "Running/Started", wait],
  ["a running container outlives its class's offer", { offered: undefined }, "Running/Started", wait],
  [
    "a running container outlives its sandbox's first process",
    { sandboxes: [{ ...sandbox, ready: false }] },
    "Running/Started",
    wait,
  ],
  [
    "an adopted container's attempt is remembered",
    { record: { nextAttempt: 0 } },
    "Running/Started",
    { record: { nextAttempt: 1 } },
  ],
  [
    "a second sandbox is removed",
    { sandboxes: [{ ...sandbox, id: "s0" }, sandbox] },
    "Running/Started",
    { kind: "removeSandbox", sandboxId: "s0" },
  ],
  ["a silent runtime changes nothing", { runtimeError: "down" }, "Running/RuntimeUnavailable", wait],

  ["a new instance begins its pull", { ...nothing, pull: undefined }, "Pending/PullingImage", { kind: "pullImage" }],
  ["the sandbox is made during the pull", { ...nothing, ...pulling }, "Pending/PullingImage", { kind: "runSandbox" }],
  ["the container waits for the pull", { ...empty, ...pulling }, "Pending/PullingImage", wait],
  [
    "the container waits for the pinned digest",
    { ...empty, assignment: { imageDigest: "" } },
    "Pending/Starting",
    wait,
  ],
  [
    "another digest than the tag gave is pulled",
    { ...empty, pull: { wanted: "", running: false, digest: "sha256:bbbb" } },
    "Pending/PullingImage",
    { kind: "pullImage" },
  ],
  [
    "the digest that the tag gave is not pulled again",
    { ...empty, pull: { wanted: "", running: false, digest: DIGEST } },
    "Pending/Starting",
    { kind: "runContainer" },
  ],
  [
    "a failed pull backs off",
    { ...empty, pull: { wanted: DIGEST, running: false, failure: { ...failed, reason: "ImagePullFailed" } } },
    "Pending/ImagePullFailed",
    { until: NOW + 4000 },
  ],
  ["a held instance makes no sandbox", { ...nothing, assignment: { held: true } }, "Pending/Prepared", wait],
  [
    "a class that is not offered starts nothing",
    { ...nothing, offered: undefined },
    "Pending/RuntimeUnavailable",
    wait,
  ],
  [
    "a failed sandbox backs off",
    { ...nothing, failure: { ...failed, action: "runSandbox" } },
    "Pending/SandboxFailed",
    { until: NOW + 1000 },
  ],
  [
    "a sandbox that came after all is used at once",
    { ...empty, failure: { ...failed, action: "runSandbox" } },
    "Pending/Starting",
    { kind: "runContainer" },
  ],
  [
    "a created container is started",
    { containers: [{ ...running, state: "created" }] },
    "Pending/Starting",
    { kind: "startContainer" },
  ],
  ["a vanished container gets the next attempt", empty, "Pending/Starting", { kind: "runContainer", attempt: 1 }],
  [
    "a dead sandbox is removed",
    { ...empty, sandboxes: [{ ...sandbox, ready: false }] },
    "Pending/Starting",
    { kind: "removeSandbox" },
  ],
  [
    "a container of unknown state is stopped before another starts",
    { containers: [{ ...running, state: "unknown" }] },
    "Pending/Starting",
    { kind: "stopContainer" },
  ],

  ["an isolated sandbox is checked first", zone, "Pending/Starting", { kind: "checkKernel", sandboxId: "s1" }],
  ["the check waits for its own image", { ...zone, ...pulling }, "Pending/PullingImage", wait],
  [
    "the check waits for neither the workload's image nor the fence",
    { ...zone, fence: { kind: "writing" }, pull: { wanted: DIGEST, running: true, hasProbeImage: true } },
    "Pending/PullingImage",
    { kind: "checkKernel" },
  ],
  [
    "a sandbox that passed still waits for its fence",
    { ...zone, fence: { kind: "writing" }, record: { passed: { sandboxId: "s1", kernel } } },
    "Pending/Starting",
    wait,
  ],
  [
    "a sandbox that passed still waits for its image",
    { ...zone, ...pulling, record: { passed: { sandboxId: "s1", kernel } } },
    "Pending/PullingImage",
    wait,
  ],
  [
    "a sandbox that passed gets its container",
    { ...zone, record: { passed: { sandboxId: "s1", kernel } } },
    "Pending/Starting",
    { kind: "runContainer", kernel },
  ],
  [
    "an earlier sandbox's evidence is dropped",
    { ...zone, record: { passed: { sandboxId: "s0", kernel } } },
    "Pending/Starting",
    { record: { passed: undefined } },
  ],
  [
    "a probe that was left behind is removed",
    { ...zone, containers: [{ ...running, probe: true }] },
    "Pending/Starting",
    { kind: "removeProbes" },
  ],
  [
    "a probe that is still being removed does not hold up the next check",
    { ...zone, containers: [probe], probeRemoval: { running: true } },
    "Pending/Starting",
    { kind: "checkKernel" },
  ],
  [
    "nor does one that could not be removed",
    { ...zone, containers: [probe], probeRemoval: { running: false, failure: { count: 2, at: NOW } } },
    "Pending/Starting",
    { kind: "checkKernel" },
  ],
  [
    "a sandbox that has collected three probes and has not passed is given up",
    { ...zone, containers: ["a", "b", "c"].map((id) => ({ ...probe, id })), probeRemoval: { running: true } },
    "Pending/Starting",
    { kind: "removeSandbox", sandboxId: "s1" },
  ],
  [
    "the removal of a probe is tried again after a back-off",
    { ...spent, containers: [running, probe], probeRemoval: { running: false, failure: { count: 2, at: NOW } } },
    "Running/Started",
    { kind: "wait", until: NOW + 1000 },
  ],
  ["a probe that has passed does not hold up the start", spent, "Pending/Starting", { kind: "runContainer", kernel }],
  [
    "a probe that has passed stays while the start waits",
    { ...spent, fence: { kind: "writing" } },
    "Pending/Starting",
    wait,
  ],
  [
    "a probe that has passed is removed in the end, however busy the runtime is",
    { ...spent, containers: [running, probe], othersStarting: true },
    "Running/Started",
    { kind: "removeProbes", containerIds: ["probe"] },
  ],
  [
    "a probe lets other starts go first",
    {
      containers: [running, probe],
      record: { passed: { sandboxId: "s1", kernel: checked(4000) } },
      othersStarting: true,
    },
    "Running/Started",
    { kind: "wait", until: NOW + 26_000, orStartsEnd: true },
  ],
  [
    "a probe that has only just passed lets its workload begin",
    { containers: [running, probe], record: { passed: { sandboxId: "s1", kernel: checked(50) } } },
    "Running/Started",
    { kind: "wait", until: NOW + 950 },
  ],
  [
    "a probe that passed a second ago is removed if nothing else starts",
    { containers: [running, probe], record: { passed: { sandboxId: "s1", kernel: checked(1000) } } },
    "Running/Started",
    { kind: "removeProbes", containerIds: ["probe"] },
  ],
  [
    "a refused instance is not tried again",
    { ...nothing, record: { outcome: { state: "Pending", reason: "SharedKernel", message: "" } } },
    "Pending/SharedKernel",
    wait,
  ],

  [
    "a first crash waits a second",
    exited({ exitCode: 1 }),
    "Pending/CrashLoopBackOff",
    { record: { lastExit: { restartAt: NOW + 1000 } } },
  ],
  [
    "each crash doubles the wait",
    { ...exited({ id: "c2" }), record: { lastExit } },
    "Pending/CrashLoopBackOff",
    { record: { lastExit: { restartAt: NOW + 8000 } } },
  ],
  [
    "a stable run resets the wait",
    { ...exited({ id: "c2", startedAt: NOW - 60_000 }), record: { lastExit } },
    "Pending/CrashLoopBackOff",
    { record: { lastExit: { restartAt: NOW } } },
  ],
  [
    "the back-off is waited for",
    { ...exited({}), record: { lastExit }, now: NOW - 1 },
    "Pending/CrashLoopBackOff",
    { until: NOW },
  ],
  [
    "the back-off ends",
    { ...exited({}), record: { lastExit } },
    "Pending/Starting",
    { kind: "runContainer", attempt: 1 },
  ],
  [
    "a clock set back does not stretch the back-off",
    { ...exited({}), record: { lastExit }, now: 0 },
    "Pending/Starting",
    { kind: "runContainer" },
  ],
  [
    "on_failure restarts a failure",
    { ...exited({ exitCode: 1 }), restart: "on_failure" },
    "Pending/CrashLoopBackOff",
    { kind: "remember" },
  ],
  [
    "on_failure ends with a success",
    { ...exited({}), restart: "on_failure" },
    "Succeeded/Completed",
    { kind: "remember" },
  ],
  [
    "never ends with a failure",
    { ...exited({ exitCode: 1 }), restart: "never" },
    "Failed/Exited",
    { kind: "remember" },
  ],
  [
    "a job whose start was cut short has not failed",
    { ...exited({ startedAt: 0, exitCode: 128, message: "failed to create shim task: killed" }), restart: "never" },
    "Pending/StartFailed",
    { kind: "remember" },
  ],
  [
    "a job whose start the runtime refused has failed",
    { ...exited({ startedAt: 0, message: "no" }), restart: "never", failure: { ...failed, action: "runContainer" } },
    "Failed/StartFailed",
    { kind: "remember" },
  ],
  [
    "a job that twice did not start has failed",
    { ...exited({ id: "c2", startedAt: 0 }), restart: "never", record: { lastExit: { ...lastExit, startedAt: 0 } } },
    "Failed/StartFailed",
    { kind: "remember" },
  ],
  [
    "a finished job frees its sandbox",
    { ...exited({}), record: { outcome: done } },
    "Succeeded/Completed",
    { kind: "removeSandbox" },
  ],
  [
    "a finished job keeps its sandbox until the disk knows",
    { ...exited({}), record: { outcome: done }, saved: false },
    "Succeeded/Completed",
    wait,
  ],
  ["a finished job is not run again", { ...nothing, record: { outcome: done } }, "Succeeded/Completed", wait],
  [
    "a job is not called Running before its start is remembered",
    { restart: "never" },
    "Pending/Starting",
    { kind: "remember", record: expect.objectContaining({ jobStarted: expect.any(String) }) },
  ],
  [
    "a job that had started and left no trace is not run again, and is called failed only once that is remembered",
    { ...nothing, restart: "never", record: { jobStarted: "c1" } },
    "Pending/Starting",
    { kind: "remember", record: expect.objectContaining({ outcome: expect.objectContaining({ state: "Failed" }) }) },
  ],
  [
    "a job is not called lost where the agent cannot look for it",
    { ...nothing, restart: "never", record: { jobStarted: "c1" }, offered: undefined },
    "Pending/RuntimeUnavailable",
    wait,
  ],

  ["a stray is left running", { record: { assignment: undefined } }, "Running/Started", wait],
  [
    "a stray that vanished is forgotten",
    { ...nothing, record: { assignment: undefined } },
    "Pending/Starting",
    { kind: "forget" },
  ],
  [
    "a stop gives the grace period first",
    { record: { stopping: true } },
    "Running/Stopping",
    { kind: "stopContainer", graceSeconds: 30 },
  ],
  [
    "a stop then removes the sandbox",
    { ...exited({}), record: { stopping: true } },
    "Pending/Stopping",
    { kind: "removeSandbox" },
  ],
  ["a stop ends by forgetting", { ...nothing, record: { stopping: true } }, "Pending/Stopping", { kind: "forget" }],
  [
    "a stop does not end while the runtime is silent",
    { ...nothing, record: { stopping: true }, runtimeError: "down" },
    "Pending/RuntimeUnavailable",
    wait,
  ],
])("%s", (_name, change, status, action) => {
  const step = reconcile(facts(change));
  expect(`${step.state}/${step.reason}`).toBe(status);
  expect(step.action).toMatchObject(action);
});

test("no workload's container is made or started in an isolated sandbox that has not itself passed", () => {
  const sandboxId = fc.constantFrom("s1", "s2");
  const situations = fc.record({
    runtimeClass: fc.constantFrom("edera-zone", "kata", "gvisor"),
    passedIn: fc.option(sandboxId),
    ready: fc.uniqueArray(fc.record({ id: sandboxId, ready: fc.boolean() }), { selector: ({ id }) => id }),
    container: fc.option(fc.record({ probe: fc.boolean(), state: fc.constantFrom("created", "exited", "running") }), {
      freq: 2,
    }),
  });
  let starts = 0;
  const property = fc.property(situations, ({ runtimeClass, passedIn, ready, container }) => {
    const sandboxes = ready.map((change) => ({ ...sandbox, ...change }));
    const containers = container && sandboxes[0] ? [{ ...running, ...container, sandboxId: sandboxes[0].id }] : [];
    const record = { lastExit, passed: passedIn ? { sandboxId: passedIn, kernel } : undefined };
    const { action } = reconcile(facts({ assignment: { runtimeClass }, record, sandboxes, containers }));
    if (action.kind !== "runContainer" && action.kind !== "startContainer") return true;
    starts++;
    return (action.kind === "runContainer" ? action.sandboxId : containers[0]!.sandboxId) === passedIn;
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
  expect(starts).toBeGreaterThan(10);
});
