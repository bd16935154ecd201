// Finds what cosign has attached to a digest. Nothing here is verified.
import { objectIn, type RegistryClient } from "../../../lib/registry/client.ts";
import { RegistryError } from "../../../lib/registry/request.ts";
import { isRecord } from "../../../model/fields.ts";

/** Bounds the work that one image can cause. */
const MAX_ATTACHMENTS = 64;
const BUNDLE_TYPE = /^application\/vnd\.dev\.sigstore\.bundle[.+]/;
const SIMPLE_SIGNING_TYPE = "application/vnd.dev.cosign.simplesigning.v1+json";

export type Attachment =
  | { format: "bundle"; content: Buffer }
  | { format: "simple-signing"; content: Buffer; annotations: Record<string, unknown> };

/** A place that cannot be read hides nothing in the others. Its error is thrown after all that they hold. */
export async function* findSignatures(registry: RegistryClient, digest: string): AsyncGenerator<Attachment> {
  const tag = digest.replace(":", "-");
  const seen = new Set<string>();
  let failure: RegistryError | undefined;
  const attempt = <T>(read: Promise<T>): Promise<T | undefined> =>
    read.catch((error: unknown) => {
      if (!(error instanceof RegistryError)) throw error;
      failure ??= error;
      return undefined;
    });

  async function* layersOf(manifest: Buffer | undefined, budget: { left: number }): AsyncGenerator<Attachment> {
    // The newest signature is the last.
    for (const { mediaType, digest: blob, annotations } of recordsIn(objectIn(manifest).layers).reverse()) {
      const isBundle = typeof mediaType === "string" && BUNDLE_TYPE.test(mediaType);
      if (typeof blob !== "string" || (!isBundle && mediaType !== SIMPLE_SIGNING_TYPE)) continue;
      if (budget.left-- <= 0) return;
      const content = await attempt(registry.content("blobs", blob));
      if (content && isBundle) yield { format: "bundle", content };
      else if (content && isRecord(annotations)) yield { format: "simple-signing", content, annotations };
    }
  }

  async function* referrersIn(indexes: (Buffer | undefined)[]): AsyncGenerator<Attachment> {
    const budget = { left: MAX_ATTACHMENTS };
    // An index may give the wrong type for an entry, so each manifest is read.
    const entries = indexes.flatMap((index) => recordsIn(objectIn(index).manifests)).reverse();
    for (const { digest: entry } of entries.slice(0, MAX_ATTACHMENTS)) {
      if (typeof entry !== "string" || seen.has(entry)) continue;
      seen.add(entry);
      yield* layersOf(await attempt(registry.content("manifests", entry)), budget);
    }
  }

  yield* referrersIn((await attempt(registry.referrers(digest))) ?? []);
  yield* referrersIn([await attempt(registry.tagged(tag))]);
  yield* layersOf(await attempt(registry.tagged(`${tag}.sig`)), { left: MAX_ATTACHMENTS });
  if (failure) throw failure;
}

export function recordsIn(value: unknown): Record<string, unknown>[] {
  return Array.isArray(value) ? value.filter(isRecord) : [];
}
