import { expect, test } from "vitest";
import {
  type Case,
  instance,
  lostNode,
  newVersion,
  node,
  outcomeOf,
  STARTING,
  version,
  volume,
  workload,
} from "./testing/scenario.ts";
import { MAX_PLACED_VOLUMES } from "./volume-counts.ts";

const data = { name: "data", path: "/data" };
const spec = { volumes: [data] };
const base = { versions: [version("v1", spec)], nodes: [node("n1"), node("n2")], volumes: [volume()] };
const inFolder = (folder: string) => [version("v1", spec, { path: `${folder}/web.yaml` })];
const running = [instance("a")];
const removed = { versions: [], record: { obstacle: { reason: "Removed", message: "" } as const } };
const unavailable = (why: string) => [`web waits, VolumeUnavailable: the volume ${why}`];
const afresh = (id: string) => `"paddock volume delete ${id}" starts it afresh`;

test.each<Case>([
  [
    "the first placement claims the volume on its node",
    { ...base, volumes: [] },
    ["place web on n1", "volume web/data on n1 in workloads/shop"],
  ],
  ["an instance goes where its volume is", { ...base, volumes: [volume({ node: "n2" })] }, ["place web on n2"]],
  [
    "an added volume is claimed beside the first",
    {
      ...base,
      versions: [version("v1", { volumes: [data, { name: "logs", path: "/logs" }] })],
      volumes: [volume({ node: "n2" })],
    },
    ["place web on n2", "volume web/logs on n2 in workloads/shop"],
  ],
  [
    "a workload waits for room on its volume's node",
    { ...base, nodes: [node("n1", { usage: { memory_mb: 4000 } }), node("n2")] },
    ["web waits, Unschedulable: 2 nodes: 1 does not have its volume, which is on n1, 1 lacks 512 MiB"],
  ],
  [
    "a volume that is no longer mounted ties nothing",
    { ...base, versions: [version("v1")], volumes: [volume({ node: "n2" })] },
    ["place web on n1"],
  ],
  [
    "two revisions never have a volume at once",
    { ...base, versions: [newVersion("v2", spec), version("v1", spec)], instances: running },
    ["place web on n1 after a"],
  ],
  [
    "a new instance waits for one that is still stopping",
    { ...base, instances: [instance("a", { stop: "Replaced" })] },
    ["place web on n1 after a"],
  ],
  [
    "a drain does not move a workload from its volume",
    { ...base, nodes: [node("n1", { mode: "draining" }), node("n2")], instances: running },
    [],
  ],
  [
    "a lost node's workload does not start elsewhere without its data",
    { ...base, nodes: [lostNode("n1"), node("n2")], instances: running },
    [],
  ],
  [
    "a volume on a removed node keeps its workload waiting",
    { ...base, nodes: [node("n2")] },
    unavailable(`web/data is on n1, which was removed; ${afresh("web/data")}`),
  ],
  [
    "a volume that is being deleted is not mounted",
    { ...base, volumes: [volume({ deleting: true })] },
    unavailable("web/data is being deleted"),
  ],
  [
    "volumes on two nodes keep their workload waiting",
    {
      ...base,
      versions: [version("v1", { volumes: [data, { name: "logs", path: "/logs" }] })],
      volumes: [volume(), volume({ id: "web/logs", node: "n2" })],
    },
    unavailable(`web/logs is on n2, and its other volumes are not; ${afresh("web/logs")}`),
  ],
  [
    "a claim is kept while its instance starts",
    { ...base, volumes: [volume({ made: false })], instances: [instance("a", { report: STARTING })] },
    [],
  ],
  [
    "a claim that never became a volume is freed",
    { ...base, volumes: [volume({ made: false })] },
    ["drop volume web/data"],
  ],
  [
    "a volume follows its workload's file to another folder",
    { ...base, versions: inFolder("workloads/store"), instances: running },
    ["volume web/data on n1 in workloads/store"],
  ],
  [
    "a removed workload's volume is orphaned before its record goes",
    { ...base, ...removed },
    ["volume web/data on n1 orphaned from workloads/shop"],
  ],
  [
    "an orphaned volume outlives its workload's record",
    { ...base, ...removed, volumes: [volume({ orphaned: true })] },
    ["drop workload web"],
  ],
  [
    "a workload that returns to its folder gets its volume back",
    { ...base, volumes: [volume({ orphaned: true })] },
    ["volume web/data on n1 in workloads/shop"],
  ],
  [
    "a workload of the same name in another folder does not get the data",
    { ...base, versions: inFolder("workloads/other"), volumes: [volume({ orphaned: true })] },
    unavailable(`web/data was left by a workload in workloads/shop; ${afresh("web/data")}`),
  ],
])("%s", (_, scenario, expected) => {
  expect(outcomeOf(scenario)).toEqual(expected);
});

const leftOver = (length: number) =>
  Array.from({ length }, (_, n) => volume({ id: `old${n}/data`, workload: `old${n}`, orphaned: true }));

test("a node is given no more volumes than it may report", () => {
  const both = { names: ["web", "zip"], otherWorkloads: [workload("zip", [version("v1", spec)])], nodes: [node("n1")] };
  expect(outcomeOf({ ...base, ...both, volumes: leftOver(MAX_PLACED_VOLUMES - 1) })).toEqual([
    "place web on n1",
    "volume web/data on n1 in workloads/shop",
    "zip waits, Unschedulable: 1 node: 1 has no room for more named volumes, of which a node takes 9000",
  ]);
});

test("a node that takes no more volumes still takes an instance whose volume it has", () => {
  expect(outcomeOf({ ...base, volumes: [...leftOver(MAX_PLACED_VOLUMES), volume()] })).toEqual(["place web on n1"]);
});
