import { describe, expect, test, vi } from "vitest";
import { schedule } from "../schedule.ts";
import {
  ago,
  type Case,
  fleetOf,
  NOW,
  instance,
  type InstanceChange,
  lostNode,
  node,
  OPEN,
  outcomeOf,
  run,
  type Scenario,
  silentNode,
  STARTING,
  stray,
  SUCCEEDED,
  version,
  workload,
} from "../testing/scenario.ts";

const template = (on_demand = {}, spec = {}, revision = "v1", change = {}) =>
  version(revision, { on_demand, ...spec }, change);
const trace = { commit: "commit-v1", policyDigest: "policy", decisionId: "decision" };
const serving = (id: string, change: InstanceChange = {}) => instance(id, { run: id, trace, ...change });
const since = (seconds: number) => ({ trial: { since: ago(seconds), restarts: 0 }, reason_at: ago(seconds) });
const WARM = { ...STARTING, reason: "Warm", imageDigest: "sha256:pinned" } as const;
const warm = (id: string, change: InstanceChange = {}) => instance(id, { warm: true, trace, report: WARM, ...change });
const runs = (...ids: string[]) => ids.map((id) => run(id));
const room = (instances: number) => [node("n1", { info: { memoryMb: 512 * instances } })];

function check(cases: Case[], base: Scenario = {}) {
  test.each(cases)("%s", (_, scenario, expected) => {
    // The words of a wait are tested with placement and quotas.
    const outcome = outcomeOf({ versions: [template()], ...base, ...scenario });
    expect(outcome.map((line) => line.replace(/(waits, \w+):.*/, "$1"))).toEqual(expected);
  });
}

describe("the queue", () => {
  check([
    ["a template starts nothing by itself", {}, []],
    [
      "runs start in order, up to max_concurrent",
      { versions: [template({ max_concurrent: 2 })], runs: runs("a", "b", "c") },
      ["place web on n1 for a", "place web on n1 for b"],
    ],
    [
      "a cancelled run holds its slot until it has stopped",
      {
        versions: [template({ max_concurrent: 1 })],
        runs: runs("b"),
        instances: [serving("a", { stop: "Cancelled" })],
      },
      [],
    ],
    [
      "a run that ends hands its slot on in the same step",
      {
        versions: [template({ max_concurrent: 1 })],
        runs: runs("a", "b"),
        instances: [serving("a", { report: SUCCEEDED })],
      },
      ["end a: Completed", "stop a: Completed", "place web on n1 for b"],
    ],
    [
      "runs wait for room",
      { nodes: room(1), runs: runs("a", "b") },
      ["place web on n1 for a", "web waits, Unschedulable"],
    ],
    [
      "runs wait for quota",
      { quotas: { default: { instances: 1 } }, runs: runs("a", "b") },
      ["place web on n1 for a", "web waits, QuotaExceeded"],
    ],
    [
      "no run starts while policy gives no answer",
      { versions: [template({}, {}, "v1", { confirmed: false })], runs: runs("a") },
      ["web waits, PolicyError"],
    ],
    [
      "no run starts before its signature is verified",
      { versions: [template({}, {}, "v1", { terms: { ...OPEN, signed_by: [{ key: "k" }] } })], runs: runs("a") },
      ["web waits, VerifyingImage"],
    ],
    [
      "no run goes to an agent that is too old",
      { nodes: [node("n1", { info: { features: ["max_run_seconds"] } })], runs: runs("a") },
      ["web waits, Unschedulable"],
    ],
    [
      "nor does a job whose profile has a time limit",
      {
        nodes: [node("n1", { info: { features: [] } })],
        versions: [version("v1", { restart: "never" }, { terms: { ...OPEN, max_run_seconds: 60 } })],
      },
      ["web waits, Unschedulable"],
    ],
    [
      "a run whose parameters no longer fit fails, and holds up no other",
      { runs: [run("a", { parameters: { OLD: "x" } }), run("b")] },
      ["end a: TemplateChanged", "place web on n1 for b"],
    ],
  ]);
});

