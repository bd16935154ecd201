import type { FastifyRequest } from "fastify";
import type { RunStatus } from "../../../model/run-status.ts";
import type { Core } from "../../control/core.ts";
import type { ReadableFleet } from "../../fleet/readable.ts";
import { runStatus } from "../../fleet/runs/status.ts";
import { hasBegun, type RunRecord } from "../../store/run-records.ts";
import { HttpError } from "../errors.ts";
import { fleetFor } from "../tenant/scope.ts";

/** A run's status also depends on why its template waits and on its node's connection, which notify no watcher. */
const LOOK_EVERY_MS = 1000;

export type RunDeps = Pick<Core, "fleet" | "commits" | "loop" | "dispatch" | "now">;

/** A token with the role `run` sees only the runs that it has asked for. */
export function isVisible(run: RunRecord, { caller }: Pick<FastifyRequest, "caller">): boolean {
  return caller?.role !== "run" || (run.caller === caller.name && run.scheduled_for === undefined);
}

/** One run as one caller may see it, for as long as a request lasts. */
export class WatchedRun {
  readonly fleet: ReadableFleet;
  readonly #runs: Core["fleet"]["runs"];
  #record: RunRecord;

  constructor(core: RunDeps, request: FastifyRequest, id: string) {
    this.fleet = fleetFor(core, request);
    this.#runs = core.fleet.runs;
    const record = this.fleet.runs.all.get(id);
    if (!record || !isVisible(record, request))
      throw new HttpError(404, `there is no run ${JSON.stringify(id)}, or it has expired`);
    this.#record = record;
  }

  /** The last one known, if it has expired meanwhile. */
  get record(): RunRecord {
    return (this.#record = this.#runs.all.get(this.#record.id) ?? this.#record);
  }

  get status(): RunStatus {
    return runStatus(this.fleet, this.record);
  }

  get hasEnded(): boolean {
    return this.record.result !== undefined;
  }

  get hasBegun(): boolean {
    const instance = this.fleet.instances.get(this.record.placement?.instance ?? "");
    return this.hasEnded || (instance !== undefined && hasBegun(instance));
  }

  /** Resolves once `isDone` says so, or the signal is aborted. */
  until(isDone: () => boolean, signal: AbortSignal): Promise<void> {
    if (signal.aborted || isDone()) return Promise.resolve();
    return new Promise((resolve) => {
      const look = (): void => {
        if (!signal.aborted && !isDone()) return;
        unwatch();
        clearInterval(timer);
        signal.removeEventListener("abort", look);
        resolve();
      };
      // The fleet is in the midst of a change when it calls.
      const unwatch = this.#runs.watch(this.record.id, () => queueMicrotask(look));
      const timer = setInterval(look, LOOK_EVERY_MS);
      signal.addEventListener("abort", look);
    });
  }
}
