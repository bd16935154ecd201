import { expect, test } from "vitest";
import { workloadSchema } from "../../../model/resources.ts";
import { readFiles, workloadYaml } from "../../../test/support/trees.ts";
import { revisionHashesOf } from "../judge/revision.ts";
import { resolveParameters } from "./parameters.ts";

const read = (spec: string) => readFiles({ "workloads/a.yaml": workloadYaml(spec) });
const declaring = (parameters: string) => `on_demand: {parameters: {${parameters}}}`;

async function workloadOf(spec: string) {
  const config = await read(spec);
  expect(config.messages).toEqual([]);
  return [...config.workloads.values()][0]!.resource;
}

test.each([
  ["max_run_seconds: 60", "a service has no time limit"],
  ["restart: never\nmax_run_seconds: 0", "out of range"],
  ["on_demand: {}\nrestart: always", "spec.restart: a run must end"],
  ["on_demand: {}\nreplicas: 2", "spec.replicas: a template has runs and no replicas"],
  ['schedule: "0 3 * * *"\nreplicas: 1', "spec.replicas: a template has runs and no replicas"],
  ["on_demand: {}\nsingleton: true", "cannot be a singleton"],
  ["on_demand: false", "remove the key"],
  ["on_demand: {max_concurrent: 0}", "out of range"],
  ["on_demand: {max_concurent: 2}", 'did you mean "max_concurrent"'],
  ["on_demand: {}\nvolumes: [{name: a, path: /a}]", "a named volume serves one run at a time"],
  ["on_demand: {max_concurrent: 1, warm: 1}\nvolumes: [{name: a, path: /a}]", "cannot share a named volume"],
  ["on_demand: {max_concurrent: 2}\nports: [{container: 80, host: 80}]", "a fixed host port serves one run"],
  ["on_demand: {parameters: [A]}", "write them as"],
  [declaring("A: yes"), "write a parameter as"],
  [declaring("A=B: {}"), "with a name of letters"],
  [declaring("A: {requird: true}"), "requird"],
  [declaring("PADDOCK_RUN: {}"), "reserved"],
  [declaring("__proto__: {}"), "__proto__"],
  [`${declaring("A: {}")}\nenv: {A: b}`, "spec.env sets this variable too"],
  [`${declaring("A: {}")}\ninit: [{command: x, env: {A: b}}]`, "spec.init sets this variable too"],
  [declaring("A: {required: true, default: x}"), "has no default"],
  [declaring('A: {pattern: "[1-3]", default: "12"}'), "A.default: it must match [1-3] as a whole"],
  [declaring('A: {pattern: "(?=a)b"}'), "RE2 syntax"],
  [declaring('A: {pattern: "a)|(b"}'), "RE2 syntax"],
  [declaring('A: {pattern: ".{1,1000}.{1,1000}"}'), "too large together"],
  [declaring('A: {pattern: "(ab[)]c){300}"}'), "too large together"],
  [declaring("A: {pattern: '(abc\\Q)\\E){300}'}"), "too large together"],
  [declaring('A: {pattern: "(a{40}){40}"}'), "too large together"],
  [declaring('A: {pattern: "a{600}"}, B: {pattern: "a{600,}"}'), "B.pattern: the template's patterns are too large"],
  [declaring(`A: {pattern: '[${"\\pL".repeat(70)}]'}`), "too large together"],
  [declaring("A: {pattern: '(?i)[B-\\x{1E942}]'}"), "only ASCII"],
])("%j is refused", async (spec, cause) => {
  expect((await read(spec)).messages).toEqual([expect.stringContaining(cause)]);
});

test("nothing can depend on a template", async () => {
  const { messages } = await readFiles({
    "workloads/a.yaml": workloadYaml("depends_on: [task]"),
    "workloads/b.yaml": workloadYaml("on_demand: {}", "task"),
  });
  expect(messages).toEqual([expect.stringContaining('"task" is a template')]);
});

test.each(["on_demand:", "on_demand: {}", "on_demand: true"])("%j is a job with no replicas", async (spec) => {
  const workload = await workloadOf(spec);
  const on_demand = { parameters: {}, max_concurrent: 10, warm: 0 };
  expect(workload.spec).toMatchObject({ restart: "never", replicas: 0, on_demand });
  expect(workloadSchema.parse(workload)).toEqual(workload);
});

test("when and how often a template runs is no part of its revision", async () => {
  const [plain, busy] = [
    await workloadOf("on_demand: {}"),
    await workloadOf('on_demand: {warm: 3}\nschedule: "0 3 * * *"'),
  ];
  expect(revisionHashesOf(busy)).toEqual(revisionHashesOf(plain));
});

const DECLARED = declaring(
  'TASK: {required: true}, LEVEL: {default: "1", pattern: "[1-3]|max"}, SLOW: {pattern: "(a+)+b"}',
);

test.each([
  [{ TASK: "" }, { TASK: "", LEVEL: "1" }],
  [
    { TASK: "$(id) ${HOME}\n", LEVEL: "max" },
    { TASK: "$(id) ${HOME}\n", LEVEL: "max" },
  ],
  [{}, "TASK is required"],
  [{ TASK: "a", LEVEL: "1max" }, "LEVEL must match"],
  [{ TASK: "a", LEVEL: "1\n" }, "LEVEL must match"],
  [{ TASK: "a", SLOW: "a".repeat(1000) }, "SLOW must match"],
  [{ TASK: "a", SLOW: "a".repeat(1025) }, "at most 1024 bytes"],
  [{ TASK: "a\0b" }, "no NUL"],
  [{ TASK: "\ud800" }, "surrogate"],
  [{ TASK: "é".repeat(20_000) }, "more than 32768 bytes"],
  [{ task: "a" }, 'did you mean "TASK"'],
  [{ TASK: "a", constructor: "x" }, 'no parameter "constructor"'],
])("parameters, case %#", async (given, expected) => {
  const result = resolveParameters((await workloadOf(DECLARED)).spec, given as Record<string, string>);
  const refusal = { error: expect.stringContaining(typeof expected === "string" ? expected : "") };
  expect(result).toEqual(typeof expected === "string" ? refusal : { values: expected });
});