describe("turns", () => {
  const other = (name: string, tenant = "", spec = {}) => workload(name, [template({}, spec)], { tenant });
  const of = (name: string, ...ids: string[]) => ids.map((id) => run(id, { workload: name }));
  const both = { names: ["web", "zip"], runs: [...runs("a", "b", "c"), ...of("zip", "x", "y")] };
  const large = {
    otherWorkloads: [other("zip", "", { memory_mb: 1024 })],
    quotas: { default: { memory_mb: 1024 } },
    templateTurns: ["zip", "web"],
    waits: { zip: "QuotaExceeded" },
    runs: [...runs("a", "b"), ...of("zip", "x")],
    instances: [serving("a")],
  } satisfies Scenario;
  check([
    [
      "templates share short room",
      { ...both, otherWorkloads: [other("zip")], nodes: room(2) },
      ["place web on n1 for a", "place zip on n1 for x", "web waits, Unschedulable", "zip waits, Unschedulable"],
    ],
    [
      "the template that has waited longest goes first",
      { ...both, otherWorkloads: [other("zip")], nodes: room(1), templateTurns: ["zip", "web"] },
      ["place zip on n1 for x", "web waits, Unschedulable", "zip waits, Unschedulable"],
    ],
    [
      "a tenant with two templates gets no more than one with one",
      {
        names: ["web", "www", "zip"],
        otherWorkloads: [other("www"), other("zip", "shop")],
        runs: [...runs("a", "b"), ...of("www", "m", "n"), ...of("zip", "x", "y")],
        nodes: room(4),
      },
      [
        "place web on n1 for a",
        "place www on n1 for m",
        "place zip on n1 for x",
        "place zip on n1 for y",
        "web waits, Unschedulable",
        "www waits, Unschedulable",
      ],
    ],
    [
      "a service goes before its tenant's runs",
      { names: ["web", "zip"], otherWorkloads: [workload("zip", [version("v1")])], runs: runs("a"), nodes: room(1) },
      ["place zip on n1", "web waits, Unschedulable"],
    ],
    ["small runs leave the quota to a large one that has the turn", large, ["web waits, QuotaExceeded"]],
    [
      "but not to one that the quota can never hold",
      { ...large, otherWorkloads: [other("zip", "", { memory_mb: 2048 })] },
      ["place web on n1 for b"],
    ],
    [
      "nor to one that no node can take",
      { ...large, otherWorkloads: [other("zip", "", { memory_mb: 1024, node_selector: { gpu: "yes" } })] },
      ["place web on n1 for b"],
    ],
  ]);

  test("finding whose turn it is reads each template a few times, however many share the quota", () => {
    const names = (prefix: string) => Array.from({ length: 50 }, (_, n) => `${prefix}${n}`);
    const [small, huge] = [names("small"), names("huge")];
    const fleet = fleetOf({
      otherWorkloads: [
        ...small.map((name) => other(name)),
        ...huge.map((name) => other(name, "", { memory_mb: 2048 })),
      ],
      quotas: large.quotas,
      templateTurns: small,
      waits: Object.fromEntries(huge.map((name) => [name, "QuotaExceeded"])),
      runs: [...small, ...huge].flatMap((name) => of(name, `${name}-a`)),
    });
    const instancesOf = vi.spyOn(fleet, "instancesOf");
    expect(schedule(fleet, small, NOW).actions.map(({ kind }) => kind)).toContain("place");
    expect(instancesOf.mock.calls.length).toBeLessThan(20 * (small.length + huge.length));
  });
});

describe("a run that is placed", () => {
  const gone = (reason) => ({ versions: [], record: { obstacle: { reason, message: "" } } });
  const pulling = { ...STARTING, reason: "ImagePullFailed" } as const;
  check(
    [
      [
        "keeps its version when the template changes, and the next takes the new one",
        { versions: [template({}, {}, "v2"), template()], runs: runs("a", "b") },
        ["place web on n1 for b"],
      ],
      [
        "goes on when the template becomes a service",
        { versions: [version("v2"), template()], runs: runs("a", "b") },
        ["end b: TemplateChanged", "place web on n1"],
      ],
      [
        "gets its tag pinned though the template has changed",
        {
          versions: [template({}, {}, "v2"), template()],
          record: { pins: [] },
          instances: [serving("a", { ...since(1), report: { ...STARTING, imageDigest: "sha256:x" } })],
        },
        ["pin v1 to sha256:x", "again in 59 s"],
      ],
      [
        "stops when policy denies its own version",
        { versions: [template({}, {}, "v2")] },
        ["end a: PolicyDenied", "stop a: PolicyDenied"],
      ],
      [
        "stops with the queue when the template is denied",
        { ...gone("PolicyDenied"), runs: runs("a", "b") },
        ["end b: PolicyDenied", "end a: PolicyDenied", "stop a: PolicyDenied"],
      ],
      ["stops when the template is deleted", gone("Removed"), ["end a: Removed", "stop a: Removed"]],
      [
        "stops when its class is no longer listed",
        { versions: [template({}, {}, "v1", { classes: ["kata"] })] },
        ["end a: ClassNotAllowed", "stop a: ClassNotAllowed"],
      ],
      ["stops once it is cancelled", { runs: [] }, ["stop a: Cancelled"]],
      ["stays on a node that drains", { nodes: [node("n1", { mode: "draining" }), node("n2")] }, []],
      ["stays on a node that is silent", { nodes: [silentNode("n1"), node("n2")] }, []],
      [
        "fails with its node, and gets no other",
        { nodes: [lostNode("n1"), node("n2")] },
        ["end a: NodeLost", "stop a: NodeLost"],
      ],
      [
        "fails when its image has not come for a while",
        { instances: [serving("a", { ...since(15), report: pulling })] },
        ["end a: ImagePullFailed", "stop a: ImagePullFailed"],
      ],
      ["outlasts one failed pull", { instances: [serving("a", { ...since(5), report: pulling })] }, ["again in 10 s"]],
      [
        "fails if it has not started by the deadline",
        { instances: [serving("a", { ...since(60), report: STARTING })] },
        ["end a: DeadlineExceeded", "stop a: DeadlineExceeded"],
      ],
      [
        "has no deadline for its init steps",
        { instances: [serving("a", { report: { ...STARTING, reason: "Initializing" } })] },
        [],
      ],
      [
        "goes on to its end after the store was lost",
        {
          runs: [],
          instances: [],
          strays: [stray("a", { runId: "a" }), stray("b", { runId: "b", ...SUCCEEDED }), stray("c", WARM)],
        },
        ["stop stray b: Replaced", "stop stray c: Replaced"],
      ],
    ],
    { runs: runs("a"), instances: [serving("a")] },
  );
});

