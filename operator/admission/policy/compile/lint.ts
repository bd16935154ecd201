// Finds Rego that compiles and then silently does nothing.
import type { Problem } from "../../../../model/problem.ts";
import { closest } from "../../../../model/spelling.ts";
import type { PolicyData } from "../data/data.ts";
import { RESULT_PATHS, RESULT_RULES } from "../entry.ts";
import { asError, type LintFinding } from "./findings.ts";
import { type DataPath, type Outline, overlaps, reachable, type Rule } from "./outline.ts";

/** Raise it when more is refused, so that cached policies are checked again. */
export const LINT_VERSION = 7;

/** What other tools call these rules. */
const SYNONYMS: readonly [RegExp, string][] = [
  [/^((deny|violation)(_.*)?|violations|denie[sd]|denials?|allow(ed)?|reject)$/i, "deny"],
  [/^(warn_.*|warnings?)$/i, "warn"],
];

export function refuseSchemas({ file, schemaLines }: Outline): Problem[] {
  const message =
    'METADATA may not have "schemas", which can reach files and the network; Paddock supplies the schema of input';
  return schemaLines.map((line) => ({ file, line, message }));
}

export function lint(outlines: readonly Outline[], data: PolicyData): LintFinding[] {
  const rules = outlines.flatMap((outline) => outline.rules);
  const live = reachable(rules, RESULT_PATHS);
  const inPaddock = outlines.filter(isPaddock).flatMap((outline) => outline.rules.map(({ path }) => path));
  const wanted = reachable(rules, inPaddock);
  const usedPackages = new Set(
    outlines.filter((outline) => outline.rules.some((rule) => wanted.has(rule))).map(packageOf),
  );
  const defined = [...rules.map(({ path }) => path), ...outlines.flatMap(({ replaced }) => replaced)];

  return outlines.flatMap((outline): LintFinding[] => {
    const { file } = outline;
    if (!isPaddock(outline) && !usedPackages.has(packageOf(outline))) {
      const message = `no rule of package ${packageOf(outline)} ever runs; write "package paddock", or use it from that package`;
      // A library may wait for its first user, but rules that give verdicts were meant to run.
      const decides = outline.rules.some(
        ({ name }) => RESULT_RULES.some((rule) => rule === name) || SYNONYMS.some(([pattern]) => pattern.test(name)),
      );
      return [{ file, line: outline.package.line, message, severity: decides ? "error" : "warning" }];
    }
    const misnamed = outline.rules.flatMap((rule) => {
      const message = live.has(rule) ? undefined : misnaming(rule.name, outline);
      return message ? [asError({ file, line: rule.line, message })] : [];
    });
    return [...misnamed, ...danglingReferences(outline, defined, data)];
  });
}

/** The references that lead to no rule in `defined` and to no data. */
export function danglingReferences(
  { file, dataReferences, rules }: Outline,
  defined: readonly DataPath[],
  data: PolicyData,
): LintFinding[] {
  const targets = [...RESULT_PATHS, ...defined];
  return dataReferences
    .filter(({ path }) => !targets.some((target) => overlaps(path, target)) && !data.mayHave(path))
    .map(({ path, line, isNegated, rule }) => {
      const name = ["data", ...path].map((segment) => segment ?? "_").join(".");
      const hint = data.hintFor(path);
      const message = `${name} is defined nowhere under policies/, so it is always undefined${hint ? `; ${hint}` : ""}`;
      // With a fallback, the data may be optional.
      const isDefault = ({ node, name }: Rule): boolean => node.default === true && name === rule.head.ref[0]?.value;
      const isOptional = isNegated || rule.else !== undefined || rules.some(isDefault);
      return { file, line, message, severity: isOptional ? "warning" : "error" };
    });
}

function packageOf(outline: Outline): string {
  return outline.package.path.join(".");
}

function isPaddock(outline: Outline): boolean {
  return packageOf(outline) === "paddock";
}

/** Why a rule that nothing uses was probably meant to be read by Paddock. */
function misnaming(name: string, outline: Outline): string | undefined {
  if (!isPaddock(outline)) {
    if (!RESULT_RULES.some((rule) => rule === name)) return undefined;
    return `${name} in package ${packageOf(outline)} never runs; move it to package paddock, or use it from there`;
  }
  const meant = SYNONYMS.find(([pattern]) => pattern.test(name))?.[1] ?? closest(name, RESULT_RULES);
  return (
    meant &&
    `nothing uses the rule "${name}", and Paddock reads only ${RESULT_RULES.join(", ")}; did you mean "${meant}"?`
  );
}
