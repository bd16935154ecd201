import type { Problem } from "../../../model/problem.ts";
import {
  FOLDER_LEFT_OUT,
  sortedByPath,
  MAX_ENTRIES,
  MAX_READ_BYTES,
  problemAt,
  selectEntries,
  TOO_MANY_ENTRIES,
} from "./entries.ts";
import type { FolderEntry, EntryKind } from "./entries.ts";
import { EntryCounter, fairShare } from "./entry-shares.ts";
import type { ObjectReader } from "./objects.ts";
import { SourceError } from "./source-error.ts";
import type { Tree, TreeFile } from "./tree.ts";

type ObjectStore = Pick<ObjectReader, "read" | "size">;

interface GitEntry extends FolderEntry {
  id: string;
}

type Chunk = readonly TreeFile[];

/** What one tree object holds, keyed by path. */
interface Folder {
  id: string;
  files: Map<string, TreeFile>;
  folders: Map<string, Folder>;
  /** At any depth. */
  entries: number;
  /**
   * At any depth, and in order. The files stay in chunks, which commits share: with one long list in each folder, every
   * commit would leave V8's old space more holes.
   */
  all: { chunks: readonly Chunk[]; problems: Tree["problems"] };
}

interface Walk {
  /** How many more entries it may read. */
  left: number;
  /** By id. A tree that names one folder many times would otherwise queue a read for each, past the limit too. */
  listings: Map<string, Promise<GitEntry[]>>;
}

const MOST_ARGUMENTS = 10_000;
const KINDS: Record<number, EntryKind> = { 0o04: "folder", 0o10: "file", 0o12: "link", 0o16: "submodule" };

/** Lists trees. Its only cache is the last listing, so it reads what changed since then and cannot grow. */
export class TreeReader {
  readonly #objects: ObjectStore;
  #last: Folder | undefined;
  /** Set while commits have too many entries. */
  #counter: EntryCounter | undefined;

  constructor(objects: ObjectStore) {
    this.#objects = objects;
  }

