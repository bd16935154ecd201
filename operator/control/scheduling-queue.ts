// Runs the scheduler on the dirty workloads, a slice at a time, so that a large commit holds up no heartbeat.
import type { Fleet } from "../fleet/fleet.ts";
import { targetOf, type WorkloadRecord } from "../store/records.ts";
import { inSchedulingOrder, schedule } from "../scheduler/schedule.ts";
import { byTenant } from "../scheduler/turns.ts";
import type { SchedulerAction } from "../scheduler/view.ts";

export class SchedulingQueue {
  readonly #fleet: Fleet;
  readonly #now: () => number;
  readonly #sliceSize: number;
  readonly #scheduled: (workload: string) => void;
  /** By workload, when to schedule it again. */
  readonly #wakes = new Map<string, number>();
  #firstWake = Infinity;
  readonly #urgent = new Set<string>();

  /** `scheduled` is called with each workload once its actions have been applied. */
  constructor(fleet: Fleet, now: () => number, sliceSize: number, scheduled: (workload: string) => void) {
    this.#scheduled = scheduled;
    this.#fleet = fleet;
    this.#now = now;
    this.#sliceSize = sliceSize;
  }

  /** When the next round is due even if nothing changes. */
  get firstWake(): number {
    return this.#wakes.size > 0 ? this.#firstWake : Infinity;
  }

  /** Whether what has been done so far may be stored without the rest of the round. */
  get mayWrite(): boolean {
    return this.#urgent.size === 0;
  }

  /** Its record has changed, and must be stored together with whatever that stops. */
  scheduleBeforeWriting(workload: string): void {
    this.#urgent.add(workload);
  }

  /**
   * Yields between slices. A workload whose record changes meanwhile is scheduled again in this round. One that only a
   * node's report made dirty waits for the next round, so that this one ends. If the caller stops early, so does the rest.
   */
  *run(apply: (action: SchedulerAction) => void): Generator<void, void> {
    const fleet = this.#fleet;
    this.#markDueDirty();
    const waiting = new Set(inSchedulingOrder(fleet, fleet.dirty.take()));
    const scheduled = new Map<string, WorkloadRecord | undefined>();
    const later = new Set<string>();
    try {
      while (waiting.size > 0) {
        const slice = this.#takeSlice(waiting);
        for (let { names } = slice; names.length > 0;) {
          for (const name of this.#schedule(names, slice.share, apply)) waiting.add(name);
          for (const name of names) scheduled.set(name, fleet.workloads.get(name));
          names = [...fleet.dirty.take()].filter((name) => !waiting.has(name));
        }
        if (waiting.size === 0) break;
        yield;
        for (const name of fleet.dirty.take()) {
          const isScheduled = scheduled.has(name) && scheduled.get(name) === fleet.workloads.get(name);
          (isScheduled ? later : waiting).add(name);
        }
      }
    } finally {
      for (const name of [...waiting, ...later]) fleet.dirty.add(name);
    }
  }

  #markDueDirty(): void {
    const now = this.#now();
    if (this.#firstWake > now) return;
    this.#firstWake = Infinity;
    for (const [name, time] of this.#wakes) {
      if (time <= now) this.#fleet.dirty.add(name);
      else this.#firstWake = Math.min(this.#firstWake, time);
    }
  }

  /** Every tenant gets an equal share of each slice, so that none has taken the room before another's turn comes. */
  #takeSlice(waiting: Set<string>): { names: string[]; share: number } {
    const fleet = this.#fleet;
    const withStrays = [...waiting].filter((name) => fleet.strays.of(name).length > 0);
    const groups = byTenant(fleet, withStrays.length > 0 ? withStrays : waiting);
    const share = Math.ceil(this.#sliceSize / groups.size);
    const names: string[] = [];
    for (const group of groups.values()) {
      let instances = 0;
      for (const name of group) {
        const record = fleet.workloads.get(name);
        waiting.delete(name);
        names.push(name);
        instances += (record && targetOf(record)?.workload.spec.replicas) || 1;
        if (instances >= share) break;
      }
    }
    return { names, share: groups.size > 1 ? share : Infinity };
  }

  /** Returns the workloads that were cut short. */
  #schedule(names: readonly string[], share: number, apply: (action: SchedulerAction) => void): string[] {
    const { actions, waits, wakes, deferred } = schedule(this.#fleet, names, this.#now(), share);
    for (const name of names) {
      this.#fleet.dirty.setWait(name, waits.get(name));
      this.#wakes.delete(name);
      this.#urgent.delete(name);
    }
    for (const [name, time] of wakes) {
      this.#wakes.set(name, time);
      this.#firstWake = Math.min(this.#firstWake, time);
    }
    for (const action of actions) apply(action);
    for (const name of names) this.#scheduled(name);
    return deferred;
  }
}
