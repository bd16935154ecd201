// A run's output in its log folder. It is never rotated or trimmed, so that a reader gets all of it or an error.
import { rmSync, statfsSync, writeFileSync } from "node:fs";
import { stat } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { RUN_LOG } from "../../cri/configs.ts";
import type { OutputFiles } from "../../cri/output-files.ts";
import { ignoreMissing } from "../../state/files.ts";
import { nextWrite } from "./logs.ts";

/** However much a run writes, the size of its output is looked at no more often than this. */
const PAUSE_MS = 100;
const LOW_SPACE_BYTES = 2 ** 20;
const TEST_WRITE_BYTES = 65_536;

/** `exact`: the bytes of one stream. `log`: both streams in CRI's log format. */
export interface OutputFile {
  kind: "exact" | "log";
  stderr: boolean;
  path: string;
  size: number;
  modifiedMs: number;
}

export function exactFilesIn(folder: string): OutputFiles {
  return { stdout: join(folder, "stdout"), stderr: join(folder, "stderr") };
}

/** The files that hold the output now: the exact ones where the runtime writes those, and else its log. */
export async function outputFilesIn(folder: string): Promise<OutputFile[]> {
  const find = async (kind: OutputFile["kind"], path: string, stderr = false): Promise<OutputFile[]> => {
    const found = await stat(path).catch(ignoreMissing);
    return found ? [{ kind, stderr, path, size: found.size, modifiedMs: found.mtimeMs }] : [];
  };
  const { stdout, stderr } = exactFilesIn(folder);
  const exact = (await Promise.all([find("exact", stdout), find("exact", stderr, true)])).flat();
  return exact.length > 0 ? exact : find("log", join(folder, RUN_LOG));
}

export async function outputBytesIn(folder: string): Promise<number> {
  return (await outputFilesIn(folder)).reduce((sum, { size }) => sum + size, 0);
}

/** Resolves to true once the output is past the limit, or to false at the signal. A silent run costs nothing. */
export async function outgrows(folder: string, limitBytes: number, signal: AbortSignal): Promise<boolean> {
  while (await sleep(PAUSE_MS, true, { signal }).catch(() => false)) {
    const write = nextWrite(folder, signal);
    try {
      if ((await outputBytesIn(folder).catch(() => 0)) > limitBytes) return !signal.aborted;
      await write.seen;
    } finally {
      write.cancel();
    }
  }
  return false;
}

/**
 * Root may still have reserved blocks where the figures show none, so only a write decides. It is synchronous, so that no
 * report of the run's success can come before the answer.
 */
export function isDiskFull(folder: string): boolean {
  const file = join(folder, "space-test");
  try {
    const { bavail, bsize } = statfsSync(folder);
    if (bavail * bsize >= LOW_SPACE_BYTES) return false;
    try {
      writeFileSync(file, Buffer.alloc(TEST_WRITE_BYTES), { mode: 0o600 });
    } finally {
      rmSync(file, { force: true });
    }
    return false;
  } catch (error) {
    return ["ENOSPC", "EDQUOT"].includes((error as NodeJS.ErrnoException).code ?? "");
  }
}
