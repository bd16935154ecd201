// The one place where the status of a run, and what is special in a template's, is derived.
import { REASONS } from "../../../model/reasons.ts";
import { concurrencyOf, isTemplate } from "../../../model/run-fields.ts";
import type { RunStatus } from "../../../model/run-status.ts";
import { type Schedule, upcomingTimes } from "../../../model/schedule-fields.ts";
import type { WorkloadStatus } from "../../../model/status.ts";
import { count } from "../../../model/text.ts";
import type { WaitReason } from "../../scheduler/view.ts";
import { isRunning, targetOf, timeLimitOf, type WorkloadRecord } from "../../store/records.ts";
import { isUnclaimed, type RunRecord } from "../../store/run-records.ts";
import { ROUTINE_REASONS } from "../events.ts";
import type { ReadableFleet } from "../readable.ts";

type Progress = Pick<RunStatus, "state" | "reason" | "message" | "image_digest" | "started_at">;
type TemplateStatus = NonNullable<WorkloadStatus["template"]>;

const timeOf = (ms: number): string => new Date(ms).toISOString();

export function runStatus(fleet: ReadableFleet, run: RunRecord): RunStatus {
  const { placement, result } = run;
  const { state, reason, message, image_digest, started_at } = progressOf(fleet, run);
  return {
    id: run.id,
    workload: run.workload,
    state,
    reason,
    message,
    exit_code: result?.exit_code ?? null,
    commit: placement?.trace?.commit ?? null,
    image_digest,
    runtime_class: placement?.runtime_class ?? null,
    revision: placement?.revision ?? null,
    policy_digest: placement?.trace?.policyDigest ?? null,
    decision_id: placement?.trace?.decisionId ?? null,
    node: placement?.node ?? null,
    instance: placement?.instance ?? null,
    warm: placement?.warm ?? false,
    caller: run.caller,
    parameters: run.parameters,
    idempotency_key: run.idempotency?.key ?? null,
    scheduled_for: run.scheduled_for === undefined ? null : timeOf(run.scheduled_for),
    created_at: timeOf(run.created_at),
    started_at,
    finished_at: result ? (result.finished_at ?? timeOf(result.at)) : null,
  };
}

/** Only the record's own result is final. A report of the end counts once the scheduler has acted on it. */
export function progressOf(fleet: ReadableFleet, { workload, placement, result }: RunRecord): Progress {
  if (result) return { ...result, image_digest: result.image_digest ?? null, started_at: result.started_at ?? null };
  if (!placement) {
    const { reason, message } = fleet.waitOf(workload) ?? { reason: "Queued", message: REASONS.Queued };
    return { state: "Pending", reason, message, image_digest: null, started_at: null };
  }
  const report = fleet.instances.get(placement.instance)?.report;
  const isSilent = fleet.nodes.get(placement.node)?.connected_at === undefined;
  const isOver = report?.state === "Succeeded" || report?.state === "Failed";
  const override = isSilent
    ? "NodeUnreachable"
    : isOver
      ? "Stopping"
      : report?.reason === "Warm"
        ? "Starting"
        : undefined;
  const reason = override ?? report?.reason ?? "Assigned";
  return {
    state: report?.state === "Running" || report?.startedAt ? "Running" : "Pending",
    reason,
    message: (!override && report?.message) || REASONS[reason],
    image_digest: report?.imageDigest || null,
    started_at: report?.startedAt || null,
  };
}

export function templateStatus(fleet: ReadableFleet, record: WorkloadRecord): TemplateStatus | undefined {
  const target = targetOf(record);
  if (!target || !isTemplate(target.workload.spec)) return undefined;
  const { spec } = target.workload;
  const instances = fleet.instancesOf(record.name);
  const running = instances.filter((each) => each.run !== undefined && !each.stop && isRunning(each)).length;
  const last = fleet.runs.lastEndedOf(record.name);
  const result = last?.tenant === record.tenant ? last.result : undefined;
  return {
    parameters: spec.on_demand?.parameters ?? {},
    max_concurrent: concurrencyOf(spec),
    max_run_seconds: timeLimitOf(target) ?? null,
    queued: fleet.runs.queueLengthOf(record.name),
    starting: Math.max(0, fleet.runs.placedOf(record.name).length - running),
    running,
    warm: {
      wanted: spec.on_demand?.warm ?? 0,
      ready: instances.filter((each) => isUnclaimed(each) && each.report?.reason === "Warm").length,
    },
    ...(spec.schedule && { schedule: scheduleStatus(spec.schedule, record.suspended) }),
    last_run:
      last && result
        ? { id: last.id, state: result.state, reason: result.reason, finished_at: timeOf(result.at) }
        : null,
  };
}

function scheduleStatus(schedule: Schedule, suspended = false): TemplateStatus["schedule"] {
  const { cron, time_zone, overlap } = schedule;
  return {
    cron,
    time_zone,
    overlap,
    // Metrics, filters and counts take the status of every workload, and never read this.
    get next_times() {
      return suspended ? [] : nextTimesOf(schedule);
    },
  };
}

/** Finding times takes up to some milliseconds. They hold from one time to the next. */
const knownTimes = new WeakMap<Schedule, { from: number; times: string[] }>();

function nextTimesOf(schedule: Schedule): string[] {
  const now = Date.now();
  let known = knownTimes.get(schedule);
  if (!known || now < known.from || now >= Date.parse(known.times[0] ?? ""))
    knownTimes.set(schedule, (known = { from: now, times: upcomingTimes(schedule, now) }));
  return known.times;
}

/** A template is Ready unless something keeps all of its runs from starting, however much room there is. */
export function templateSummary(
  fleet: ReadableFleet,
  { name }: WorkloadRecord,
  { queued, starting, running, warm, last_run }: TemplateStatus,
): WaitReason & { state: "Ready" | "Pending" } {
  const wait = fleet.waitOf(name);
  if (wait && !LACKS_ROOM.has(wait.reason)) return { state: "Pending", reason: wait.reason, message: wait.message };
  const tally = [
    running + starting > 0 ? `${count(running + starting, "run")} under way` : "no run under way",
    queued > 0 && `${queued} queued`,
    warm.wanted > 0 && `${warm.ready} of ${warm.wanted} warm`,
    last_run?.state === "Failed" && `the last one failed (${last_run.reason})`,
  ]
    .filter(Boolean)
    .join(", ");
  const troubled = fleet
    .instancesOf(name)
    .find((each) => isUnclaimed(each) && !ROUTINE_REASONS.has(each.report?.reason ?? "Assigned"));
  const cause = wait ?? troubled?.report;
  if (!cause) return { state: "Ready", reason: "Runnable", message: tally };
  return { state: "Ready", reason: cause.reason, message: `${tally}; ${cause.message || REASONS[cause.reason]}` };
}

const LACKS_ROOM: ReadonlySet<string> = new Set(["QuotaExceeded", "Unschedulable"]);