  /** `path` is the config root within the tree, as the names of its folders. */
  async read(treeId: string, path: readonly string[]): Promise<Tree> {
    const root = await this.#walkRoot(await this.#descend(treeId, path));
    this.#last = root;
    const { chunks, problems } = root.all;
    return { files: joined(chunks), problems, read: (wanted) => Promise.all(wanted.map((file) => this.#load(file))) };
  }

  /** The object ids of `names` in the config root, without reading them. It is "" if none exists. */
  async idsOf(treeId: string, path: readonly string[], names: readonly string[]): Promise<string> {
    const root = await this.#descend(treeId, path).catch((error: unknown) => {
      if (error instanceof SourceError && error.reason === "PathNotFound") return undefined;
      throw error;
    });
    const entries = root === undefined ? [] : await this.#list(root, path.join("/"));
    const wanted = entries.filter(({ name }) => names.includes(name.toString()));
    return wanted.map(({ name, kind, id }) => `${name.toString()} ${kind} ${id}`).join();
  }

  /**
   * Whether the two trees are equal, or differ in a file that `isWanted` accepts. It gets paths from the config root,
   * and "" for a file outside it. Past the limit on entries the answer is no.
   */
  async differsIn(
    before: string | undefined,
    after: string,
    root: readonly string[],
    isWanted: (path: string) => boolean,
  ): Promise<boolean> {
    const prefix = root.map((name) => `${name}/`).join("");
    const folders: [string, string | undefined, string | undefined][] = [["", before, after]];
    let left = MAX_ENTRIES;
    for (const [path, ...ids] of folders) {
      const listings = await Promise.all(ids.map(async (id) => (id ? this.#list(id, path.slice(0, -1)) : [])));
      const [old, now] = listings.map((entries) => new Map(entries.map((entry) => [entry.name.toString(), entry])));
      for (const name of new Set([...(old?.keys() ?? []), ...(now?.keys() ?? [])])) {
        const sides = [old?.get(name), now?.get(name)];
        if (sides[0]?.id === sides[1]?.id) continue;
        const inner = path + name;
        const isFile = sides.some((entry) => entry && entry.kind !== "folder");
        if (isFile && isWanted(inner.startsWith(prefix) ? inner.slice(prefix.length) : "")) return true;
        if (--left < 0) return false;
        const [from, to] = sides.map((entry) => (entry?.kind === "folder" ? entry.id : undefined));
        if (from ?? to) folders.push([`${inner}/`, from, to]);
      }
    }
    return before === after;
  }

  async #walkRoot(id: string): Promise<Folder> {
    if (!this.#counter) {
      try {
        return await this.#walk(id, "", this.#last, { left: MAX_ENTRIES, listings: new Map() });
      } catch (error) {
        if (!(error instanceof SourceError && error.message === TOO_MANY_ENTRIES)) throw error;
      }
    }
    const counter = new EntryCounter((tree, path) => this.#list(tree, path), this.#counter);
    this.#counter = (await counter.count(id, "")).all > MAX_ENTRIES ? counter : undefined;
    return this.#walkShare(id, "", this.#last, MAX_ENTRIES, counter);
  }

  /** Reads at most `share` entries. Below workloads/, a folder that does not fit is left out, with a problem. */
  async #walkShare(
    id: string,
    path: string,
    before: Folder | undefined,
    share: number,
    counter: EntryCounter,
  ): Promise<Folder> {
    const { own, all } = await counter.count(id, path);
    if (all <= share) return this.#walk(id, path, before, { left: Infinity, listings: new Map() });
    // With no id, it is never taken for the whole folder.
    const folder: Omit<Folder, "all"> = { id: "", files: new Map(), folders: new Map(), entries: 0 };
    if (own > share) {
      if (!path.startsWith("workloads/")) throw new SourceError("FetchFailed", TOO_MANY_ENTRIES);
      return { ...folder, all: { chunks: [], problems: [problemAt(`${path}/`, FOLDER_LEFT_OUT)] } };
    }

    const { counted, problems } = selectEntries(path, await this.#list(id, path));
    const wants: number[] = [];
    for (const { entry, path: inner } of counted) {
      if (entry.kind === "folder") wants.push((await counter.count(entry.id, inner)).all);
    }
    const each = fairShare(wants, share - own);
    await Promise.all(
      counted.map(async ({ entry, path: inner }) => {
        if (entry.kind === "folder") {
          folder.folders.set(inner, await this.#walkShare(entry.id, inner, before?.folders.get(inner), each, counter));
          return;
        }
        const known = before?.files.get(inner);
        const isKnown = known?.id === entry.id;
        folder.files.set(
          inner,
          isKnown ? known : { path: inner, id: entry.id, size: await this.#objects.size(entry.id, inner) },
        );
      }),
    );
    return { ...folder, all: gather(folder, problems) };
  }

  async #load({ id, path, size }: TreeFile): Promise<Buffer> {
    if (size > MAX_READ_BYTES) throw new SourceError("FetchFailed", `${path} is larger than ${MAX_READ_BYTES} bytes`);
    return this.#objects.read(id, "blob", path);
  }

  async #descend(treeId: string, path: readonly string[]): Promise<string> {
    let id = treeId;
    for (const [depth, name] of path.entries()) {
      const shown = JSON.stringify(path.slice(0, depth + 1).join("/"));
      const entry = (await this.#list(id, path.slice(0, depth).join("/"))).find((e) => e.name.toString() === name);
      if (entry === undefined) {
        const advice = "check --path, or commit a file such as .gitkeep there, since Git drops an empty folder";
        throw new SourceError("PathNotFound", `the commit has no folder ${shown}; ${advice}`);
      }
      if (entry.kind !== "folder") {
        throw new SourceError("PathNotFound", `${shown} is a ${entry.kind}, not a folder; check --path`);
      }
      id = entry.id;
    }
    return id;
  }

  async #walk(id: string, path: string, before: Folder | undefined, budget: Walk): Promise<Folder> {
    if (before?.id === id) {
      spend(budget, before.entries);
      return before;
    }
    const listing = budget.listings.get(id) ?? this.#list(id, path);
    budget.listings.set(id, listing);
    const listed = await listing;
    spend(budget, listed.length);
    const { counted, problems } = selectEntries(path, listed);
    const folder: Omit<Folder, "all"> = { id, files: new Map(), folders: new Map(), entries: listed.length };

    const unknown = counted.filter(({ entry, path: inner }) => {
      const file = before?.files.get(inner);
      if (entry.kind !== "file" || file?.id !== entry.id) return true;
      folder.files.set(inner, file);
      return false;
    });
    await Promise.all(
      unknown.map(async ({ entry, path: inner }) => {
        if (entry.kind === "file") {
          folder.files.set(inner, { path: inner, id: entry.id, size: await this.#objects.size(entry.id, inner) });
          return;
        }
        const child = await this.#walk(entry.id, inner, before?.folders.get(inner), budget);
        folder.folders.set(inner, child);
        folder.entries += child.entries;
      }),
    );
    return { ...folder, all: gather(folder, problems) };
  }

  async #list(id: string, path: string): Promise<GitEntry[]> {
    const what = path === "" ? "the top folder" : `${path}/`;
    const bytes = await this.#objects.read(id, "tree", what);
    const entries: GitEntry[] = [];
    // Each entry is "MODE NAME\0" and then the id in binary.
    for (let at = 0; at < bytes.length;) {
      const space = bytes.indexOf(0x20, at);
      const zero = bytes.indexOf(0, at);
      const end = zero + 1 + id.length / 2;
      if (space === -1 || zero < space || end > bytes.length) {
        throw new SourceError("FetchFailed", `${what} is a malformed Git tree; run git fsck on the repository`);
      }
      const kind = KINDS[parseInt(bytes.toString("latin1", at, space), 8) >> 12] ?? "special";
      entries.push({ name: bytes.subarray(space + 1, zero), kind, id: bytes.toString("hex", zero + 1, end) });
      at = end;
    }
    return entries;
  }
}

function gather({ files, folders }: Omit<Folder, "all">, own: readonly Problem[]): Folder["all"] {
  // With its slash, a folder's path sorts as the paths in it do.
  const parts: [string, TreeFile | Folder][] = [...files];
  for (const [path, folder] of folders) parts.push([`${path}/`, folder]);
  parts.sort(([a], [b]) => (a < b ? -1 : 1));
  const chunks: Chunk[] = [];
  let open: TreeFile[] | undefined;
  for (const [, part] of parts) {
    if ("all" in part) {
      for (const chunk of part.all.chunks) chunks.push(chunk);
      open = undefined;
    } else if (open) open.push(part);
    else chunks.push((open = [part]));
  }
  const problems = [...own, ...[...folders.values()].flatMap(({ all }) => all.problems)];
  return { chunks, problems: sortedByPath([], problems).problems };
}

function joined(chunks: readonly Chunk[]): TreeFile[] {
  let files: TreeFile[] = [];
  // `concat` copies whole lists at once, where `flat` takes each item, but a call takes only so many arguments.
  for (let at = 0; at < chunks.length; at += MOST_ARGUMENTS)
    files = files.concat(...chunks.slice(at, at + MOST_ARGUMENTS));
  return files;
}

function spend(budget: Walk, entries: number): void {
  budget.left -= entries;
  if (budget.left < 0) throw new SourceError("FetchFailed", TOO_MANY_ENTRIES);
}
