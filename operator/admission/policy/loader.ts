import { RUNTIME_CLASSES } from "../../../model/classes.ts";
import type { Outcome, PolicyInput } from "../../../model/decision.ts";
import type { Problem } from "../../../model/problem.ts";
import { type CompiledPolicy, PRECOMPILED, readArtifact, shippedArtifact } from "./artifact.ts";
import type { PolicyBuildContext } from "./query-rules.ts";
import type { CompileSettings, CompileInput } from "./compile/build-dir.ts";
import { asProblem, type LintFinding } from "./compile/findings.ts";
import { PolicyData } from "./data/data.ts";
import { Evaluator } from "./engine/evaluator.ts";
import { programOf } from "./engine/protocol.ts";
import { ENTRY_PACKAGE, RESULT_PATHS } from "./entry.ts";
import { asWarning, type CheckedSources, isExcused, type PoliciesInForce } from "./in-force.ts";
import { DEFAULT_LIMITS, type PolicyLimits } from "./limits.ts";
import {
  sourcesDigest,
  isData,
  isRego,
  isTest,
  overlay,
  readShipped,
  ruleSources,
  normalizeSources,
  type PolicySource,
} from "./sources.ts";

export type { PolicyLimits as Limits, PolicySource as Source };

export interface Policy {
  /** The digest of `sources`, which is the same on every machine. */
  digest: string;
  /** The shipped files and the repository's, with data files and without tests. */
  sources: readonly PolicySource[];
  /** What compiled it, such as "opa 1.17.0". */
  compiler?: string;
  /** What is doubtful in the Rego, or wrong but already in force. */
  warnings?: readonly Problem[];
  /**
   * One outcome for each input, in order. It does not reject: a failure is an `undecided` outcome. Each tenant has a
   * budget of its own.
   */
  evaluate(inputs: readonly PolicyInput[], tenantOf?: (input: PolicyInput) => string): Promise<Outcome[]>;
}

export type LoadResult = { policy: Policy } | { problems: Problem[] };

export interface LoaderOptions {
  /** The compiler to use, ahead of PATH and the bundled one. */
  opa?: string | undefined;
  /** Keeps compiled policies between runs. Whoever can write here decides what runs. */
  cacheDir?: string | undefined;
  /** The environment whose PATH is searched for opa. Default: the process's. */
  env?: NodeJS.ProcessEnv | undefined;
  limits?: Partial<PolicyLimits> | undefined;
  /** The classes that a policy may list. Default: the built-in ones. */
  classes?: readonly string[] | undefined;
}

type Built = (CheckedSources & { policy: Policy }) | { problems: Problem[] };

const REMEMBERED = 8;

/** Turns a repository's Rego into a Policy, and owns the thread that evaluates it. */
export class PolicyLoader {
  readonly #options: LoaderOptions;
  readonly #limits: PolicyLimits;
  readonly #evaluator: Evaluator;
  readonly #closing = new AbortController();
  readonly #loads = new Map<string, Promise<Built>>();
  #shipped: PolicySource[] | undefined;

  constructor(options: LoaderOptions = {}) {
    this.#options = options;
    this.#limits = { ...DEFAULT_LIMITS, ...options.limits };
    this.#evaluator = new Evaluator(this.#limits);
  }

  /** Lets the thread start while the caller reads its files. */
  warmUp(): void {
    this.#evaluator.warmUp();
  }

  /** Rejects only for a transient failure of this machine, so a rejection is worth a retry. */
  async load(files: readonly PolicySource[], inForce?: PoliciesInForce): Promise<LoadResult> {
    const built = await this.#remembered(files);
    if ("problems" in built) return built;
    let errors: readonly LintFinding[] = built.findings.filter(({ severity }) => severity === "error");
    for (const earlier of errors.length > 0 && inForce ? await inForce.read() : []) {
      const before = await this.#remembered(earlier);
      if ("problems" in before) continue;
      errors = errors.filter(
        (error) => (inForce?.presumed && !error.isNewCheck) || !isExcused(error, built.own, before),
      );
    }
    return errors.length > 0 ? { problems: errors.map(asProblem) } : { policy: built.policy };
  }

