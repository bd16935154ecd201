import type { Problem } from "../../../../model/problem.ts";
import type { PolicySource } from "../sources.ts";

/** What a check at load found in Rego that compiles. */
export interface LintFinding extends Problem {
  /** An error is surely a mistake, and is refused. A warning may be what the author meant. */
  severity: "error" | "warning";
  /** The first release had no such check, so Rego that fails it may well be in force. */
  isNewCheck?: boolean;
  /** It is dropped if the compiler reports a problem on the same line. */
  defersToCompiler?: boolean;
  cannotBeSilenced?: boolean;
}

export const IGNORE = "# paddock:ignore";

const COMMENT_OR_STRING = /#.*|"(?:[^"\\\n]|\\.)*"|`[^`]*`/g;

export function asError(problem: Problem): LintFinding {
  return { ...problem, severity: "error" };
}

export function asProblem({ file, line, column, message }: LintFinding): Problem {
  return { file, line, ...(column === undefined ? {} : { column }), message };
}

export function withoutSilenced(findings: readonly LintFinding[], sources: readonly PolicySource[]): LintFinding[] {
  const files = new Set(findings.map(({ file }) => file));
  const silenced = new Map(
    sources.filter(({ path }) => files.has(path)).map(({ path, text }) => [path, silencedLines(text)]),
  );
  return findings.filter(({ file, line, cannotBeSilenced }) => cannotBeSilenced || !silenced.get(file)?.has(line));
}

/** A comment after code is for its own line, and one that stands alone is for the next. */
function silencedLines(text: string): Set<number> {
  const marked = text.replace(COMMENT_OR_STRING, (token) =>
    /^#\s*paddock:ignore(\s|$)/.test(token) ? "#" : token.replace(/[^\n]/g, "x"),
  );
  return new Set(
    marked.split("\n").flatMap((line, index) => (line.endsWith("#") ? [index + (line.trim() === "#" ? 2 : 1)] : [])),
  );
}