describe("the warm pool", () => {
  const claimed = (seconds: number, report = {}) => warm("w", { warm: undefined, run: "a", ...since(seconds), report });
  const service = (spec = {}, tenant = "shop") => ({
    names: ["zip"],
    otherWorkloads: [workload("zip", [version("v1", spec)], { tenant })],
  });
  const two = { versions: [template({ warm: 2 })], instances: [warm("v"), warm("w")] };
  check(
    [
      ["is filled", { instances: [] }, ["place web on n1 warm"]],
      ["rests when it is full", {}, []],
      ["gives each sandbox to one run", { runs: runs("a", "b") }, ["claim w for a", "place web on n1 for b"]],
      [
        "gives the one that is ready first",
        { ...two, instances: [warm("v", { ...since(1), report: STARTING }), warm("w")], runs: runs("a") },
        ["claim w for a", "again in 59 s"],
      ],
      [
        "gives none on a silent node",
        { nodes: [silentNode("n1"), node("n2")], runs: runs("a") },
        ["place web on n2 for a"],
      ],
      [
        "gives none that its node has given to a run",
        { instances: [warm("w", { report: { runId: "x" } })], runs: runs("a") },
        ["place web on n1 for a", "place web on n1 warm"],
      ],
      [
        "is not refilled while the run that emptied it starts",
        { instances: [claimed(0.5, WARM)], runs: runs("a") },
        ["again in 1.5 s"],
      ],
      ["is refilled once that has started", { instances: [claimed(0.5)], runs: runs("a") }, ["place web on n1 warm"]],
      [
        "is replaced after a new decision, and not claimed",
        { instances: [warm("w", { trace: { ...trace, decisionId: "old" } })], runs: runs("a") },
        ["stop w: TemplateChanged", "place web on n1 for a"],
      ],
      ["leaves a cordoned node", { nodes: [node("n1", { mode: "cordoned" }), node("n2")] }, ["stop w: Drained"]],
      [
        "waits before it replaces one that has failed",
        { instances: [warm("w", { ...since(4), report: { state: "Failed", reason: "SandboxFailed" } })] },
        ["again in 6 s"],
      ],
      [
        "takes only what other tenants leave",
        { ...service(), names: ["web", "zip"], instances: [], nodes: room(1) },
        ["place zip on n1", "web waits, Unschedulable"],
      ],
      [
        "gives way to another tenant, no more than needed",
        { ...two, ...service(), nodes: room(2) },
        ["stop w: GaveWay", "place zip on n1"],
      ],
      [
        "gives way as a whole to what is large",
        { ...two, ...service({ memory_mb: 1024 }), nodes: room(2) },
        ["stop w: GaveWay", "stop v: GaveWay", "place zip on n1"],
      ],
      [
        "gives up a host port that another tenant lacks, who is placed once it is free",
        {
          ...two,
          ...service({ ports: [{ container: 80, host: 20_000 }] }),
          instances: [warm("v", { demand: { memory_mb: 512, cpu_millicores: 500, ports: ["20000/tcp"] } }), warm("w")],
        },
        ["stop v: GaveWay", "zip waits, Unschedulable"],
      ],
      [
        "does not give way to what would still not fit",
        { ...two, ...service({ memory_mb: 2048 }), nodes: room(2) },
        ["zip waits, Unschedulable"],
      ],
      [
        "gives way within its quota",
        { ...two, ...service({}, ""), quotas: { default: { instances: 2 } } },
        ["stop w: GaveWay", "place zip on n1"],
      ],
      [
        "does not give way to what its quota would still refuse",
        { ...two, ...service({ memory_mb: 2048 }, ""), quotas: { default: { memory_mb: 1024 } } },
        ["zip waits, QuotaExceeded"],
      ],
      [
        "does not give a run a sandbox that has given way",
        { ...service({}, ""), names: ["web", "zip"], nodes: room(1), runs: runs("a") },
        ["stop w: GaveWay", "place zip on n1", "web waits, Unschedulable"],
      ],
    ],
    { versions: [template({ warm: 1 })], instances: [warm("w")] },
  );
});