  async #remembered(files: readonly PolicySource[]): Promise<Built> {
    this.#closing.signal.throwIfAborted();
    this.warmUp();
    const own = ruleSources(files);
    const problem = excess(own, this.#limits);
    if (problem) return { problems: [problem] };

    const shipped = (this.#shipped ??= await readShipped());
    const sources = overlay(shipped, own);
    const digest = sourcesDigest(sources);
    const load = this.#loads.get(digest) ?? this.#build(digest, sources, own);
    this.#loads.delete(digest);
    this.#loads.set(digest, load);
    for (const old of [...this.#loads.keys()].slice(0, -REMEMBERED)) this.#loads.delete(old);
    try {
      return await load;
    } catch (error) {
      this.#loads.delete(digest);
      throw error;
    }
  }

  /** What it takes to test or explain the policy. The policy must first load as it does in production. */
  async buildContext(files: readonly PolicySource[]): Promise<PolicyBuildContext | { problems: Problem[] }> {
    const loaded = await this.load(files);
    if ("problems" in loaded) return loaded;
    const tests = normalizeSources(files.filter(isTest));
    const problem = excess(tests, this.#limits);
    if (problem) return { problems: [problem] };
    const subject = await this.#subject([...loaded.policy.sources], ruleSources(files));
    if ("problems" in subject) return subject;
    return { subject, tests, settings: this.#settings(), evaluator: this.#evaluator };
  }

  async close(): Promise<void> {
    this.#closing.abort(new Error("the policy loader is closed"));
    await Promise.allSettled([this.#evaluator.close(), ...this.#loads.values()]);
  }

  async #build(digest: string, sources: PolicySource[], own: PolicySource[]): Promise<Built> {
    const subject = await this.#subject(sources, own);
    if ("problems" in subject) return subject;
    let compiled = await precompiled(sources);
    if (!compiled) {
      const { compile } = await import("./compile/compile.ts");
      const result = await compile(subject, this.#settings());
      if ("problems" in result) {
        // Installing opa must help without a new commit or a restart.
        if (!result.permanent) this.#loads.delete(digest);
        return { problems: result.problems };
      }
      compiled = result;
    }
    const { compiler, findings } = compiled;
    const program = programOf(digest, compiled, subject);
    const evaluate: Policy["evaluate"] = (inputs, tenantOf) => this.#evaluator.evaluate(program, inputs, tenantOf);
    return { own, findings, policy: { digest, sources, compiler, warnings: findings.map(asWarning), evaluate } };
  }

  async #subject(sources: PolicySource[], own: PolicySource[]): Promise<CompileInput | { problems: Problem[] }> {
    const data = new PolicyData();
    if (own.some(isData)) {
      const { readData } = await import("./data/read.ts");
      const problems = readData(own.filter(isData), data, this.#limits.dataBytes);
      problems.push(...data.clashes([...RESULT_PATHS, [ENTRY_PACKAGE]]));
      if (problems.length > 0) return { problems };
    }
    const classes = this.#options.classes ?? RUNTIME_CLASSES.map(({ name }) => name);
    return { sources: yieldingWarn(sources, own), own, data, classes };
  }

  #settings(): CompileSettings {
    const { opa, cacheDir, env = process.env } = this.#options;
    return { opa, cacheDir, env, timeoutMs: this.#limits.compileMs, signal: this.#closing.signal };
  }
}

/** A repository may define `warn` whole, with `:=`. The shipped warnings cannot add to that, so they are left out. */
function yieldingWarn(sources: PolicySource[], own: readonly PolicySource[]): PolicySource[] {
  const definesWhole = ({ text }: PolicySource): boolean =>
    /^[ \t]*package paddock[ \t]*(#|$)/m.test(text) && /^(default[ \t]+)?warn[ \t]*:?=/m.test(text);
  if (!own.some(definesWhole)) return sources;
  return sources.map(({ path, text }) => ({
    path,
    text: own.some((file) => file.path === path) ? text : text.replace(/^warn contains/gm, "__unused_warn contains"),
  }));
}

async function precompiled(sources: readonly PolicySource[]): Promise<CompiledPolicy | undefined> {
  for (const name of PRECOMPILED) {
    const compiled = await readArtifact(shippedArtifact(name), { sources: sourcesDigest(sources.filter(isRego)) });
    if (compiled) return { ...compiled, compiler: `${compiled.compiler} (precompiled)` };
  }
  return undefined;
}

function excess(
  own: readonly PolicySource[],
  { sourceFiles, sourceBytes, dataBytes }: PolicyLimits,
): Problem | undefined {
  const bytes = { Rego: 0, data: 0 };
  for (const [index, source] of own.entries()) {
    const [kind, most] = isData(source) ? (["data", dataBytes] as const) : (["Rego", sourceBytes] as const);
    bytes[kind] += Buffer.byteLength(source.text);
    if (index >= sourceFiles || bytes[kind] > most) {
      const limit = index >= sourceFiles ? `${sourceFiles} files` : `${most} bytes of ${kind}`;
      return { file: source.path, line: 1, message: `with this file, policies/ holds more than the limit of ${limit}` };
    }
  }
  return undefined;
}
