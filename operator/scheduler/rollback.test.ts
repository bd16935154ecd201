import { expect, test } from "vitest";
import {
  ago,
  type Case,
  instance,
  type InstanceChange,
  newInstance,
  newVersion,
  node,
  outcomeOf,
  silentNode,
  STARTING,
  version,
} from "./testing/scenario.ts";

const versions = [newVersion("v2"), version("v1")];
const old = instance("old");
const updating = (change: InstanceChange) => ({
  versions,
  instances: [old, newInstance("new", { replaces: "old", ...change })],
});
const crashed = (restarts: number) =>
  ({ ...STARTING, containerId: "container", reason: "CrashLoopBackOff", restarts }) as const;
const pullFailed = { ...STARTING, reason: "ImagePullFailed" } as const;
const startedAgo = (seconds: number) => ({ trial: { since: ago(seconds), restarts: 0 } });
const failure = {
  revision: "v2",
  commit: "commit-v2",
  reason: "CrashLoopBackOff",
  message: "",
  back_to: "v1",
} as const;

test.each<Case>([
  ["a crash fails the rollout", updating({ report: crashed(0) }), ["fail v2 back to v1: CrashLoopBackOff"]],
  [
    "a failed liveness check fails the rollout",
    updating({ report: { ready: false, reason: "Unhealthy" } }),
    ["fail v2 back to v1: Unhealthy"],
  ],
  [
    "a restart fails the rollout, though the instance is up again",
    updating({ report: { restarts: 1 }, ready_at: ago(1) }),
    ["fail v2 back to v1: CrashLoopBackOff"],
  ],
  [
    "restarts from before a resize do not count",
    updating({ report: { restarts: 3 }, ready_at: ago(1), trial: { since: ago(1), restarts: 3, resized: true } }),
    ["stop old: Replaced", "again in 9 s"],
  ],
  [
    "a failed pull is given time for more tries",
    updating({ report: pullFailed, reason_at: ago(14) }),
    ["again in 1 s"],
  ],
  [
    "a pull that fails for 15 s fails the rollout",
    updating({ report: pullFailed, reason_at: ago(15) }),
    ["fail v2 back to v1: ImagePullFailed"],
  ],
  [
    "an instance that is not ready by the deadline fails the rollout",
    updating(startedAgo(60)),
    ["fail v2 back to v1: DeadlineExceeded"],
  ],
  [
    "an unreachable node fails no rollout",
    { ...updating({ ...startedAgo(600), node: "n2" }), nodes: [node("n1"), silentNode("n2")] },
    [],
  ],
  [
    "the deadline starts again when the node reconnects",
    { ...updating(startedAgo(600)), nodes: [node("n1", { connected_at: ago(20) })] },
    ["again in 40 s"],
  ],
  [
    "a first version may restart once",
    { versions: [newVersion("v2")], instances: [newInstance("new", { report: crashed(1) })] },
    ["again in 59 s"],
  ],
  [
    "a first version that keeps crashing fails, with nothing to go back to",
    { versions: [newVersion("v2")], instances: [newInstance("new", { report: crashed(2) })] },
    ["fail v2: CrashLoopBackOff"],
  ],
  [
    "the way back is the last good version, not the last version",
    {
      versions: [newVersion("v3"), newVersion("v2"), version("v1")],
      instances: [instance("old", { revision: "v2" }), newInstance("new", { revision: "v3", report: crashed(0) })],
    },
    ["fail v3 back to v1: CrashLoopBackOff"],
  ],
  [
    "with no good version, the way back is one that still serves",
    { ...updating({ report: crashed(0) }), versions: [newVersion("v2"), newVersion("v1")] },
    ["fail v2 back to v1: CrashLoopBackOff"],
  ],
  [
    "a job is never rolled back",
    {
      versions: [newVersion("v2", { restart: "on_failure" }), version("v1")],
      instances: [newInstance("new", { report: crashed(5) })],
    },
    ["drop version v1"],
  ],
  [
    "a crash after a rollout has succeeded rolls nothing back",
    { instances: [instance("a", { report: crashed(5) })] },
    [],
  ],
])("%s", (_, scenario, expected) => {
  expect(outcomeOf(scenario)).toEqual(expected);
});

/** Two small instances of the failed version fill what one of the good version had. */
function crowdedRollback(report: InstanceChange["report"]) {
  const demand = { memory_mb: 256, cpu_millicores: 500, ports: [] };
  const rollback_room = {
    nodes: { n1: { ...demand, memory_mb: 512 } },
    amounts: { memory_mb: 512, cpu_millicores: 500, instances: 1, volume_mb: 0 },
  };
  return {
    versions: [newVersion("v2", { replicas: 2, memory_mb: 256 }), version("v1", { replicas: 2 })],
    record: { failure, rollback_room },
    nodes: [node("n1", { info: { memoryMb: 512 } })],
    instances: ["a", "b"].map((id) => newInstance(id, { demand, report })),
  };
}
const noRoom = expect.stringContaining("web waits, Unschedulable");

// After a rollout has failed.
test.each<Case>([
  [
    "the failed instance stops, and the old one was never touched",
    { ...updating({ report: crashed(0) }), record: { failure } },
    ["stop new: Replaced"],
  ],
  [
    "the old version is started again if it had already stopped",
    { versions, record: { failure }, instances: [newInstance("new", { report: crashed(0) })] },
    ["place web on n1 beside new"],
  ],
  [
    "of two failed instances in a good one's room, one makes way",
    crowdedRollback(crashed(0)),
    ["stop b: Replaced", noRoom],
  ],
  ["but none that serves", crowdedRollback({}), [noRoom]],
  ["the failed version is not tried again", { versions, record: { failure }, instances: [old] }, []],
  [
    "a new commit of the failed revision is tried",
    { versions: [newVersion("v2", {}, { commit: "later" }), version("v1")], record: { failure }, instances: [old] },
    ["place web on n1 beside old"],
  ],
  [
    "going back waits for no dependency",
    { versions: [newVersion("v2"), newVersion("v1", { depends_on: ["db"] })], record: { failure } },
    ["place web on n1"],
  ],
  [
    "going back never weakens the isolation that Git asks for",
    { versions: [newVersion("v2", {}, { classes: ["gvisor"] }), version("v1")], record: { failure } },
    ["web waits, Unschedulable: policy lists no class for both this version and the one in Git"],
  ],
  [
    "a failed first version succeeds if it comes up after all",
    {
      versions: [newVersion("v2")],
      record: { failure: { ...failure, back_to: undefined } },
      instances: [instance("a", { revision: "v2" })],
    },
    ["succeed v2"],
  ],
])("%s", (_, scenario, expected) => {
  expect(outcomeOf(scenario)).toEqual(expected);
});
