// Counts runs from their events. No label names a template, a tenant or a caller.
import { type Counter, Histogram, type Registry } from "prom-client";
import type { FleetEvent } from "../../../model/audit.ts";
import type { Fleet } from "../../fleet/fleet.ts";
import { zeroedCounter } from "./counter.ts";

const RESULTS: Partial<Record<string, string>> = {
  TimedOut: "timed_out",
  Cancelled: "cancelled",
  Replaced: "cancelled",
};

export class RunMetrics {
  readonly #created: Counter;
  readonly #ended: Counter;
  readonly #skips: Counter;
  readonly #waits: Histogram;
  /** The runs that this leader has created and not seen start. One may start many containers, or end before it is seen to. */
  readonly #waiting = new Set<string>();

  constructor(registry: Registry) {
    const counter = zeroedCounter.bind(undefined, registry);
    this.#created = counter("paddock_runs_created_total", "Runs that were accepted.", {
      trigger: ["caller", "schedule"],
    });
    this.#ended = counter("paddock_runs_ended_total", "Runs that ended.", {
      result: ["succeeded", "failed", "timed_out", "cancelled"],
    });
    this.#skips = counter("paddock_schedule_skips_total", "Times that a schedule started no run.", {
      cause: ["skipped", "missed"],
    });
    this.#waits = new Histogram({
      name: "paddock_run_start_duration_seconds",
      help: "From a run's creation until its start is reported, its time in the queue included.",
      buckets: [0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600],
      labelNames: ["sandbox"],
      registers: [registry],
    });
    for (const sandbox of ["warm", "cold"]) this.#waits.zero({ sandbox });
  }

  /** Call at the end of a term. */
  forgetRuns(): void {
    this.#waiting.clear();
  }

  /** Call as the event happens, since it reads the records. */
  onEvent(fleet: Fleet, { action, reason, run: id = "" }: FleetEvent): void {
    if (action === "skipped" || action === "missed") this.#skips.inc({ cause: action });
    if (action === "succeeded" || action === "failed") this.#ended.inc({ result: RESULTS[reason ?? ""] ?? action });
    const run = fleet.runs.all.get(id);
    if (action === "created") {
      this.#created.inc({ trigger: run?.scheduled_for === undefined ? "caller" : "schedule" });
      this.#waiting.add(id);
    } else if (this.#waiting.delete(id) && run?.placement) {
      const { placement, result, created_at } = run;
      const at = result ? result.started_at && result.at : fleet.instances.get(placement.instance)?.reason_at;
      if (at) this.#waits.observe({ sandbox: placement.warm ? "warm" : "cold" }, Math.max(0, at - created_at) / 1000);
    }
  }
}
