import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { BUILTIN_CASES } from "../testing/builtin-cases.ts";
import { compilers, inputWith, loaderWith, policyOf, rego, scratch } from "../testing/fixtures.ts";
import { hostBuiltins } from "./host.ts";

/** Paddock answers as opa 1.22 does, whichever compiled the policy. These are its answers where 1.17 has others. */
const SINCE_1_22 = new Map([
  ...["01.2.3", "1.2.3-01", "1.2.3-", "1.2.3+"].map((text) => [`semver.is_valid("${text}")`, "[false]"] as const),
  ['yaml.unmarshal("yes")', '["yes"]'],
]);
/** The further calls that opa 0.70 answers otherwise. */
const CHANGED = [
  /^semver\.is_valid\("v1\.2\.3"/,
  /^units\.\w+\("([-+]\d|1e[-+]?[23])/i,
  /^time\.parse_duration_ns\("[\d.]+[dwy]/,
];
const GROUP = 25;

/** A case is numbers: its built-in and its operands. An evaluation builds only the group that an operand is in. */
function policyFor(cases: typeof BUILTIN_CASES) {
  const names = [...new Set(cases.map(({ name }) => name))];
  const values = [...new Set(cases.flatMap(({ operands }) => operands))];
  const groups = Array.from({ length: Math.ceil(values.length / GROUP) }, (_, n) =>
    values.slice(n * GROUP, (n + 1) * GROUP),
  );
  const callers = names.map((name, index) => {
    const operands = cases.find((one) => one.name === name).operands.map((_, n) => `operands[${n}]`);
    return `call(${index}, operands) := ${name}(${operands.join(", ")})`;
  });
  // Through a function, operands of a wrong type get past the compiler. sprintf shows sets, and numbers in full.
  const source = rego(`${callers.join("\n")}
${groups.map((group, n) => `group(${n}) := [${group.join(", ")}]`).join("\n")}
answer(numbers) := sprintf("%v", [[call(numbers[0], [group(floor(n / ${GROUP}))[n % ${GROUP}] | some n in numbers[1]])]])
warn contains answer(json.unmarshal(input.path))`);
  const numbered = cases.map(({ name, operands }) => [names.indexOf(name), operands.map((one) => values.indexOf(one))]);
  return { source, numbered };
}

test.each(compilers())("the built-ins answer, and fail, as those of opa $version do", async ({ opa, version }) => {
  const written = ({ name, operands }) => `${name}(${operands.join(", ")})`;
  const known = execFileSync(opa, ["capabilities", "--current"], { encoding: "utf8" });
  const isOlder = /^Version: (0\.|1\.(1?\d|2[01])\.)/.test(execFileSync(opa, ["version"], { encoding: "utf8" }));
  const cases = BUILTIN_CASES.filter(
    (one) =>
      known.includes(`"${one.name}"`) && !(version === "0.70" && CHANGED.some((call) => call.test(written(one)))),
  );
  const { source, numbered } = policyFor(cases);
  const path = join(scratch(), "own.rego");
  writeFileSync(path, source.text);
  const flags = ["--v1-compatible", "--format=raw", "--stdin-input", "--data", path];
  const query = "[[a | a := data.paddock.answer(numbers)] | some numbers in input]";
  const real = JSON.parse(
    execFileSync(opa, ["eval", ...flags, query], {
      input: JSON.stringify(numbered),
      encoding: "utf8",
      env: { TZ: "UTC" },
    }),
  );

  const policy = await policyOf(loaderWith({ opa }), source);
  const input = inputWith();
  const outcomes = await policy.evaluate(numbered.map((numbers) => ({ ...input, path: JSON.stringify(numbers) })));
  const differences = outcomes.flatMap(({ verdict, warnings, denials }, index) => {
    const failed = verdict === "undecided" && denials[0].message.includes(`: the built-in ${cases[index].name} `);
    const ours = failed ? "an error" : (warnings[0] ?? denials[0])?.message;
    const theirs = (isOlder && SINCE_1_22.get(written(cases[index]))) || (real[index][0] ?? "an error");
    return ours === theirs ? [] : [`${written(cases[index])}: ours ${ours}, opa's ${theirs}`];
  });
  expect(differences.slice(0, 30)).toEqual([]);
});

test("every built-in of the host has cases", () => {
  const covered = new Set(["sprintf", "trace", "internal.template_string", ...BUILTIN_CASES.map(({ name }) => name)]);
  expect(Object.keys(hostBuiltins()).filter((name) => !covered.has(name))).toEqual([]);
});

test("nanoseconds stay exact through arithmetic, and what has no exact answer is an error", async () => {
  const rules = `time_of(text) := time.parse_rfc3339_ns(text)
name := input.workload.metadata.name
warn contains time.format(time_of("2024-01-01T00:00:00.000000001Z") + time.parse_duration_ns("1h2ns")) if name == "sum"
warn contains "later" if { name == "order"; time_of("2024-01-01T00:00:00.000000002Z") > time_of("2024-01-01T00:00:00.000000001Z") }
warn contains time.weekday([0, "Local"]) if name == "local"
warn contains time.format([0, "Europe/Paris", "MST"]) if name == "short"
warn contains "x" if { name == "huge"; count(net.cidr_expand("::/0")) > 0 }
warn contains regex.replace(sprintf("%05000d!", [0]), "^(0+)+$", "") if name == "backtrack"`;
  const policy = await policyOf(loaderWith(), rego(rules));
  const undecided = (text) => ({ verdict: "undecided", denials: [{ message: expect.stringContaining(text) }] });
  const names = ["sum", "order", "local", "short", "huge", "backtrack"];
  expect(await policy.evaluate(names.map((name) => inputWith({ name })))).toMatchObject([
    { warnings: [{ message: "2024-01-01T01:00:00.000000003Z" }] },
    { warnings: [{ message: "later" }] },
    undecided('got "Local"'),
    undecided("use -0700"),
    undecided("more than 1048576 addresses"),
    { verdict: "approved" },
  ]);
});
