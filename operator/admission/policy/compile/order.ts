// Where a place in `data` has both rules and plain values, OPA goes through the values first, and its Wasm through the
// rules first. That shows only in an array that is built on the way.
import type { PolicyData } from "../data/data.ts";
import { lineOf, operatorOf, type RegoTerm } from "./ast.ts";
import type { LintFinding } from "./findings.ts";
import type { Inference } from "./inference.ts";
import { type DataPath, type Outline, overlaps } from "./outline.ts";
import { type Scope, termsIn } from "./scope.ts";

export function lintOrder(outlines: readonly Outline[], inference: Inference, data: PolicyData): LintFinding[] {
  const rules = outlines.flatMap((outline) => outline.rules.map(({ path }) => path));
  const replaced = outlines.flatMap((outline) => outline.replaced);
  const isMixed = (place: DataPath): boolean =>
    rules.some((path) => reachesBelow(path, place)) &&
    (replaced.some((path) => reachesBelow(path, place)) ||
      (place.every((key) => key !== undefined) && data.valueAt(place) !== undefined));

  const findings: LintFinding[] = [];
  for (const [array, outer] of inference.terms()) {
    if (array.type !== "arraycomprehension") continue;
    for (const [term, scope] of termsIn(array.value, outer)) {
      const place = iteratedBy(term, scope)
        .map((collection) => inference.pathOf(collection, scope))
        .find((path) => path && isMixed(path));
      if (!place) continue;
      const name = ["data", ...place].map((key) => key ?? "_").join(".");
      const message = `${name} has both rules and plain values, so this array would not be in OPA's order; build a set, and sort() it`;
      findings.push({ file: scope.outline.file, line: lineOf(term), message, severity: "error", isNewCheck: true });
    }
  }
  return findings;
}

/** The references to the collections that a term goes through. */
function iteratedBy(term: RegoTerm, scope: Scope): RegoTerm[][] {
  const sourceOf = (part: RegoTerm | undefined): RegoTerm | undefined => {
    const binding = part?.type === "var" ? scope.lookUp(part.value) : undefined;
    return binding?.steps.length ? binding.term : undefined;
  };
  if (term.type === "ref") {
    return term.value.flatMap((key, index) => {
      const source = sourceOf(key);
      const isFirstUse = source?.type === "ref" && source.value.length === index && source.value[0] === term.value[0];
      return isFirstUse ? [source.value] : [];
    });
  }
  if (term.type !== "call" || !operatorOf(term.value[0]).startsWith("internal.member")) return [];
  const domain = term.value.at(-1);
  if (!domain || !term.value.some((part) => sourceOf(part) === domain)) return [];
  return [domain.type === "ref" ? domain.value : [domain]];
}

function reachesBelow(path: DataPath, place: DataPath): boolean {
  return path[place.length] !== undefined && overlaps(place, path);
}
