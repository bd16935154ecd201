import type { Problem } from "../../../../model/problem.ts";
import { cached, type CompiledPolicy, type Definition } from "../artifact.ts";
import { definitionQueries, ENTRY_MODULE, ENTRYPOINT, queryEntrypoint, WITHOUT_WARN } from "../entry.ts";
import { type PolicySource, sourcesDigest, sha256 } from "../sources.ts";
import { lastLineOf } from "./ast.ts";
import {
  type CompileSettings,
  type CompileFailure,
  withBuildDir,
  type CompileInput,
  type BuildDir,
  sortedProblems,
} from "./build-dir.ts";
import { CompileError } from "./compile-error.ts";
import { invalidWasmProblem, lintForCompiler } from "./compiler-faults.ts";
import { lintDeadTests } from "./dead-tests.ts";
import { asError, asProblem, type LintFinding, withoutSilenced } from "./findings.ts";
import { Inference } from "./inference.ts";
import { lint, LINT_VERSION } from "./lint.ts";
import { type Outline, type Rule, rulesWithOtherInput } from "./outline.ts";
import { lintOrder } from "./order.ts";
import { lintPatterns } from "./patterns.ts";
import { lintResults } from "./results.ts";
import { Rewriter } from "./rewrite.ts";

/** Checks and compiles a policy. The caller decides which findings refuse it. Rejects for a transient failure of the machine. */
export function compile(subject: CompileInput, settings: CompileSettings): Promise<CompiledPolicy | CompileFailure> {
  return withBuildDir(subject, settings, (buildDir) => {
    const make = (): Promise<CompiledPolicy> => checkAndBuild(buildDir, subject);
    // The cache key includes the checks, since a cached policy is not checked again.
    const checks = sha256(JSON.stringify([buildDir.schema, buildDir.builtins, subject.classes, LINT_VERSION]));
    const madeFrom = { sources: sourcesDigest(subject.sources), compiler: buildDir.compiler.id, checks };
    return settings.cacheDir ? cached(settings.cacheDir, madeFrom, make) : make();
  });
}

async function checkAndBuild(buildDir: BuildDir, { own, data, classes }: CompileInput): Promise<CompiledPolicy> {
  const outlines = await buildDir.parse(own);
  const inference = new Inference(outlines, buildDir.schema, data);
  const misshapen = lintResults(outlines, inference, classes);
  const dead = lintDeadTests(inference, classes);
  const unlikeOpa = [
    ...lintForCompiler(outlines, buildDir.compiler),
    ...lintOrder(outlines, inference, data),
    ...lintPatterns(inference),
  ];
  const clashes = data.clashes(outlines.flatMap(({ rules }) => rules.map(({ path }) => path)));

  const [building, checking] = [build(buildDir, own, outlines), buildDir.check(ENTRY_MODULE)];
  const [built] = await Promise.allSettled([building, checking]);
  const isRepeat = ({ file, line, message }: Problem): boolean =>
    // The compiler sees a result of the wrong shape only as a clash with a shipped rule.
    /^(conflicting rules|rule \S+ conflicts)/.test(message)
      ? misshapen.some((one) => one.file === file)
      : /^(match error|undefined ref: __local)/.test(message) &&
        dead.some((one) => !one.defersToCompiler && one.file === file && one.line === line);
  const compilerProblems = withoutSchemaErrors(await checking, outlines, built.status === "fulfilled").filter(
    (problem) => !isRepeat(problem),
  );
  const isUnreported = ({ defersToCompiler, file, line }: LintFinding): boolean =>
    !defersToCompiler || !compilerProblems.some((one) => one.file === file && one.line === line);
  const ownFindings = [...lint(outlines, data), ...misshapen, ...dead.filter(isUnreported), ...unlikeOpa];

  if (built.status === "rejected" || clashes.length > 0) {
    const errors = withoutSilenced(ownFindings, own).filter(({ severity }) => severity === "error");
    const problems = [...clashes, ...errors.map(asProblem), ...compilerProblems];
    if (built.status === "rejected" && (problems.length === 0 || !(built.reason instanceof CompileError))) {
      throw built.reason;
    }
    throw new CompileError(problems);
  }
  if (!WebAssembly.validate(built.value.wasm))
    throw new CompileError([invalidWasmProblem(outlines, buildDir.compiler)]);
  const findings = withoutSilenced([...ownFindings, ...compilerProblems.map(asError)], own);
  const bySeverity = (wanted: string): LintFinding[] =>
    sortedProblems(findings.filter(({ severity }) => severity === wanted));
  return {
    ...built.value,
    compiler: buildDir.compiler.name,
    findings: [...bySeverity("error"), ...bySeverity("warning")],
    lookups: buildDir.lookups,
  };
}

/**
 * Drops the errors that come from checking a rule against the schema of an `input` that it never gets. `builds` says
 * whether the policy compiles without the schema.
 */
export function withoutSchemaErrors(
  problems: readonly Problem[],
  outlines: readonly Outline[],
  builds: boolean,
): Problem[] {
  const exempt = rulesWithOtherInput(outlines);
  return problems.filter(({ file, line, message }) => {
    // A function with an error is undefined to its callers.
    if (builds && message.startsWith("undefined function data.")) return false;
    const holds = (rule: Rule): boolean => exempt.has(rule) && rule.line <= line && line <= lastLineOf(rule.node);
    const isExempt = outlines.some((outline) => outline.file === file && outline.rules.some(holds));
    return !(isExempt && (builds || /^(undefined ref: )?input\b/.test(message)));
  });
}

/** A built-in that fails does not say where, so each definition of `deny` and `warn` can also be asked for alone. */
async function build(
  buildDir: BuildDir,
  own: readonly PolicySource[],
  outlines: readonly Outline[],
): Promise<Pick<CompiledPolicy, "wasm" | "definitions">> {
  const rewriter = new Rewriter(own);
  const [names, definitions]: [string[], Definition[]] = [[], []];
  for (const { file, rules } of outlines) {
    for (const rule of rules) {
      const set = (["deny", "warn"] as const).find((name) => rule.path.join(".") === `paddock.${name}`);
      if (!set || rule.node.head.value || rule.node.head.ref.length > 1) continue;
      names.push(rewriter.separate(file, rule, names.length));
      definitions.push({ set, file, line: rule.line });
    }
  }
  const entrypoints = [ENTRYPOINT, WITHOUT_WARN];
  try {
    const entry = ENTRY_MODULE + definitionQueries(names.map((name) => ["paddock", name]));
    const queries = names.map((_, index) => queryEntrypoint(index));
    return { wasm: await buildDir.build(entry, [...entrypoints, ...queries], rewriter.sources()), definitions };
  } catch (error) {
    if (!(error instanceof CompileError) || names.length === 0) throw error;
    // The sources as they were written decide whether they compile.
    return { wasm: await buildDir.build(ENTRY_MODULE, entrypoints), definitions: [] };
  }
}
