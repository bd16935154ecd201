// Starts a template's queued runs, the oldest first, as far as its concurrency, its quota and the nodes allow.
import { concurrencyOf } from "../../../model/run-fields.ts";
import type { SchedulingContext } from "../context.ts";
import { checkGates } from "../gates.ts";
import type { Placing } from "../turns.ts";
import type { SchedulerAction, WorkloadSchedule } from "../view.ts";
import { activeRuns } from "./active.ts";
import { claimable } from "./pool.ts";
import { RunPlacer } from "./run-placer.ts";

/** A run that ends or takes a warm sandbox does not count against the allowance, so those are limited here. */
const RUNS_PER_CALL = 32;

/** The gates are checked even with no run, so that status says beforehand why none could start. */
export function* startRuns(context: SchedulingContext): Placing<WorkloadSchedule> {
  const { record, target, fleet, warm, allowance, quotaTurns, now } = context;
  const { spec } = target.workload;
  const actions: SchedulerAction[] = [];
  const closed = checkGates(context);
  if (closed?.reason === "ImageNotSigned") {
    for (const { id } of fleet.runs.queuedOf(record.name)) actions.push({ kind: "end_run", run: id, ...closed });
  }
  if (closed || fleet.runs.queueLengthOf(record.name) === 0) return { actions, wait: closed };

  const active = activeRuns(record, fleet);
  let slots = concurrencyOf(spec) - active.length;
  if (slots <= 0) return { actions };
  let scheduleIsBusy = active.some(({ run = "" }) => fleet.runs.all.get(run)?.scheduled_for !== undefined);
  let handled = 0;
  const pool = claimable(context);
  const placer = new RunPlacer(context, active);
  for (const queued of fleet.runs.queuedOf(record.name)) {
    const { id, stream_input } = queued;
    if (slots <= 0) break;
    // A schedule's runs never overlap, and callers' runs go past one that waits for that.
    const isScheduled = queued.scheduled_for !== undefined;
    if (isScheduled && scheduleIsBusy) continue;
    if (allowance.left <= 0 || ++handled > RUNS_PER_CALL) return { actions, deferred: true };
    const resolved =
      stream_input && spec.restart !== "never"
        ? { error: "it now restarts on failure, so it takes no streamed input" }
        : fleet.runs.parametersOf(queued, target, now);
    if ("retryAt" in resolved) return { actions, wake: resolved.retryAt };
    if ("error" in resolved) {
      const message = `its template changed while it was queued: ${resolved.error}`;
      actions.push({ kind: "end_run", run: id, reason: "TemplateChanged", message });
      continue;
    }

    const owed = quotaTurns.waitOf(context);
    if (owed) return { actions, wait: owed };
    const run = { id, parameters: resolved.values };
    let sandbox = pool.pop();
    while (sandbox && warm.isTaken(sandbox)) sandbox = pool.pop();
    if (sandbox) {
      warm.take(sandbox);
      actions.push({ kind: "claim", instance: sandbox.id, run });
    } else {
      const wait = placer.place({ run }, actions);
      if (wait) return { actions, wait };
    }
    slots--;
    scheduleIsBusy ||= isScheduled;
    quotaTurns.noteStart(record.name);
    yield;
  }
  return { actions };
}
