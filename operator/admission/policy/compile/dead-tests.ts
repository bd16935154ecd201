// Runs the checks of single tests over every rule, and over every function once more for each of its calls.
import { lineOf, operatorOf, type RegoTerm } from "./ast.ts";
import { Checker } from "./comparisons.ts";
import type { LintFinding } from "./findings.ts";
import { type Branch, type Inference, termsOf } from "./inference.ts";
import type { Site } from "./report.ts";

/** How many functions deep a call is followed. */
const CALL_DEPTH = 3;

export function lintDeadTests(inference: Inference, classes: readonly string[]): LintFinding[] {
  const general = new Checker(inference, classes);
  const calls: Site[] = [];
  for (const branches of inference.definitions()) {
    general.checkHeads(branches);
    for (const branch of branches) {
      if (general.otherType(branch, branches.length > 1)) continue;
      for (const [term, scope, expression] of termsOf(branch)) {
        general.check({ term, scope, expression });
        if (term.type === "call") calls.push({ term, scope, expression });
      }
    }
  }

  const placeOf = ({ file, line }: LintFinding): string => `${file}:${line}`;
  const reported = new Set(general.report.findings.map(placeOf));
  const deadCalls = calls.flatMap((site): LintFinding[] => {
    const causes = whyNever(site, inference, classes, CALL_DEPTH);
    const [cause] = causes;
    if (!cause || site.term.type !== "call" || causes.some((one) => reported.has(placeOf(one)))) return [];
    const place = { file: site.scope.outline.file, line: lineOf(site.term) };
    const message = `this call of ${operatorOf(site.term.value[0])} never has a result: ${cause.message}`;
    // Under `not`, a general helper may be called on purpose with a value for which it never holds.
    return [{ ...place, message, severity: site.expression?.negated ? "warning" : "error", isNewCheck: true }];
  });
  return [...general.report.findings, ...deadCalls];
}

/** For each branch of the called function, what keeps it from holding. Empty if one of them may hold. */
function whyNever(
  { term, scope }: Site,
  inference: Inference,
  classes: readonly string[],
  depth: number,
): LintFinding[] {
  const branches = term.type === "call" && depth > 0 && !inference.isSpent ? inference.called(term.value, scope) : [];
  const causeIn = (branch: Branch): LintFinding | undefined => {
    const checker = new Checker(inference, classes);
    checker.checkHeads([branch]);
    const inner: LintFinding[] = [];
    for (const [test, scope, expression] of termsOf(branch)) {
      if (scope !== branch.scope || !expression) continue;
      const site = { term: test, scope, expression };
      // `not` before a test that never holds, and `!=` against an impossible value, always hold.
      if (expression.negated || isCall(test, "neq")) continue;
      checker.check(site);
      inner.push(...whyNever(site, inference, classes, depth - 1));
    }
    return checker.otherType(branch, false) ?? checker.report.impossible[0] ?? inner[0];
  };
  const causes: LintFinding[] = [];
  for (const branch of branches) {
    const cause = causeIn(branch);
    if (!cause) return [];
    causes.push(cause);
  }
  return causes;
}

function isCall(term: RegoTerm, name: string): boolean {
  return term.type === "call" && operatorOf(term.value[0]) === name;
}
