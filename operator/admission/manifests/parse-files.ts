// Parses files into entries, one file at a time and within the folders' limits.
import { setImmediate } from "node:timers/promises";
import type { Problem } from "../../../model/problem.ts";
import type { Tree, TreeFile } from "../source/tree.ts";
import type { FolderBudget } from "./budget.ts";
import { decode } from "../../../lib/decode.ts";
import { folderOf, type FileFormat, roleOf } from "./files.ts";
import { MAX_FILE_BYTES, MAX_RESOURCES } from "./limits.ts";
import { type ManifestEntry, holdsManifest, readManifest, readPlainManifest } from "./manifest.ts";
import { sealFile } from "./seal-file.ts";
import { documentStarts } from "./syntax.ts";

export interface FileToParse {
  file: TreeFile;
  format: FileFormat;
  /** The same bytes mean something else in another folder or format. */
  key: string;
}

export interface ParsedFile {
  key: string;
  entries: readonly ManifestEntry[];
  /** Only for a file under policies/. */
  text?: string;
}

const TOO_MANY_DOCUMENTS: Omit<ParsedFile, "key"> = {
  entries: [
    { line: 1, problems: [{ line: 1, message: `the file has more documents than the limit of ${MAX_RESOURCES}` }] },
  ],
};

/** Files, documents or runs of text between two turns of the event loop: some tens of milliseconds. */
const STEPS_PER_TURN = 64;
const FILES_PER_BATCH = 1024;

/** The files that are to be parsed, and the problems of those that are refused unread. */
export function selectFiles(files: readonly TreeFile[]): { sources: FileToParse[]; refusals: Problem[] } {
  const sources: FileToParse[] = [];
  const refusals: Problem[] = [];
  for (const file of files) {
    const role = roleOf(file);
    if (role === undefined) continue;
    if ("refusal" in role) refusals.push({ file: file.path, line: 1, message: role.refusal });
    else sources.push({ file, format: role.format, key: [folderOf(file.path), role.format, file.id].join(" ") });
  }
  return { sources, refusals };
}

/**
 * Parses what is not among `known`, and gives the parses that fit the budget. Small files come first, so that those
 * which take a folder past its limits are the ones left out. Those that were parsed to find that out are added to `leftOut`.
 */
export async function parseAll(
  tree: Tree,
  sources: readonly FileToParse[],
  known: Map<string, ParsedFile>,
  budget: FolderBudget,
  leftOut: ParsedFile[] = [],
): Promise<Map<TreeFile, ParsedFile>> {
  const parses = new Map<TreeFile, ParsedFile>();
  const bySize = sources.toSorted((a, b) => a.file.size - b.file.size).filter(({ file }) => budget.takeBytes(file));
  let steps = 0;
  for (const batch of batches(bySize)) {
    const wanted = batch.filter(({ key, file }) => !known.has(key) && budget.hasRoom(file));
    const missing = [...new Map(wanted.map((source) => [source.key, source])).values()];
    const blobs = missing.length > 0 ? await tree.read(missing.map(({ file }) => file)) : [];
    const bytesOf = new Map(missing.map(({ key }, index) => [key, blobs[index]]));
    for (const source of batch) {
      const { key, file } = source;
      if (!budget.hasRoom(file)) {
        budget.leaveOut(file);
        continue;
      }
      let parsed = known.get(key);
      if (!parsed) {
        const bytes = bytesOf.get(key);
        if (bytes === undefined) throw new Error(`no bytes were returned for ${file.path}`);
        const parsing = parse(source, bytes);
        let step;
        do {
          step = parsing.next();
          if (++steps % STEPS_PER_TURN === 0) await setImmediate();
        } while (!step.done);
        known.set(key, (parsed = { key, ...step.value }));
      }
      if (budget.takeEntries(file, parsed.entries)) parses.set(file, parsed);
      else leftOut.push(parsed);
    }
  }
  return parses;
}

/** Bounds the bytes held at once, and the reads that one turn of the event loop starts. */
function* batches(sources: Iterable<FileToParse>): Generator<FileToParse[]> {
  let batch: FileToParse[] = [];
  let size = 0;
  for (const source of sources) {
    batch.push(source);
    if ((size += source.file.size) < 2 * MAX_FILE_BYTES && batch.length < FILES_PER_BATCH) continue;
    yield batch;
    [batch, size] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

function* parse({ file, format }: FileToParse, bytes: Buffer): Generator<void, Omit<ParsedFile, "key">> {
  const decoded = decode(bytes);
  if (!("text" in decoded)) return { entries: [{ line: decoded.line, problems: [decoded] }] };
  if (format === "data" && (yield* holdsManifest(decoded.text))) {
    const message = "a manifest does nothing under policies/; move it under workloads/ or profiles/";
    return { entries: [{ line: 1, problems: [{ line: 1, message }] }] };
  }
  if (format === "rego" || format === "data") return { entries: [], text: decoded.text };
  const plain = format === "yaml" ? readPlainManifest(decoded.text, folderOf(file.path)) : undefined;
  if (plain) {
    for (let step = 1; step < plain.length; step++) yield;
    return { entries: plain };
  }
  // Counting the separators refuses most files with too many documents before they are parsed.
  if (documentStarts(decoded.text).length > MAX_RESOURCES + 1) return TOO_MANY_DOCUMENTS;
  const entries: ManifestEntry[] = [];
  let weight = 0;
  for (const entry of readManifest(decoded.text, folderOf(file.path), format === "json")) {
    if (entry && entries.push(entry) > MAX_RESOURCES) return TOO_MANY_DOCUMENTS;
    // The budget leaves out a file of this weight, so the rest need not be read.
    if (entry && (weight += entry.weight ?? 1) > MAX_RESOURCES) break;
    for (let step = entry?.weight ?? 1; step > 0; step--) yield;
  }
  return { entries: sealFile(entries, decoded.text.length) };
}
