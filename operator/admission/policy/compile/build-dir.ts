import { mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Problem } from "../../../../model/problem.ts";
import { COMPILED_BUILTINS } from "../builtins/compiled.ts";
import { hostBuiltins } from "../builtins/host.ts";
import type { PolicyData } from "../data/data.ts";
import { stagedName } from "../entry.ts";
import { compareText, isRego, overlay, type PolicySource } from "../sources.ts";
import { wasmOfBundle } from "./bundle.ts";
import { withNewSyntaxHint } from "./compiler-faults.ts";
import { problemsOf, schemaProblemsOf, withPasteFault, type ErrorContext } from "./errors.ts";
import { bundledCompiler, type Compiler, findCompiler, identifyCompiler } from "./find.ts";
import { refuseSchemas } from "./lint.ts";
import { opaRunner, type OpaSettings, type RunOpa } from "./opa.ts";
import { outlineOf, type Outline } from "./outline.ts";
import { CompilerUnavailable, CompileError } from "./compile-error.ts";
import { inputSchema, structuralSchema } from "./schema.ts";

export interface CompileSettings extends OpaSettings {
  opa: string | undefined;
  cacheDir: string | undefined;
}

/** What is compiled: `sources`, of which `own` are the repository's. */
export interface CompileInput {
  sources: readonly PolicySource[];
  own: readonly PolicySource[];
  data: PolicyData;
  classes: readonly string[];
}

/** `permanent` problems are in the sources. The others may go away when the machine is fixed. */
export interface CompileFailure {
  problems: Problem[];
  permanent: boolean;
}

const MAX_PROBLEMS = 100;
const PARSERS = 4;
const COMMON = ["--v1-compatible", "--capabilities=capabilities.json"];

