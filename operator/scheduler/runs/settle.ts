// Ends the runs that are over or may not go on, and stops the instances that no run needs any more.
import { type Reason, REASONS } from "../../../model/reasons.ts";
import { isTemplate } from "../../../model/run-fields.ts";
import { type InstanceRecord, isFinished, targetOf, versionOf, type WorkloadRecord } from "../../store/records.ts";
import { hasBegun, isForRuns, isUnclaimed } from "../../store/run-records.ts";
import { whyUnwanted } from "../classify.ts";
import { soonest } from "../context.ts";
import { CANNOT_START, START_RETRY_MS } from "../rollout-progress.ts";
import type { FleetView, SchedulerAction, WorkloadSchedule } from "../view.ts";
import type { WarmSandboxes } from "./warm-sandboxes.ts";
import { whyStale } from "./pool.ts";

/** A warm sandbox that has failed keeps its place in the pool for this long, so that failures are not retried in a tight loop. */
const REPLACE_AFTER_MS = 10_000;

interface Ending {
  at: number;
  reason: Reason;
  message?: string;
}

export function settleRuns(
  record: WorkloadRecord,
  fleet: FleetView,
  warm: WarmSandboxes,
  now: number,
): WorkloadSchedule {
  const actions: SchedulerAction[] = [];
  const wakes: number[] = [];
  const end = (run: string, { reason, message }: Omit<Ending, "at">): void =>
    void actions.push({ kind: "end_run", run, reason, message });

  const target = targetOf(record);
  if (!target || !isTemplate(target.workload.spec)) {
    const reason = target ? "TemplateChanged" : whyNoVersion(record);
    const message = target && "its workload is no longer a template";
    for (const { id } of fleet.runs.queuedOf(record.name)) end(id, { reason, message });
  }

  const open = new Set(fleet.runs.placedOf(record.name).map(({ id }) => id));
  for (const instance of fleet.instancesOf(record.name)) {
    if (!isForRuns(instance)) continue;
    const { id, run, stop } = instance;
    const isOpen = run !== undefined && open.delete(run);
    const ending: Ending | undefined = stop
      ? { at: 0, reason: stop }
      : run !== undefined && !isOpen
        ? { at: 0, reason: whyUnwanted(instance, record, fleet) ?? "Cancelled" }
        : endingOf(instance, record, fleet);
    if (!ending) continue;
    if (ending.at > now) {
      wakes.push(ending.at);
      continue;
    }
    if (isOpen) end(run, ending);
    if (stop) continue;
    warm.take(instance);
    const ended = isFinished(instance) ? instance.report?.reason : undefined;
    actions.push({ kind: "stop", instance: id, reason: ended ?? ending.reason });
  }
  for (const id of open) end(id, { reason: "NodeLost", message: "its node was removed" });
  return { actions, wake: soonest(wakes, now) };
}

function whyNoVersion({ obstacle }: WorkloadRecord): Reason {
  return obstacle?.reason === "Removed" ? "Removed" : "PolicyDenied";
}

/** When and why the instance ends, if nothing changes. A run never gets a second instance, since it may have done its work. */
function endingOf(instance: InstanceRecord, record: WorkloadRecord, fleet: FleetView): Ending | undefined {
  const { report, trial, reason_at = trial.since } = instance;
  if (report && isFinished(instance)) {
    const hasFailedWarm = instance.warm && !report.runId && !whyStale(instance, record, fleet);
    return { at: hasFailedWarm ? reason_at + REPLACE_AFTER_MS : 0, reason: report.reason };
  }
  const node = fleet.nodes.get(instance.node);
  const reason =
    whyUnwanted(instance, record, fleet) ??
    (node?.lost ? "NodeLost" : isUnclaimed(instance) ? whyStale(instance, record, fleet) : undefined);
  if (reason) return { at: 0, reason, message: reason === report?.reason ? report.message : undefined };

  if (node?.connected_at === undefined || hasBegun(instance)) return undefined;
  if (instance.warm && report?.reason === "Warm") return undefined;
  if (instance.run !== undefined && report && CANNOT_START.has(report.reason)) {
    return { at: Math.max(reason_at, trial.since) + START_RETRY_MS, reason: report.reason, message: report.message };
  }
  const seconds = versionOf(record, instance.revision)?.workload.spec.rollout.deadline_seconds ?? 0;
  return {
    at: Math.max(trial.since, node.connected_at) + seconds * 1000,
    reason: "DeadlineExceeded",
    message: `it did not start within ${seconds} s: ${report?.message || REASONS[report?.reason ?? "Assigned"]}`,
  };
}
