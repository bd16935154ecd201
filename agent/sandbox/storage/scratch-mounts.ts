// Besides its layer and its volumes, a container can write to the files that are mounted in its /etc, and to the folders
// that the runtime makes for its image's VOLUME lines. They lie on the node's disk, and no statistic of CRI counts them.
import { lstatSync } from "node:fs";
import { lstat, truncate } from "node:fs/promises";
import { posix } from "node:path";
import { z } from "zod";
import { Queue } from "../../../lib/queue.ts";
import type { Assignment } from "../../../proto/gen/paddock/v1/agent.ts";
import { type CriClient, ignoreNotFound } from "../../cri/client.ts";
import { LABELS } from "../../cri/labels.ts";
import { ignoreMissing, parseJson } from "../../state/files.ts";
import { treeBytes } from "./programs.ts";

const HOSTS = "/etc/hosts";
const ETC_FILES = [HOSTS, "/etc/hostname", "/etc/resolv.conf"];
/** No such file needs more. Its first page has what the runtime wrote. */
const [LARGE_BYTES, KEPT_BYTES] = [65_536, 4096];
const BLOCK_BYTES = 512;
const AT_ONCE = 16;

const containerInfo = z.object({
  runtimeSpec: z.object({
    mounts: z.array(
      z.object({ destination: z.string(), source: z.string().default(""), options: z.array(z.string()).default([]) }),
    ),
  }),
});

export interface MeasuredContainer {
  id: string;
  /** Where its workload has volumes. */
  volumePaths: readonly string[];
}

export function measuredContainer(id: string, assignment: Assignment | undefined): MeasuredContainer {
  return { id, volumePaths: assignment?.container?.volumes.map(({ path }) => path) ?? [] };
}

interface ScratchMounts {
  /** By their path in the container. */
  files: Map<string, string>;
  folders: string[];
}

/** Only what is certain to be the container's own: a runtime's plugin may mount a folder that others write to. */
async function scratchMountsOf(cri: CriClient, { id, volumePaths }: MeasuredContainer): Promise<ScratchMounts> {
  const { status, info } = await cri.call("containerStatus", { containerId: id, verbose: true });
  const found: ScratchMounts = { files: new Map(), folders: [] };
  // An upgrade of the agent must not stop a container that wrote there while that was allowed.
  if (!status?.labels[LABELS.countsMounts]) return found;
  for (const mount of containerInfo.safeParse(parseJson(info.info ?? "")).data?.runtimeSpec.mounts ?? []) {
    const [path, { source, options }] = [posix.resolve("/", mount.destination), mount];
    if (!source.startsWith("/") || options.includes("ro") || volumePaths.includes(path)) continue;
    if (ETC_FILES.includes(path)) found.files.set(path, source);
    else if (source.includes(`/${id}/`)) found.folders.push(source);
  }
  return found;
}

/**
 * Call before an ended container is removed. /etc/hostname and /etc/resolv.conf are the sandbox's, so they would grow
 * from each container to the next. /etc/hosts is written anew for the next, which may be running already.
 */
export async function shrinkEtcFiles(cri: CriClient, container: MeasuredContainer, hostsToo: boolean): Promise<void> {
  for (const [path, source] of (await scratchMountsOf(cri, container)).files) {
    const stats = path === HOSTS && !hostsToo ? undefined : await lstat(source).catch(ignoreMissing);
    if (stats?.isFile() && stats.blocks * BLOCK_BYTES > LARGE_BYTES)
      await truncate(source, Math.min(stats.size, KEPT_BYTES));
  }
}

interface Reading {
  mounts?: ScratchMounts;
  bytes: number;
  isBusy: boolean;
  hasFailed?: boolean;
}

/** Measures in the background, so that a container with millions of files delays the limit of no other. */
export class ScratchMeter {
  readonly #cri: CriClient;
  readonly #failed: (error: unknown) => void;
  readonly #queue = new Queue(AT_ONCE);
  /** By container. */
  #readings = new Map<string, Reading>();

  constructor(cri: CriClient, failed: (error: unknown) => void) {
    this.#cri = cri;
    this.#failed = failed;
  }

  /** Begins to measure these again, and forgets all others. */
  measure(containers: readonly MeasuredContainer[], signal: AbortSignal): void {
    const before = this.#readings;
    this.#readings = new Map();
    for (const container of containers) {
      const reading = before.get(container.id) ?? { bytes: 0, isBusy: false };
      this.#readings.set(container.id, reading);
      if (reading.isBusy) continue;
      reading.isBusy = true;
      void this.#read(container, reading, signal)
        .catch(ignoreNotFound)
        .catch((error: unknown) => {
          if (!signal.aborted && !reading.hasFailed) this.#failed(error);
          reading.hasFailed = true;
        })
        .finally(() => (reading.isBusy = false));
    }
  }

  /** As last measured. */
  bytesOf(id: string): number {
    return this.#readings.get(id)?.bytes ?? 0;
  }

  async #read(container: MeasuredContainer, reading: Reading, signal: AbortSignal): Promise<void> {
    const { files, folders } = (reading.mounts ??= await scratchMountsOf(this.#cri, container));
    let bytes = folders.length > 0 ? await this.#queue.run(() => treeBytes(folders, signal)) : 0;
    // The kernel holds the inode of a mounted file in memory, and a trip through the thread pool would cost more than the call.
    for (const file of files.values()) bytes += (lstatSync(file, { throwIfNoEntry: false })?.blocks ?? 0) * BLOCK_BYTES;
    reading.bytes = bytes;
  }
}
