import { mkdir, readdir, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { z } from "zod";
import { syncFolder } from "../../lib/atomic-write.ts";
import { messageOf, UserError } from "../../model/errors.ts";
import { INSTANCE_ID } from "../../model/names.ts";
import { INSTANCE_STATES, isReason, type Reason } from "../../model/reasons.ts";
import { Assignment, Isolation, Secrets } from "../../proto/gen/paddock/v1/agent.ts";
import { KILL_REASONS, type InstanceRecord } from "../reconciler/facts.ts";
import { NodeKey } from "./node-key.ts";
import { parseJson, readStored, removeDrafts, writeStored } from "./files.ts";

const FILES = {
  kernels: "kernels.json",
  images: "images.json",
  fences: "fences.json",
  key: "secrets.key",
  names: "names.jsonl",
  mesh: "mesh.key",
};

const killReason = z.enum(KILL_REASONS);

const reason = z.custom<Reason>((value) => typeof value === "string" && isReason(value));

const recordSchema: z.ZodType<InstanceRecord & { sealedSecrets?: string }> = z.object({
  id: z.string().regex(INSTANCE_ID),
  assignment: z
    .looseObject({ container: z.looseObject({}) })
    .transform((json) => Assignment.fromJSON(json))
    .optional(),
  sealedSecrets: z.string().optional(),
  secretsLost: z.boolean().optional(),
  stopping: z.boolean(),
  denied: z.boolean().optional(),
  resize: z.object({ revision: z.string(), memoryMb: z.int(), cpuMillicores: z.int() }).optional(),
  refusedRevision: z.string().optional(),
  hasVolumes: z.boolean().optional(),
  jobStarted: z.string().optional(),
  workStarted: z.object({ bootId: z.string(), ms: z.number() }).optional(),
  inputPending: z.string().optional(),
  inputMissing: z.boolean().optional(),
  readyContainer: z.string().optional(),
  condemned: z.object({ id: z.string(), reason: killReason, message: z.string(), at: z.number() }).optional(),
  nextAttempt: z.int(),
  unbackedVolumes: z.array(z.string()).optional(),
  lastExit: z
    .object({
      containerId: z.string(),
      sandboxId: z.string(),
      code: z.int(),
      startedAt: z.number(),
      finishedAt: z.number().optional(),
      crashes: z.int(),
      restartAt: z.number(),
      reason: killReason.optional(),
      cause: reason.optional(),
      message: z.string(),
    })
    .optional(),
  passed: z
    .object({
      sandboxId: z.string(),
      kernel: z.object({ bootId: z.string(), release: z.string(), checkedAt: z.string() }),
    })
    .optional(),
  lease: z.object({ bootId: z.string(), untilMs: z.number(), granted: z.boolean() }).optional(),
  assessment: z
    .object({
      sandboxId: z.string(),
      isolation: z.looseObject({}).transform((json) => Isolation.fromJSON(json)),
      triedAt: z.number(),
    })
    .optional(),
  outcome: z
    .object({
      state: z.enum(INSTANCE_STATES),
      reason,
      message: z.string(),
    })
    .optional(),
});

/** The node's part of the data folder. docs/nodes.md lists what is in it. */
export class DataDir {
  readonly path: string;
  readonly kernelsFile: string;
  readonly imagesFile: string;
  readonly fencesFile: string;
  readonly namesFile: string;
  readonly meshKeyFile: string;
  readonly volumesFolder: string;
  readonly logsFolder: string;
  readonly key: NodeKey;
  readonly #instances: string;

  constructor(path: string) {
    // Log paths go to the runtime, whose working folder is not ours.
    this.path = resolve(path);
    this.kernelsFile = resolve(path, FILES.kernels);
    this.imagesFile = resolve(path, FILES.images);
    this.fencesFile = resolve(path, FILES.fences);
    this.namesFile = resolve(path, FILES.names);
    this.meshKeyFile = resolve(path, FILES.mesh);
    this.volumesFolder = resolve(path, "volumes");
    this.key = new NodeKey(resolve(path, FILES.key));
    this.#instances = resolve(path, "instances");
    this.logsFolder = resolve(path, "logs");
  }

  async load(): Promise<InstanceRecord[]> {
    try {
      for (const folder of [this.#instances, this.logsFolder]) await mkdir(folder, { recursive: true, mode: 0o700 });
    } catch (error) {
      throw new UserError(`cannot use the data folder: ${messageOf(error)}`);
    }
    await removeDrafts(this.#instances);
    await removeDrafts(this.path, Object.values(FILES));
    const records: InstanceRecord[] = [];
    for (const name of await readdir(this.#instances)) {
      const record = name.endsWith(".json") && (await readStored(join(this.#instances, name), recordSchema));
      if (record) records.push(await this.#unseal(record));
    }
    return records;
  }

  async save(record: InstanceRecord): Promise<void> {
    const { id, assignment } = record;
    const sealedSecrets = assignment?.secrets && (await this.key.seal(JSON.stringify(assignment.secrets), id));
    // A run's input may be as sensitive as a secret, and the operator sends it again.
    const run = assignment?.run && { ...assignment.run, input: undefined };
    const inputMissing = record.inputMissing || Boolean(assignment?.run?.input.length) || undefined;
    const bare = assignment && { ...assignment, secrets: undefined, run };
    await writeStored(this.#recordFile(id), { ...record, assignment: bare, sealedSecrets, inputMissing });
  }

  /** The record goes last, so that after a crash the agent finds it and finishes the removal. */
  async forget(id: string, keepLogs = false): Promise<void> {
    if (!keepLogs) await rm(this.logFolder(id), { recursive: true, force: true });
    await rm(this.#recordFile(id), { force: true });
    await syncFolder(this.#instances);
  }

  logFolder(id: string): string {
    return join(this.logsFolder, checked(id));
  }

  logFile(id: string, attempt: number): string {
    return join(this.logFolder(id), `${attempt}.log`);
  }

  mountFolder(id: string): string {
    return join(this.path, "mounts", checked(id));
  }

  /** Makes room for the log of a new container, and keeps only that of the one before. */
  async prepareLogs(id: string, attempt: number): Promise<void> {
    const folder = this.logFolder(id);
    await mkdir(folder, { recursive: true, mode: 0o700 });
    const old = attempt < 2 ? [] : (await readdir(folder)).filter((name) => Number.parseInt(name) < attempt - 1);
    await Promise.all(old.map((name) => rm(join(folder, name), { force: true })));
  }

  async #unseal({ sealedSecrets, ...record }: z.output<typeof recordSchema>): Promise<InstanceRecord> {
    if (sealedSecrets === undefined || !record.assignment) return record;
    const text = await this.key.open(sealedSecrets, record.id);
    if (text === undefined) return { ...record, secretsLost: true };
    return { ...record, assignment: { ...record.assignment, secrets: Secrets.fromJSON(parseJson(text)) } };
  }

  #recordFile(id: string): string {
    return join(this.#instances, `${checked(id)}.json`);
  }
}

function checked(id: string): string {
  if (!INSTANCE_ID.test(id)) throw new Error(`${JSON.stringify(id)} is not an instance id`);
  return id;
}
