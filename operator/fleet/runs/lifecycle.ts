// The two changes of a run's record: it is placed, and it ends.
import type { FleetEvent } from "../../../model/audit.ts";
import { REASONS } from "../../../model/reasons.ts";
import type { SchedulerAction } from "../../scheduler/view.ts";
import { type InstanceRecord, isFinished } from "../../store/records.ts";
import type { RunRecord, RunResult } from "../../store/run-records.ts";
import type { Fleet } from "../fleet.ts";

export function placeRun(
  fleet: Fleet,
  instance: InstanceRecord,
  parameters: Record<string, string>,
  warm: boolean,
): void {
  const run = fleet.runs.all.get(instance.run ?? "");
  if (!run || run.placement || run.result)
    throw new Error(`the scheduler places the run ${instance.run}, which is not queued`);
  const { id, node, runtime_class, revision, trace } = instance;
  const placement = { at: instance.trial.since, instance: id, node, runtime_class, revision, trace, warm };
  fleet.runs.put({ ...run, parameters, placement });
}

/** If its node has reported that it finished, that result is kept in place of the action's reason. The scheduler then stops the instance. */
export function endRun(fleet: Fleet, action: Extract<SchedulerAction, { kind: "end_run" }>, at: number): void {
  const run = fleet.runs.all.get(action.run);
  if (!run || run.result) return;
  const instance = run.placement && fleet.instances.get(run.placement.instance);
  const report = instance?.report;
  const final = instance && isFinished(instance) && !instance.stop ? report : undefined;
  const { reason, message } = final ?? action;
  const result: RunResult = {
    at,
    state: final?.state === "Succeeded" ? "Succeeded" : "Failed",
    reason,
    message: message || REASONS[reason],
    ...(final?.exitCode !== undefined && { exit_code: final.exitCode }),
    ...(report?.imageDigest && { image_digest: report.imageDigest }),
    ...(report?.startedAt && { started_at: report.startedAt }),
    ...(final?.finishedAt && { finished_at: final.finishedAt }),
  };
  fleet.runs.put({ ...run, result });
  fleet.emit({ ...endEvent(run, result), actor: action.actor });
}

export function endEvent({ id, workload, tenant, placement }: RunRecord, result: RunResult): FleetEvent {
  return {
    kind: "run",
    action: result.state === "Succeeded" ? "succeeded" : "failed",
    reason: result.reason,
    message: result.message,
    workload,
    tenant,
    run: id,
    instance: placement?.instance,
    node: placement?.node,
    runtime_class: placement?.runtime_class,
    commit: placement?.trace?.commit,
    policy_digest: placement?.trace?.policyDigest,
    decision_id: placement?.trace?.decisionId,
    image_digest: result.image_digest,
  };
}
