// Finds the regular expressions that would not mean here what they mean to `opa eval`.
import { differenceFromOpa } from "../builtins/regex-syntax.ts";
import { lineOf, operatorOf } from "./ast.ts";
import type { LintFinding } from "./findings.ts";
import type { Inference } from "./inference.ts";

/** Which operand of each built-in is the pattern, from 1. */
const PATTERN_OPERAND = new Map([
  ["regex.match", 1],
  ["regex.find_all_string_submatch_n", 1],
  ["regex.find_n", 1],
  ["regex.split", 1],
  ["regex.replace", 2],
]);

export function lintPatterns(inference: Inference): LintFinding[] {
  const findings: LintFinding[] = [];
  for (const [call, scope] of inference.terms()) {
    if (call.type !== "call") continue;
    const operand = call.value[PATTERN_OPERAND.get(operatorOf(call.value[0])) ?? -1];
    for (const pattern of operand ? inference.of(operand, scope) : []) {
      const message = "term" in pattern && pattern.term.type === "string" && differenceFromOpa(pattern.term.value);
      if (message)
        findings.push({ file: scope.outline.file, line: lineOf(call), message, severity: "error", isNewCheck: true });
    }
  }
  return findings;
}
