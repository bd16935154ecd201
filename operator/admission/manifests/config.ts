import { isDeepStrictEqual } from "node:util";
import type { Tree, TreeFile } from "../source/tree.ts";
import { type FileSources, fillFileSources, usesFileSources } from "./file-sources.ts";
import { patchAssembly } from "./patch-assembly.ts";
import { assemble, type Assembly, type Config, tenantsIn } from "./assemble.ts";
import { FolderBudget } from "./budget.ts";
import type { Located } from "./resource-index.ts";
import { diffFiles } from "./diff-files.ts";
import { folderOf } from "./files.ts";
import { ownerAmong, type Owners } from "./ownership.ts";
import { type FileToParse, type ParsedFile, parseAll, selectFiles } from "./parse-files.ts";
import type { SecretOrigins } from "./secret-copies.ts";

export type { Config, Located };

interface ReadResult extends Assembly, Pick<Tree, "files" | "problems"> {
  /** One for each of `files`. */
  parses: readonly (ParsedFile | undefined)[];
  /** The file that took a tenant past its limit, or every tenant's commits would wait for it to be parsed again. */
  leftOut: readonly ParsedFile[];
  budget: FolderBudget;
  fileSources: FileSources;
}

/** Turns trees into resources and problems. It keeps the last result, so that only changed files are parsed again. */
export class ConfigReader {
  #last: ReadResult | undefined;

  /** `owners` settles a name that files of two tenants claim, and `origins` a ciphertext that they share. */
  async read(tree: Tree, owners: Owners = new Map(), origins?: SecretOrigins): Promise<Config> {
    const last = this.#last;
    const known = new Map<string, ParsedFile>();
    this.#last =
      (last && hasSameOwners(last, owners) ? await readChange(tree, last, known) : undefined) ??
      (await readWhole(tree, last, known, owners, origins));
    return this.#last.config;
  }
}

function hasSameOwners({ contested, config, links }: Assembly, owners: Owners): boolean {
  if (links.hasCopies && config.tenants.names.length > 0) return false;
  return [...contested].every(([name, { paths, owner }]) => ownerAmong(owners.get(name), paths, config) === owner);
}

async function readWhole(
  tree: Tree,
  last: ReadResult | undefined,
  known: Map<string, ParsedFile>,
  owners: Owners,
  origins: SecretOrigins | undefined,
): Promise<ReadResult> {
  for (const parsed of last?.parses ?? []) if (parsed) known.set(parsed.key, parsed);
  for (const parsed of last?.leftOut ?? []) known.set(parsed.key, parsed);
  const { files, problems } = tree;
  const { sources, refusals } = selectFiles(files);
  // The profiles come first, since they say whose budget a file under workloads/ is charged to.
  const isWorkloadFile = ({ file }: FileToParse): boolean => folderOf(file.path) === "workloads";
  const budget = new FolderBudget();
  const parses = await parseAll(
    tree,
    sources.filter((source) => !isWorkloadFile(source)),
    known,
    budget,
  );
  const tenants = (budget.tenants = tenantsIn(parses, last?.config.tenants));
  const leftOut: ParsedFile[] = [];
  for (const [file, parsed] of await parseAll(tree, sources.filter(isWorkloadFile), known, budget, leftOut))
    parses.set(file, parsed);
  const unfilled = files.map((file) => parses.get(file));
  const fileSources = await fillFileSources(tree, parses, tenants, last?.fileSources);
  const unnamed = refusals.filter(({ file }) => !fileSources.content.has(file));
  const assembly = assemble(
    { tree, parses, refusals: [...unnamed, ...budget.problems()], tenants, owners, origins },
    last?.links,
  );
  return { ...assembly, files, problems, parses: unfilled, leftOut, budget, fileSources };
}

/** Undefined if the change may affect other files. What it has parsed by then is left in `known`, for `readWhole`. */
async function readChange(
  tree: Tree,
  last: ReadResult,
  known: Map<string, ParsedFile>,
): Promise<ReadResult | undefined> {
  const { files, problems } = tree;
  const { carried, removed, added } = diffFiles(last.files, last.parses, files);
  const { sources, refusals } = selectFiles([...added.keys()]);
  if (refusals.length + selectFiles([...removed.keys()]).refusals.length > 0) return undefined;
  if (!isDeepStrictEqual(problems, last.problems)) return undefined;
  if ([...removed.keys(), ...added.keys()].some(({ path }) => last.fileSources.named.has(path))) return undefined;

  const removedParses = new Map<TreeFile, ParsedFile>();
  for (const [file, parsed] of removed) {
    if (!parsed) continue;
    removedParses.set(file, parsed);
    known.set(parsed.key, parsed);
  }
  const budget = last.budget.without(removedParses, [...removed.keys(), ...added.keys()]);
  if (!budget) return undefined;
  const addedParses = await parseAll(tree, sources, known, budget);
  if ([...removedParses.values(), ...addedParses.values()].some(usesFileSources)) return undefined;
  const assembly = !budget.isExceeded ? patchAssembly(last, removedParses, addedParses) : undefined;
  for (const [file, index] of added) carried[index] = addedParses.get(file);
  const { leftOut, fileSources } = last;
  return assembly && { ...assembly, files, problems, parses: carried, leftOut, budget, fileSources };
}
