import { mkdir, readdir, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { Groups } from "../../../lib/groups.ts";
import { Queue } from "../../../lib/queue.ts";
import { messageOf } from "../../../model/errors.ts";
import type { Log } from "../../../model/log.ts";
import { INSTANCE_ID } from "../../../model/names.ts";
import type { DataDir } from "../../state/data-dir.ts";
import { ignoreMissing, readStored, writeStored } from "../../state/files.ts";
import { outputBytesIn } from "./run-output.ts";

export const MAX_KEPT_RUNS = 20_000;

const NOTE = "kept.json";
const noteSchema = z.object({ profile: z.string(), until: z.number(), outputBytes: z.int(), folderBytes: z.int() });
type Note = z.infer<typeof noteSchema>;

export interface KeptOutputDeps {
  dataDir: DataDir;
  limitBytes: number;
  limitRuns: number;
  log: Log;
}

/** The log folders of runs whose instances are gone. A note in each says until when it stays. */
export class KeptOutput {
  readonly #deps: KeptOutputDeps;
  /** By instance. */
  readonly #notes = new Map<string, Note>();
  /** The oldest first. */
  readonly #byProfile = new Groups<{ id: string; folderBytes: number }>();
  readonly #bytesByProfile = new Map<string, number>();
  readonly #work = new Queue();
  #closed = false;

  constructor(deps: KeptOutputDeps) {
    this.#deps = deps;
  }

  /** Reads the notes in the background, since a node's start need not wait for thousands of them. Never rejects. */
  load(isLive: (id: string) => boolean): Promise<void> {
    return this.#enqueue(async () => {
      const found: [string, Note][] = [];
      for (const id of await readdir(this.#deps.dataDir.logsFolder)) {
        if (this.#closed) return;
        const note = INSTANCE_ID.test(id) && !isLive(id) ? await this.#read(id) : undefined;
        if (note) found.push([id, note]);
      }
      for (const [id, note] of found.sort(([, a], [, b]) => a.until - b.until)) this.#note(id, note);
    });
  }

  /** Resolves to whether it is kept. A full disk must not hold up the instance's removal, which frees some of it. */
  async keep(id: string, profile: string, seconds: number): Promise<boolean> {
    const folder = this.#deps.dataDir.logFolder(id);
    try {
      await mkdir(folder, { recursive: true, mode: 0o700 });
      const files = await Promise.all((await readdir(folder)).map((name) => stat(join(folder, name))));
      const folderBytes = files.reduce((sum, { size }) => sum + size, 0);
      const note = {
        profile,
        until: Date.now() + seconds * 1000,
        outputBytes: await outputBytesIn(folder),
        folderBytes,
      };
      await writeStored(join(folder, NOTE), note);
      this.#note(id, note);
    } catch (error) {
      this.#deps.log.warn({ instance: id, error: messageOf(error) }, "cannot keep the run's output");
      return false;
    }
    void this.#enqueue(() => this.#makeRoom(this.#deps.limitBytes));
    return true;
  }

  /** How long the output was when the instance went. Nothing if it is not kept, or no longer. */
  async outputBytesOf(id: string): Promise<number | undefined> {
    const note = this.#notes.get(id) ?? (await this.#read(id));
    return note && note.until > Date.now() ? note.outputBytes : undefined;
  }

  /** Removes what has expired. While the disk is short, a tenth of the usual amount is kept. Never rejects. */
  sweep(diskIsShort: boolean): Promise<void> {
    return this.#enqueue(async () => {
      const now = Date.now();
      for (const [id, { until }] of this.#notes) if (until <= now && !this.#closed) await this.#remove(id);
      await this.#makeRoom(this.#deps.limitBytes / (diskIsShort ? 10 : 1));
    });
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#work.idle();
  }

  /** The profile that has the most loses its oldest or its largest, so that a flood costs no other tenant its output. */
  async #makeRoom(limitBytes: number): Promise<void> {
    while (this.#notes.size > this.#deps.limitRuns) {
      const [oldest] = this.#byProfile.values(this.#profileWithMost((profile) => this.#byProfile.sizeOf(profile)));
      if (oldest) await this.#remove(oldest.id);
    }
    while (this.#bytes > limitBytes) {
      const own = this.#byProfile.of(this.#profileWithMost((profile) => this.#bytesByProfile.get(profile) ?? 0));
      await this.#remove(own.reduce((a, b) => (b.folderBytes > a.folderBytes ? b : a)).id);
    }
  }

  get #bytes(): number {
    return [...this.#bytesByProfile.values()].reduce((sum, bytes) => sum + bytes, 0);
  }

  #profileWithMost(amountOf: (profile: string) => number): string {
    return this.#byProfile.names().reduce((a, b) => (amountOf(b) > amountOf(a) ? b : a));
  }

  #note(id: string, note: Note): void {
    this.#forget(id);
    this.#notes.set(id, note);
    this.#byProfile.set(note.profile, id, { id, folderBytes: note.folderBytes });
    this.#count(note.profile, note.folderBytes);
  }

  #forget(id: string): void {
    const note = this.#notes.get(id);
    if (!note) return;
    this.#notes.delete(id);
    this.#byProfile.delete(note.profile, id);
    this.#count(note.profile, -note.folderBytes);
  }

  #count(profile: string, bytes: number): void {
    const total = (this.#bytesByProfile.get(profile) ?? 0) + bytes;
    if (total > 0) this.#bytesByProfile.set(profile, total);
    else this.#bytesByProfile.delete(profile);
  }

  /** A removal that is cut short leaves the note, so it is taken up again, and readers see that output is missing. */
  async #remove(id: string): Promise<void> {
    const folder = this.#deps.dataDir.logFolder(id);
    const names = (await readdir(folder).catch(ignoreMissing)) ?? [];
    await Promise.all(names.filter((name) => name !== NOTE).map((name) => rm(join(folder, name), { recursive: true })));
    await rm(folder, { recursive: true, force: true });
    this.#forget(id);
  }

  /** A note that cannot be read counts as expired. */
  #read(id: string): Promise<Note | undefined> {
    const expired = { profile: "", until: 0, outputBytes: 0, folderBytes: 0 };
    return readStored(join(this.#deps.dataDir.logFolder(id), NOTE), noteSchema).catch(() => expired);
  }

  #enqueue(task: () => Promise<void>): Promise<void> {
    return this.#work
      .run(task)
      .catch((error: unknown) => this.#deps.log.warn({ error: messageOf(error) }, "cannot tidy the output of runs"));
  }
}
