// A run's parameters against what its template declares. Authors write the patterns and callers the values, so matching
// is by RE2, whose time is at most the size of the pattern times the length of the value, and both are limited.
import type { RE2JS } from "re2js";
import { messageOf } from "../../../model/errors.ts";
import { fits } from "../../../model/process-fields.ts";
import type { WorkloadSpec } from "../../../model/resources.ts";
import { MAX_PARAMETER_BYTES } from "../../../model/run-fields.ts";
import { closest } from "../../../model/spelling.ts";
import { boundedText } from "../../../model/wire.ts";
import { library } from "../policy/builtins/libraries.ts";
import type { FieldProblem } from "./explain.ts";
import { patternCost, patternSize } from "./pattern-size.ts";

/** Of all of a template's patterns together, as `patternSize` counts. */
export const MAX_PATTERN_SIZE = 1024;
export const MAX_MATCHED_BYTES = 1024;

type Parameter = NonNullable<WorkloadSpec["on_demand"]>["parameters"][string];

export type ResolvedParameters = { values: Record<string, string> } | { error: string };

/** The result is not kept, since it can take hundreds of kilobytes for each template. */
function compile(pattern: string): RE2JS {
  return library("re2js").RE2JS.compile(pattern);
}

/** No message quotes the value. */
function whyRefused(parameter: Parameter, value: string): string | undefined {
  const { pattern } = parameter;
  if (/[\0\p{Cs}]/u.test(value)) return "must be text, with no NUL and no half of a surrogate pair";
  if (pattern === undefined) return undefined;
  if (!fits([value], MAX_MATCHED_BYTES)) return `has a pattern, so it may have at most ${MAX_MATCHED_BYTES} bytes`;
  return compile(pattern).matcher(value).matches() ? undefined : `must match ${boundedText(pattern)} as a whole`;
}

function patternFault({ pattern }: Parameter): string | undefined {
  if (pattern === undefined) return undefined;
  // RE2 folds the case of a range one character at a time, and a range may hold all of Unicode.
  if (/\(\?[a-zU]*i/.test(pattern) && /[^ -~]|\\[xpP]/.test(pattern))
    return "with (?i) it may have only ASCII, and no \\x or \\p; list both cases instead";
  try {
    compile(pattern);
    return undefined;
  } catch (error) {
    return `${boundedText(messageOf(error))}; write it in RE2 syntax, which has no look-around or back-references`;
  }
}

export function declarationProblems({ on_demand }: WorkloadSpec): FieldProblem[] {
  const problems: FieldProblem[] = [];
  let size = 0;
  for (const [name, parameter] of Object.entries(on_demand?.parameters ?? {})) {
    const refuse = (field: string, cause: string): void => {
      const path = ["spec", "on_demand", "parameters", name, field];
      problems.push({ path, message: `${path.join(".")}: ${cause}` });
    };
    size += patternSize(parameter.pattern ?? "");
    if (!(size <= MAX_PATTERN_SIZE)) {
      refuse(
        "pattern",
        "the template's patterns are too large together; write smaller counts in {}, or + in their place",
      );
      break;
    }
    const fault = patternFault(parameter);
    if (fault) {
      refuse("pattern", fault);
      continue;
    }
    const cause = parameter.default === undefined ? undefined : whyRefused(parameter, parameter.default);
    if (cause) refuse("default", `it ${cause}`);
  }
  const defaults = Object.entries(on_demand?.parameters ?? {}).flatMap(([name, each]) => [name, each.default]);
  if (!fits(defaults, MAX_PARAMETER_BYTES)) {
    const message = `spec.on_demand.parameters: too large; the limit is ${MAX_PARAMETER_BYTES} bytes in all`;
    problems.push({ path: ["spec", "on_demand", "parameters"], message });
  }
  return problems;
}

/** An upper estimate of the milliseconds that `declarationProblems` takes. */
export function declarationCost({ on_demand }: WorkloadSpec): number {
  let [size, cost] = [0, 0];
  for (const { pattern, default: value = "" } of Object.values(on_demand?.parameters ?? {})) {
    if (pattern === undefined) continue;
    if (!((size += patternSize(pattern)) <= MAX_PATTERN_SIZE)) break;
    cost += patternCost(pattern, value.slice(0, MAX_MATCHED_BYTES));
  }
  return cost;
}

/** An upper estimate of the milliseconds that `resolveParameters` takes. */
export function matchingCost({ on_demand }: WorkloadSpec, given: Readonly<Record<string, string>>): number {
  let cost = 0;
  for (const [name, { pattern }] of Object.entries(on_demand?.parameters ?? {})) {
    const value = Object.hasOwn(given, name) ? given[name] : undefined;
    if (pattern !== undefined && value !== undefined) cost += patternCost(pattern, value.slice(0, MAX_MATCHED_BYTES));
  }
  return cost;
}

/** The variables of a run, with the defaults filled in, or all that is wrong with what was given. */
export function resolveParameters(
  { on_demand }: WorkloadSpec,
  given: Readonly<Record<string, string>>,
): ResolvedParameters {
  const declared = on_demand?.parameters ?? {};
  const names = Object.keys(declared);
  const unknown = Object.keys(given).find((name) => !Object.hasOwn(declared, name));
  if (unknown !== undefined) {
    const name = boundedText(unknown, 64);
    const near = closest(name, names);
    const hint = near ? `did you mean "${near}"?` : `the template declares ${names.join(", ") || "none"}`;
    return { error: `there is no parameter ${JSON.stringify(name)}; ${hint}` };
  }

  const values: Record<string, string> = {};
  const causes: string[] = [];
  for (const [name, parameter] of Object.entries(declared)) {
    const own = Object.hasOwn(given, name) ? given[name] : undefined;
    const value = own ?? parameter.default;
    // A default was matched when its manifest was read.
    const cause = own === undefined ? parameter.required && "is required" : whyRefused(parameter, own);
    if (cause) causes.push(`the parameter ${name} ${cause}`);
    else if (value !== undefined) values[name] = value;
  }
  if (!fits(Object.entries(values).flat(), MAX_PARAMETER_BYTES))
    causes.push(`the parameters have more than ${MAX_PARAMETER_BYTES} bytes together; send large data as input`);
  return causes.length > 0 ? { error: causes.join("; ") } : { values };
}
