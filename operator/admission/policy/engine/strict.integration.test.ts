import { execFileSync } from "node:child_process";
import { describe, expect, test } from "vitest";
import { compilers, inputWith, loaderWith, policyOf, rego } from "../testing/fixtures.ts";

const SOUND =
  String.raw`regex.match("b", s); regex.find_all_string_submatch_n("b", s, -1); regex.is_valid("("); indexof(s, "b");
  substring(s, 9, 2); split("", s); trim(s, s); object.get({}, [s, 1], 0); object.keys({}); sort([]);
  json.remove({"a": 1}, [s, "x/y"]); json.filter({}, [s]); json.is_valid(s); sum([]); intersection(set()); concat(s, []);
  array.slice([s], 5, 1); glob.match("b*", null, s); graph.reachable({}, [s]); to_number(null); base64.is_valid(s);
  net.cidr_contains("10.0.0.0/8", "11.0.0.1"); strings.replace_n({}, s); max([]); object.union_n([]); base64.decode("")`.split(
    ";",
  );
const FAILING = `to_number(s); 1 / (count(s) - 1); regex.match(concat("", ["(", s]), s); json.unmarshal(s);
  net.cidr_contains("10.0.0.0/8", s); base64.decode(s); substring(s, -1, 1); lower(json.unmarshal("1"));
  indexof(s, ""); to_number("1e"); to_number("1e400"); 1.5 / (count(s) - 1); sum([0.5, json.unmarshal("null")]);
  replace("é", "", s); strings.replace_n({"": s}, "é"); glob.match("{a", null, s); glob.match("a\\\\", null, s)`.split(
  ";",
);

const ZEROS = `0 * -1; 0 * -1.5; 0 / -1; -0 / -2; -0.0 + -0.0; -0.0 - 0; -1.5 + 1.5; -1.5 - -1.5; product([0, -1]);
  product([0, -1, -1.5]); sum([-0.0]); abs(-0.0); floor(0 / -1); 0 / -1 == 0; {0: "found"}[0 / -1]`.split(";");
const TEMPLATES = String.raw`$""; $"{["\u0001é\u007f\u00a0\n"]} {"\u0001\""}"; $"{[1][count("a")]} {null} {1.50} \{";
  $"{{"b": 1, "a": {2, 1}}} {set()} {{"a"}}"`.split(";");

describe.each(compilers())("with opa $version", ({ opa, version }) => {
  test("negative zero and template strings print as in OPA", async () => {
    const printed = `sprintf("%v", [[${[...ZEROS, ...(version === "0.70" ? [] : TEMPLATES)].map((one) => one.trim()).join(", ")}]])`;
    const message = execFileSync(opa, ["eval", "--format=raw", printed], { encoding: "utf8" }).trim();
    const policy = await policyOf(loaderWith({ opa }), rego(`warn contains ${printed}`));
    expect(await policy.evaluate([inputWith()])).toMatchObject([{ warnings: [{ message }] }]);
  });

  test("a pattern that OPA reads otherwise is refused if it is new, and works with a warning if it is in force", async () => {
    const own = rego(String.raw`deny contains "any" if regex.match("^\\C+$", input.workload.metadata.name)
deny contains "emoji" if regex.split("[\\p{Emoji}]", input.path) == []
warn contains "sound" if regex.match("\\p{Greek}|\\p{^Lu}|\\\\C", input.path)`);
    const loader = loaderWith({ opa });
    expect(await loader.load([own])).toMatchObject({ problems: [{ line: 2 }, { line: 3 }] });
    const { policy } = await loader.load([own], { read: async () => [[own]] });
    expect(policy.warnings).toMatchObject([{ line: 2 }, { line: 3 }]);
    expect(await policy.evaluate([inputWith()])).toMatchObject([
      { denials: [{ message: "any" }], warnings: [{ message: "sound" }, { rule: "opa_differs" }] },
    ]);
  });

  test.each([
    { calls: SOUND, verdict: "approved", name: "a built-in that finds nothing is no error" },
    { calls: FAILING, verdict: "undecided", name: "a built-in that fails approves nothing" },
  ])("$name", async ({ calls, verdict }) => {
    const rules = calls.map(
      (call, i) => `warn contains json.marshal(${call.trim()}) if input.workload.metadata.name == "w${i}"`,
    );
    const policy = await policyOf(
      loaderWith({ opa }),
      rego(`s := input.workload.metadata.labels.s\n${rules.join("\n")}`),
    );
    const outcomes = await policy.evaluate(calls.map((_, i) => inputWith({ name: `w${i}`, labels: { s: "a" } })));
    expect(calls.filter((_, i) => outcomes[i].verdict !== verdict)).toEqual([]);
  });

  test("fractions round as in OPA, and where OPA rounds wrongly a warning says so", async () => {
    const rules = `n := input.workload.spec.replicas
warn contains sprintf("%d %d %d", [floor(n / 3 * 3), n * 0.5, floor((n - 10) / 4)])`;
    const policy = await policyOf(loaderWith({ opa }), rego(rules));
    expect(await policy.evaluate([10, 8].map((replicas) => inputWith({ spec: { replicas } })))).toMatchObject([
      { warnings: [{ message: "10 5 0" }] },
      { warnings: [{ message: "8 4 -1" }, { rule: "opa_differs" }] },
    ]);
  });
});
