import { type Document, isMap, isNode, isScalar, isSeq, type Node } from "yaml";
import { isRecord } from "../../../model/fields.ts";
import type { Problem } from "../../../model/problem.ts";
import type { Resource } from "../../../model/resources.ts";
import type { Seal } from "../secrets/document.ts";
import { MAX_PROBLEMS_PER_DOCUMENT, MAX_PROBLEMS_PER_FILE } from "./limits.ts";
import { crossFileFields } from "./cross-file-fields.ts";
import { readPlain } from "./plain.ts";
import { type ResourceId, identify, readResource } from "./resource.ts";
import { readSopsPart, type SopsPart } from "./sealed.ts";
import { countLines, type OffsetProblem, parseDocuments, withoutJsonComments } from "./syntax.ts";
import { offsetOf, ValueReader } from "./values.ts";

/** One document of a file. It does not know the file's path, so that it can be reused when the file moves. */
export interface ManifestEntry {
  line: number;
  identity?: ResourceId;
  /** Present only when there are no problems. */
  resource?: Resource;
  problems: readonly Omit<Problem, "file">[];
  /** How many resources it counts as, if more than one. */
  weight?: number;
  /** Where its `crossFileFields` are written. */
  places?: ReadonlyMap<string, { line: number; column: number }>;
  /** Only for a Secret, which gets its `seal` once the whole file is read. */
  sops?: SopsPart;
  seal?: Seal;
}

const NO_PROBLEMS: ManifestEntry["problems"] = [];

/** A faster `readManifest` for plain YAML. Undefined if the file is not plain, or has a problem, a `weight` or `crossFileFields`. */
export function readPlainManifest(text: string, folder: string): ManifestEntry[] | undefined {
  const documents = readPlain(text);
  const entries: ManifestEntry[] = [];
  for (const { line, value } of documents ?? []) {
    const { resource, weight } = readResource(value, folder);
    if (!resource || weight || crossFileFields(resource, value).length > 0) return undefined;
    entries.push(validEntry(line, resource));
  }
  return documents && entries;
}

function validEntry(line: number, resource: Resource, sops?: SopsPart): ManifestEntry {
  return {
    line,
    identity: { kind: resource.kind, name: resource.metadata.name },
    resource,
    problems: NO_PROBLEMS,
    sops,
  };
}

/** The entries of a manifest file in `folder`. In between it yields undefined, so that the caller can pause. */
export function* readManifest(text: string, folder: string, json: boolean): Generator<ManifestEntry | undefined> {
  const lines = countLines(text);
  const values = new ValueReader(json);
  let problemCount = 0;

  const bad = (offset: number, faults: readonly OffsetProblem[], identity?: ResourceId): ManifestEntry => {
    const shown = faults.toSorted((a, b) => a.offset - b.offset);
    const [firstHidden] = shown.splice(MAX_PROBLEMS_PER_DOCUMENT);
    if (firstHidden) shown.push({ ...firstHidden, message: "this document has more problems; fix those above first" });
    problemCount += shown.length;
    const problems = shown.map(({ offset, message }) => {
      const { line, col } = lines.linePos(offset);
      return { line, column: col, message };
    });
    return { line: lines.linePos(offset).line, identity, problems };
  };

  const check = (document: Document, root: Node): ManifestEntry | undefined => {
    const { value, faults } = values.read(document, root);
    // This is what sops makes of a blank document.
    if (faults.length === 0 && isRecord(value) && Object.keys(value).join() === "sops") return undefined;
    const { resource, complaints, weight } = readResource(value, folder);
    const sops = resource?.kind === "Secret" && faults.length === 0 ? readSopsPart(root, resource.sops) : undefined;
    if (sops && "message" in sops) complaints.push(sops);
    else if (resource && faults.length === 0) {
      const entry = { ...validEntry(lines.linePos(offsetOf(root)).line, resource, sops), ...(weight && { weight }) };
      const places = crossFileFields(resource, value).map(([name, path]) => {
        const { line, col } = lines.linePos(values.locate(document, root, path));
        return [name, { line, column: col }] as const;
      });
      return places.length === 0 ? entry : { ...entry, places: new Map(places) };
    }
    for (const { path, message } of complaints.slice(0, MAX_PROBLEMS_PER_DOCUMENT + 1)) {
      faults.push({ offset: values.locate(document, root, path), message });
    }
    return { ...bad(offsetOf(root), faults, identify(value, folder)), ...(weight && { weight }) };
  };

  for (const parsed of parseDocuments(json ? withoutJsonComments(text) : text)) {
    const { document, faults = [] } = parsed ?? {};
    const root = document?.contents;
    if (faults[0]) {
      // What the parser recovered is good for the name, but its fields would give false problems.
      const identity = document && root ? identify(values.read(document, root).value, folder) : undefined;
      yield bad(root ? offsetOf(root) : faults[0].offset, faults, identity);
    } else if (document && root && !isBlank(root)) {
      // JSON has no "---", so a list is how it holds several resources.
      for (const item of isSeq(root) ? root.items : [root]) {
        if (problemCount < MAX_PROBLEMS_PER_FILE) yield check(document, isNode(item) ? item : root);
      }
    } else yield undefined;

    if (problemCount >= MAX_PROBLEMS_PER_FILE) {
      yield bad(0, [{ offset: 0, message: `the file has ${MAX_PROBLEMS_PER_FILE} problems, and is read no further` }]);
      return;
    }
  }
}

/** Whether a data file is really a misplaced manifest. Data may hold manifests further down, as fixtures do. */
export function* holdsManifest(text: string): Generator<undefined, boolean> {
  if (!text.includes("paddock/")) return false;
  for (const parsed of parseDocuments(text)) {
    const root = parsed?.document?.contents;
    if (isMap(root) && root.has("kind") && String(root.get("apiVersion")).startsWith("paddock/")) return true;
    yield;
  }
  return false;
}

function isBlank(root: Node): boolean {
  return isScalar(root) && root.source?.trim() === "" && root.tag === undefined;
}
