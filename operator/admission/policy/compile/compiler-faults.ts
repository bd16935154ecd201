// Finds the Rego that opa 0.70 compiles to Wasm with a wrong answer, so that no verdict depends on the compiler.
import type { Problem } from "../../../../model/problem.ts";
import { type Expression, lineOf, nodesIn, operatorOf, type RegoTerm } from "./ast.ts";
import type { Compiler } from "./find.ts";
import type { LintFinding } from "./findings.ts";
import { type DataPath, type Outline, overlaps, type Rule } from "./outline.ts";

const WAY_OUT =
  "install a current opa (https://www.openpolicyagent.org/docs#running-opa), and put it on PATH or name it with --opa";

const NEWER_SYNTAX =
  /[\s([{,:=]\$["`]|\.(?:as|contains|default|else|every|false|if|import|in|not|null|package|some|true|with)\b/;

export function lintForCompiler(outlines: readonly Outline[], { name, major }: Compiler): LintFinding[] {
  if (major > 0) return [];
  const rules = outlines.flatMap((outline) => outline.rules);
  const functions = new Set(rules.filter(({ node }) => node.head.args?.length).map(({ path }) => path.at(-1)));
  return outlines.flatMap(({ file, rules: own, imports }) => {
    const fault = (line: number, what: string): LintFinding => {
      const message = `${name} gives wrong answers for ${what}; ${WAY_OUT}`;
      return { file, line, message, severity: "error", isNewCheck: true, cannotBeSilenced: true };
    };
    const isFunction = (term: RegoTerm): boolean => functions.has(nameOf(term).at(-1));
    const isComputedMock = ({ target, value }: NonNullable<Expression["with"]>[number]): boolean => {
      const [root = ""] = nameOf(target);
      const isDocument =
        ["input", "data"].includes(root) || imports.has(root) || own.some((rule) => rule.name === root);
      const isComputed = [...nodesIn(value)].some(
        (node) => "type" in node && /^var$|comprehension$/.test(String(node.type)),
      );
      return (isFunction(target) || !isDocument) && isComputed && !isFunction(value);
    };
    return own.flatMap((rule) => [
      ...(rule.uses.some((use) => choosesAmongHeads(use, rules))
        ? [fault(rule.line, "a computed key that chooses among rules with dots or brackets in their names")]
        : []),
      ...([...nodesIn(rule.node)] as Partial<Expression>[])
        .filter((node) => node.terms && node.with?.some(isComputedMock))
        .map((node) => fault(lineOf(node), 'a "with" that replaces a function by a computed value')),
    ]);
  });
}

/** Adds the way out to an error of the parser, if the line has syntax that came after 0.70. */
export function withNewSyntaxHint(problem: Problem, text: string, { name, major }: Compiler): Problem {
  if (major > 0 || !NEWER_SYNTAX.test(text.split("\n")[problem.line - 1] ?? "")) return problem;
  return {
    ...problem,
    message: `${problem.message}; ${name} knows no template string and no keyword after a dot, so ${WAY_OUT}`,
  };
}

/** Every compiler calls a function without its arguments when it goes through its package, and that Wasm is invalid. */
export function invalidWasmProblem(outlines: readonly Outline[], { name }: Compiler): Problem {
  const functions = outlines.flatMap(({ rules }) => rules.filter(({ node }) => node.head.args?.length));
  for (const { file, dataReferences } of outlines) {
    for (const { path, line } of dataReferences) {
      const met = functions.find((one) => overlaps(path, one.path) && path[one.path.length - 1] === undefined);
      if (!met) continue;
      const message = `${name} cannot compile going through a package that has a function, here ${met.path.join(".")}; move that to another package`;
      return { file, line, message };
    }
  }
  return { file: outlines[0]?.file ?? "policies", line: 1, message: `${name} compiles this policy to invalid Wasm` };
}

function nameOf(term: RegoTerm): string[] {
  return term.type === "var" ? [term.value] : operatorOf(term).split(".");
}

/** It looks such rules up in a table, which works only if all their names are written out and equally long. */
function choosesAmongHeads(use: DataPath, rules: readonly Rule[]): boolean {
  const computed = use.indexOf(undefined);
  if (computed < 0) return false;
  const chosen = rules.filter(
    ({ path }) =>
      overlaps(use.slice(0, computed), path) &&
      path.length > computed &&
      !path.slice(0, computed + 1).includes(undefined),
  );
  return (
    chosen.some(({ node }) => node.head.ref.length > 1) &&
    chosen.some(({ path }) => path.includes(undefined) || path.length !== chosen[0]?.path.length)
  );
}
