// Creates runs, for the API and for schedules.
import { createHash } from "node:crypto";
import { UserError } from "../../../model/errors.ts";
import { isTemplate } from "../../../model/run-fields.ts";
import { MAX_OPEN_BYTES, MAX_QUEUED_PER_TEMPLATE, MAX_QUEUED_PER_TENANT } from "../../../model/run-limits.ts";
import { MAX_RUN_INPUT_BYTES } from "../../../model/wire.ts";
import { targetOf, type WorkloadRecord } from "../../store/records.ts";
import type { RunRecord } from "../../store/run-records.ts";
import type { ActionContext } from "../apply.ts";
import type { Fleet } from "../fleet.ts";
import { bytesOf } from "./runs.ts";

export interface RunRequest {
  workload: string;
  /** The name of an API token, or "schedule". */
  caller: string;
  /** For the audit log. Left out: the caller. */
  actor?: string;
  parameters?: Record<string, string>;
  idempotency_key?: string;
  input?: Buffer;
  stream_input?: boolean;
  scheduled_for?: number;
}

export class RunRefusal extends UserError {
  readonly kind: "invalid" | "no_stream" | "too_large" | "conflict" | "full";

  constructor(kind: RunRefusal["kind"], message: string) {
    super(message);
    this.kind = kind;
  }
}

/** Queues a run, or finds the one that has its key, or throws a RunRefusal. The loop's next pass places and stores it. */
export function createRun(
  fleet: Fleet,
  request: RunRequest,
  context: Pick<ActionContext, "now" | "newInstanceId">,
): { run: RunRecord; created: boolean } {
  const {
    workload,
    caller,
    actor = caller,
    parameters = {},
    idempotency_key: key,
    input,
    stream_input,
    scheduled_for,
  } = request;
  const record = fleet.workloads.get(workload);
  if (!record) throw new RunRefusal("conflict", `there is no workload named "${workload}"`);
  const { tenant } = record;

  // First, so that a retry finds its run even if the queue has filled or the template was denied since.
  const idempotency = key === undefined ? undefined : { key, request: hashOf(request) };
  const earlier = key === undefined ? undefined : fleet.runs.withKey(tenant, workload, key);
  if (earlier && earlier.idempotency?.request === idempotency?.request) return { run: earlier, created: false };
  if (earlier) {
    throw new RunRefusal("conflict", "this idempotency key was used with other parameters or input; choose a new key");
  }

  checkRequest(fleet, record, { ...request, parameters }, context.now());
  checkRoom(fleet, record, (input?.length ?? 0) + bytesOf(parameters));
  let id = context.newInstanceId(workload);
  while (fleet.runs.all.has(id) || fleet.instances.has(id)) id = context.newInstanceId(workload);
  const run: RunRecord = {
    id,
    workload,
    tenant,
    seq: fleet.runs.loadOf(tenant).lastSeq + 1,
    caller,
    created_at: context.now(),
    parameters,
    input_bytes: input?.length ?? 0,
    ...(stream_input && { stream_input }),
    ...(idempotency && { idempotency }),
    ...(scheduled_for !== undefined && { scheduled_for }),
  };
  fleet.runs.add(run, input);
  // Values and input may be sensitive, so the log has only their names and size.
  const given = [...Object.keys(parameters), ...(run.input_bytes > 0 ? [`${run.input_bytes} bytes of input`] : [])];
  const message = `asked for by ${caller}${given.length > 0 ? `, with ${given.join(", ")}` : ""}`;
  fleet.emit({ kind: "run", action: "created", message, workload, tenant, run: id, actor });
  return { run, created: true };
}

function checkRequest(
  { runs }: Fleet,
  record: WorkloadRecord,
  { parameters = {}, input, stream_input }: RunRequest,
  now: number,
): void {
  const { name, tenant, obstacle } = record;
  const target = targetOf(record);
  if (!target)
    throw new RunRefusal(
      "conflict",
      `policy approves no version of ${name} (${obstacle?.reason}); see "paddock describe ${name}"`,
    );
  const { spec } = target.workload;
  if (!isTemplate(spec))
    throw new RunRefusal("conflict", `${name} is not a template; give its manifest "on_demand: {}"`);
  if (!spec.on_demand && (input?.length || stream_input))
    throw new RunRefusal(
      stream_input ? "no_stream" : "invalid",
      `${name} has a schedule and no on_demand, so it takes no input`,
    );
  if (stream_input && spec.restart !== "never")
    throw new RunRefusal(
      "no_stream",
      `${name} restarts on failure, and a stream cannot be read twice; send at most 1 MiB of input, whole`,
    );
  if (input && input.length > MAX_RUN_INPUT_BYTES)
    throw new RunRefusal(
      "too_large",
      `the input has more than ${MAX_RUN_INPUT_BYTES} bytes; stream it with stream_input`,
    );
  const resolved = runs.parametersOf({ tenant, parameters }, target, now);
  if ("retryAt" in resolved) {
    const advice = "try again in a second, or write smaller counts in the patterns' {}";
    throw new RunRefusal("full", `its tenant has used up its time for matching parameters; ${advice}`);
  }
  if ("error" in resolved) throw new RunRefusal("invalid", resolved.error);
}

function checkRoom({ runs }: Fleet, { name, tenant }: WorkloadRecord, bytes: number): void {
  const { queued, openBytes } = runs.loadOf(tenant);
  const cause =
    (runs.queueLengthOf(name) >= MAX_QUEUED_PER_TEMPLATE && `${MAX_QUEUED_PER_TEMPLATE} runs of ${name} are queued`) ||
    (queued >= MAX_QUEUED_PER_TENANT && `${MAX_QUEUED_PER_TENANT} runs of its tenant are queued`) ||
    (openBytes + bytes > MAX_OPEN_BYTES && `its tenant's runs hold ${MAX_OPEN_BYTES / 2 ** 20} MiB of input`);
  if (cause) throw new RunRefusal("full", `${cause}, which is the limit; try again when some have ended`);
}

function hashOf({ parameters = {}, input, stream_input = false }: RunRequest): string {
  const sorted = Object.entries(parameters).sort(([a], [b]) => (a < b ? -1 : 1));
  const hash = createHash("sha256").update(JSON.stringify([sorted, stream_input]));
  return hash
    .update(input ?? "")
    .digest("base64url")
    .slice(0, 27);
}
