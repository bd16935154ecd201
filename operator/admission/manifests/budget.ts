import type { Problem } from "../../../model/problem.ts";
import { describeTenant, Tenants } from "../../../model/tenants.ts";
import { count } from "../../../model/text.ts";
import { problemAt } from "../source/entries.ts";
import type { TreeFile } from "../source/tree.ts";
import { folderOf } from "./files.ts";
import { MAX_FOLDER_BYTES, MAX_RESOURCES, MIB, SCHEDULE_WEIGHT } from "./limits.ts";
import type { ManifestEntry } from "./manifest.ts";

const RESOURCE_LIMIT = `${MAX_RESOURCES} resources and problems (a schedule counts as ${SCHEDULE_WEIGHT}, and large patterns add more)`;

interface FolderUsage {
  bytes: number;
  resources: number;
  overBytes: TreeFile[];
  overResources: TreeFile[];
}

/**
 * What profiles/, policies/ and each tenant's part of workloads/ have used of their limits, and which of their files
 * are left out for that.
 */
export class FolderBudget {
  /** To be set before any file under workloads/ is charged. */
  tenants = new Tenants();
  #usages = new Map<string, FolderUsage>();
  /** The usages that no other budget shares, and that may therefore be changed. */
  readonly #own = new Set<FolderUsage>();

  /** The budget as it would be without these files, or undefined if a file was left out beside them or `others`. */
  without(
    parses: ReadonlyMap<TreeFile, { entries: readonly ManifestEntry[] }>,
    others: Iterable<TreeFile>,
  ): FolderBudget | undefined {
    const budget = new FolderBudget();
    budget.tenants = this.tenants;
    budget.#usages = new Map(this.#usages);
    for (const file of others) budget.#usageOf(file);
    for (const [file, { entries }] of parses) {
      const usage = budget.#usageOf(file);
      usage.bytes -= file.size;
      usage.resources -= weightOf(entries);
    }
    return budget.isExceeded ? undefined : budget;
  }

  /** Whether a file was left out of a part that this budget has been charged for. */
  get isExceeded(): boolean {
    return [...this.#own].some(({ overBytes, overResources }) => overBytes.length + overResources.length > 0);
  }

  takeBytes(file: TreeFile): boolean {
    const usage = this.#usageOf(file);
    const fits = (usage.bytes += file.size) <= MAX_FOLDER_BYTES;
    if (!fits) usage.overBytes.push(file);
    return fits;
  }

  /** Whether the file's folder is still within its limit on resources. */
  hasRoom(file: TreeFile): boolean {
    return this.#usageOf(file).resources <= MAX_RESOURCES;
  }

  takeEntries(file: TreeFile, entries: readonly ManifestEntry[]): boolean {
    this.#usageOf(file).resources += weightOf(entries);
    if (!this.hasRoom(file)) this.leaveOut(file);
    return this.hasRoom(file);
  }

  leaveOut(file: TreeFile): void {
    this.#usageOf(file).overResources.push(file);
  }

  problems(): Problem[] {
    return [...this.#usages.values()].flatMap(({ overBytes, overResources }) => [
      ...overLimitProblem(overBytes, `${MAX_FOLDER_BYTES / MIB} MiB`, this.tenants),
      ...overLimitProblem(overResources, RESOURCE_LIMIT, this.tenants),
    ]);
  }

  #usageOf({ path }: TreeFile): FolderUsage {
    const key = `${folderOf(path)}/${this.tenants.of(path)}`;
    const known = this.#usages.get(key);
    if (known && this.#own.has(known)) return known;
    const usage = known
      ? { ...known, overBytes: [...known.overBytes], overResources: [...known.overResources] }
      : { bytes: 0, resources: 0, overBytes: [], overResources: [] };
    this.#usages.set(key, usage);
    this.#own.add(usage);
    return usage;
  }
}

function weightOf(entries: readonly ManifestEntry[]): number {
  return entries.reduce((sum, { problems, weight = 1 }) => sum + Math.max(weight, problems.length), 0);
}

function overLimitProblem([first, ...rest]: readonly TreeFile[], limit: string, tenants: Tenants): Problem[] {
  if (!first) return [];
  const others = rest.length > 0 ? `, along with ${count(rest.length, "other file")} of its size or more` : "";
  const message = `holds more than the limit of ${limit}, so ${first.path} is left out${others}; remove some`;
  if (tenants.names.length > 0 && folderOf(first.path) === "workloads") {
    return [problemAt(first.path, `${describeTenant(tenants.of(first.path))} ${message}`)];
  }
  // It is reported on the folder, so that it sorts before the many problems that its files may have.
  return [problemAt(folderOf(first.path), message)];
}
