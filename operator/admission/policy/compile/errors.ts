import { pasteFaultIn, strayCharacter } from "../../../../model/paste-faults.ts";
import type { Problem } from "../../../../model/problem.ts";
import { closest } from "../../../../model/spelling.ts";
import { restorePaths } from "../entry.ts";
import { clip } from "../outcome.ts";
import type { OpaResult } from "./opa.ts";
import type { Outline } from "./outline.ts";

export interface ErrorContext {
  /** The paths of all sources, in the order in which they were staged. */
  paths: readonly string[];
  /** The outlines of the repository's own files. */
  outlines: readonly Outline[];
  /** OPA's built-ins that Paddock does not have. */
  lacking: ReadonlySet<string>;
}

interface OpaError {
  message: string;
  location?: { file?: string; row?: number; col?: number };
  details?: { want?: unknown; oneOf?: unknown[]; have?: unknown; a?: unknown; b?: unknown };
}

const MAX_MESSAGE = 1000;
const MACHINE_FAULT =
  /no space left on device|too many open files|cannot allocate memory|disk quota exceeded|failed to create new OS thread/;
const IMPURE: readonly [RegExp, string][] = [
  [/^(time\.now_ns|io\.jwt\.decode_verify|crypto\.x509\.parse_and_verify_.*)$/, "it reads the clock"],
  [/^(rand\.intn|uuid\.rfc4122|io\.jwt\.encode_sign.*)$/, "it is random"],
  [/^(http\.send|net\.lookup_ip_addr)$/, "it reaches the network"],
  [/^opa\.runtime$/, "it reads the machine's environment"],
];

/** What a failed opa command found. `file` takes the errors that have no place. */
export function problemsOf(
  result: OpaResult,
  context: ErrorContext,
  file = context.outlines[0]?.file ?? "policies",
): Problem[] {
  if (result.ok) return [];
  return errorsOf(result).map((error) => {
    const message = clip(restorePaths(explain(error, context), context.paths), MAX_MESSAGE);
    return { ...(placeOf(error, context) ?? { file, line: 1 }), message };
  });
}

/** What `opa check` found, given the schema of `input`. */
export function schemaProblemsOf(result: OpaResult, context: ErrorContext): Problem[] {
  const problems = problemsOf(result, context);
  const errors = result.ok ? [] : errorsOf(result);
  return problems.filter((_, index) => !isClashOfObjects(errors[index]));
}

/** The compiler takes optional fields to be always there, so it refuses objects that can match. Our own checks cover them. */
function isClashOfObjects(error: OpaError | undefined): boolean {
  const { a, b, have, want } = error?.details ?? {};
  const hasFields = (type: unknown): boolean => JSON.stringify(type ?? null).includes('"static":[{"key"');
  return hasFields(a ?? have) && hasFields(b ?? want);
}

/** The parser calls what came with pasted text an "illegal token". */
export function withPasteFault(problem: Problem, text: string): Problem {
  const line = text.split("\n")[problem.line - 1] ?? "";
  const fault = /^(```|~~~)/.test(line)
    ? pasteFaultIn(line)
    : strayCharacter(Array.from(line)[(problem.column ?? 0) - 1] ?? "");
  return fault
    ? { file: problem.file, line: problem.line, message: fault.replace("in this key", "here").replace(" or none", "") }
    : problem;
}

function errorsOf({ stdout, stderr }: OpaResult): OpaError[] {
  for (const output of [stderr, stdout].filter((text) => text.startsWith("{"))) {
    const { errors } = JSON.parse(output) as { errors?: OpaError[] };
    if (errors?.length) return errors;
  }
  const text = `${stderr}\n${stdout}`.trim();
  if (MACHINE_FAULT.test(text)) throw new Error(`opa failed: ${clip(text, MAX_MESSAGE)}`);
  const [, file, row] = /(staged-\d+\.rego):(\d+)/.exec(text) ?? [];
  // The rest repeats the place, and underlines it.
  const cause = /\brego_\w+_error: (.*)/.exec(text)?.[1] ?? text.split("\n", 3).join(" ");
  return [{ message: `opa cannot compile this: ${cause}`, location: { file, row: Number(row) } }];
}

function placeOf(
  { message, location }: OpaError,
  { paths, outlines }: ErrorContext,
): Omit<Problem, "message"> | undefined {
  const file = paths[Number(/staged-(\d+)\.rego$/.exec(location?.file ?? "")?.[1])];
  // A clash with a shipped rule is reported at either; only the repository's side can be fixed.
  if (!outlines.some((outline) => outline.file === file)) {
    const name = /data\.paddock\.(\w+)/.exec(message)?.[1];
    for (const outline of outlines) {
      const rule = outline.rules.find(({ path }) => path[0] === "paddock" && path[1] === name);
      if (rule) return { file: outline.file, line: rule.line };
    }
  }
  if (file === undefined) return undefined;
  return { file, line: location?.row || 1, ...(location?.col ? { column: location.col } : {}) };
}

function explain({ message, details }: OpaError, { lacking }: ErrorContext): string {
  const called = /^undefined function (\S+)$/.exec(message)?.[1];
  if (called && lacking.has(called)) {
    const why = IMPURE.find(([pattern]) => pattern.test(called))?.[1];
    return why
      ? `the built-in ${called} is refused: ${why}, and a decision must follow from its commit alone`
      : `the built-in ${called} is not available in Paddock; docs/policy.md lists those that are`;
  }
  const choices = details?.oneOf?.filter((choice) => typeof choice === "string");
  const reference = /^undefined ref: (.*)$/.exec(message)?.[1];
  if (reference && choices?.length) {
    const unknown = reference.split(/[.[\]"]+/).filter((name) => !choices.includes(name));
    const likely = unknown
      .toReversed()
      .map((name) => closest(name, choices))
      .find(Boolean);
    return `${reference} does not exist; ${likely ? `did you mean "${likely}"?` : `the fields there are ${choices.join(", ")}`}`;
  }
  if (message === "empty module") return 'the file has no Rego; delete it, or begin it with "package paddock"';
  const set = /^conflicting rules data\.paddock\.(deny|warn)\b/.exec(message)?.[1];
  if (set) return `${message}; ${set} is a set, so write "${set} contains MESSAGE if { ... }"`;
  if (/^`(if|contains)` keyword is required/.test(message)) return `${message}; "opa fmt --rego-v1" updates older Rego`;
  return message;
}