/** Gives `work` a compiler and a temporary folder. Rejects for a transient failure of the machine. */
export async function withBuildDir<T>(
  { sources, own }: CompileInput,
  settings: CompileSettings,
  work: (buildDir: BuildDir) => Promise<T>,
): Promise<T | CompileFailure> {
  const folder = await mkdtemp(join(tmpdir(), "paddock-policy-"));
  try {
    const program = await findCompiler(settings.opa, settings.env, bundledCompiler());
    const run = opaRunner(program, folder, settings);
    return await work(new BuildDir(run, folder, await identifyCompiler(program, run), sources));
  } catch (error) {
    if (error instanceof CompileError) return { problems: sortedProblems(error.problems), permanent: true };
    if (!(error instanceof CompilerUnavailable)) throw error;
    const file = own.find(isRego)?.path ?? "policies";
    return { problems: [{ file, line: 1, message: error.message }], permanent: false };
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** The steps of a compilation. `parse` comes first, and `check` may overlap a `build`. Each throws a CompileError for problems that end it. */
export class BuildDir {
  readonly compiler: Compiler;
  readonly schema = inputSchema();
  readonly builtins = [...COMPILED_BUILTINS, ...Object.keys(hostBuiltins())];
  readonly #run: RunOpa;
  readonly #folder: string;
  readonly #sources: readonly PolicySource[];
  readonly #context: ErrorContext;

  constructor(run: RunOpa, folder: string, compiler: Compiler, sources: readonly PolicySource[]) {
    this.compiler = compiler;
    this.#run = run;
    this.#folder = folder;
    this.#sources = sources;
    this.#context = { paths: sources.map(({ path }) => path), outlines: [], lacking: new Set() };
  }

  /** Stages all sources, and outlines the Rego among `wanted`. */
  async parse(wanted: readonly PolicySource[]): Promise<Outline[]> {
    await this.#stage("src", this.#sources);
    await this.#limitCapabilities();

    const files = wanted.filter(isRego);
    const outlines: Outline[] = [];
    const problems: Problem[] = [];
    for (let first = 0; first < files.length; first += PARSERS) {
      const parsed = await Promise.allSettled(
        files.slice(first, first + PARSERS).map(async ({ path, text }) => {
          const staged = join("src", stagedName(this.#context.paths.indexOf(path)));
          const flags = ["--v1-compatible", "--format=json", "--json-include=locations,-comments"];
          return { path, text, result: await this.#run("parse", ...flags, staged) };
        }),
      );
      for (const attempt of parsed) {
        if (attempt.status === "rejected") throw attempt.reason;
        const { path, text, result } = attempt.value;
        if (result.ok) outlines.push(outlineOf(path, result.stdout));
        for (const problem of problemsOf(result, this.#context, path)) {
          problems.push(withPasteFault(withNewSyntaxHint(problem, text, this.compiler), text));
        }
      }
    }
    // opa would follow a schema's $ref as it checks types, so it must not get that far.
    problems.push(...outlines.flatMap(refuseSchemas));
    if (problems.length > 0) throw new CompileError(problems);
    this.#context.outlines = outlines;
    return outlines;
  }

  /** The places in `data` that the parsed files index by something other than a written string. null is any key. */
  get lookups(): (string | null)[][] {
    const paths = this.#context.outlines.flatMap(({ dataReferences }) =>
      dataReferences.map(({ path }) => path.map((key) => key ?? null)),
    );
    return paths.flatMap((path) => path.flatMap((key, index) => (key === null ? [path.slice(0, index)] : [])));
  }

  /** What the compiler finds, given the schema of `input`. */
  async check(entry: string): Promise<Problem[]> {
    await writeFile(join(this.#folder, "src", "entry.rego"), entry);
    await writeFile(join(this.#folder, "schema.json"), JSON.stringify(structuralSchema(this.schema)));
    const flags = ["--schema=schema.json", "--format=json", "--max-errors=10000"];
    return schemaProblemsOf(await this.#run("check", ...COMMON, ...flags, "src"), this.#context);
  }

  /** `rewritten` takes the place of the sources with the same paths. */
  async build(
    entry: string,
    entrypoints: readonly string[],
    rewritten: readonly PolicySource[] = [],
  ): Promise<Uint8Array> {
    await this.#stage("build", overlay(this.#sources, rewritten));
    await writeFile(join(this.#folder, "build", "entry.rego"), entry);
    const flags = ["--target=wasm", "--output=bundle.tar.gz", ...entrypoints.map((name) => `--entrypoint=${name}`)];
    const built = await this.#run("build", ...COMMON, ...flags, "build");
    if (!built.ok) throw new CompileError(problemsOf(built, this.#context));
    return wasmOfBundle(await readFile(join(this.#folder, "bundle.tar.gz")));
  }

  async #stage(folder: string, sources: readonly PolicySource[]): Promise<void> {
    await mkdir(join(this.#folder, folder), { recursive: true });
    for (const { path, text } of sources.filter(isRego)) {
      await writeFile(join(this.#folder, folder, stagedName(this.#context.paths.indexOf(path))), text);
    }
  }

  /** Limits the compiler to the built-ins that we have, and to no host. */
  async #limitCapabilities(): Promise<void> {
    const { ok, stdout, stderr } = await this.#run("capabilities", "--current");
    if (!ok) throw new Error(`opa did not list its capabilities: ${stderr.trim()}`);
    const all = JSON.parse(stdout) as { builtins: { name: string }[] };
    const ours = { ...all, builtins: all.builtins.filter(({ name }) => this.builtins.includes(name)), allow_net: [] };
    await writeFile(join(this.#folder, "capabilities.json"), JSON.stringify(ours));
    this.#context.lacking = new Set(
      all.builtins.map(({ name }) => name).filter((name) => !this.builtins.includes(name)),
    );
  }
}

export function sortedProblems<T extends Problem>(problems: readonly T[]): T[] {
  const distinct = new Map(
    problems.map((problem) => [JSON.stringify([problem.file, problem.line, problem.message]), problem]),
  );
  return [...distinct.values()]
    .sort((a, b) => compareText(a.file, b.file) || a.line - b.line || compareText(a.message, b.message))
    .slice(0, MAX_PROBLEMS);
}
