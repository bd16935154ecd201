// Starts the runs of templates that have a `schedule`.
import { Groups } from "../../../lib/groups.ts";
import { formatTime } from "../../../model/cron.ts";
import type { Schedule } from "../../../model/schedule-fields.ts";
import type { Fleet } from "../../fleet/fleet.ts";
import { RunRefusal } from "../../fleet/runs/create.ts";
import { targetOf, type WorkloadRecord } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import type { WriteBuffer } from "../../store/write-buffer.ts";
import type { Loop } from "../loop.ts";
import { SYSTEM_TIMERS, type Timers } from "../timers.ts";
import { type DueTime, nextTimeOf, type ScheduleRecord, SCHEDULES, takeDueTime } from "./progress.ts";

export const MAX_WAITING_TIMES = 10;
/** Timers do not notice that the wall clock was set. */
const LONGEST_SLEEP_MS = 10_000;
const RETRY_MS = 500;
/** Finding a time takes about a millisecond, and the event loop gets a turn after so many. */
const SLICE_SIZE = 25;
/** How long a schedule that has gone is remembered, in case it returns while the clock is behind. */
const KEEP_MS = 24 * 3_600_000;

export interface SchedulesDeps {
  fleet: Fleet;
  journal: WriteBuffer;
  loop: Loop;
  /** The wall clock, which may step either way. */
  now: () => number;
}

interface Entry {
  name: string;
  record: ScheduleRecord;
  /** Missing until it has been worked out. */
  next?: number;
}

export class Schedules {
  readonly #deps: SchedulesDeps;
  readonly #timers: Timers;
  readonly #entries = new Map<string, Entry>();
  /** The tenant that has waited longest for its turn comes first, and so does each tenant's schedule. */
  readonly #byTenant = new Groups<Entry>();
  #cancelTimer: (() => void) | undefined;

  constructor(deps: SchedulesDeps, timers: Timers = SYSTEM_TIMERS) {
    this.#deps = deps;
    this.#timers = timers;
  }

  /** Call once the fleet is loaded, and before anything changes it. */
  async start(store: Store): Promise<void> {
    const { fleet } = this.#deps;
    for (const { key, value } of await store.scan<ScheduleRecord>(SCHEDULES))
      this.#index(key.slice(SCHEDULES.length), value);
    for (const name of new Set([...this.#entries.keys(), ...fleet.workloads.keys()])) this.#follow(name);
    fleet.onWorkloadChange = (name) => this.#follow(name);
    if (this.#entries.size > 0) this.#sleep(0);
  }

  close(): void {
    this.#deps.fleet.onWorkloadChange = undefined;
    this.#cancelTimer?.();
  }

  /** A schedule counts from the moment at which it comes into force, and that is stored with its template. */
  #follow(name: string): void {
    const workload = this.#deps.fleet.workloads.get(name);
    const schedule = workload && scheduleInForce(workload);
    const old = this.#entries.get(name)?.record;
    const tenant = workload?.tenant ?? old?.tenant ?? "";
    const isSame = old?.timetable?.cron === schedule?.cron && old?.timetable?.time_zone === schedule?.time_zone;
    if (isSame && (!old || old.tenant === tenant)) return;
    const timetable = schedule && { cron: schedule.cron, time_zone: schedule.time_zone };
    this.#put(name, { tenant, timetable, after: this.#deps.now(), past: old?.tenant === tenant ? old.past : [] });
    this.#sleep(0);
  }

  #put(name: string, record: ScheduleRecord): void {
    this.#index(name, record);
    this.#deps.journal.put(SCHEDULES + name, record);
  }

  #index(name: string, record: ScheduleRecord): void {
    this.#unindex(name);
    const entry = { name, record };
    this.#entries.set(name, entry);
    this.#byTenant.set(record.tenant, name, entry);
  }

  #unindex(name: string): void {
    const old = this.#entries.get(name);
    if (old) this.#byTenant.delete(old.record.tenant, name);
    this.#entries.delete(name);
  }

  #sleep(ms: number): void {
    this.#cancelTimer?.();
    this.#cancelTimer = this.#timers.after(ms, () => this.#tick());
  }

  #tick(): void {
    const { loop } = this.#deps;
    // Until then the store may have a template that is denied by now, or a run that has ended.
    if (!loop.isUpToDate) return this.#sleep(RETRY_MS);
    const now = this.#deps.now();
    let [worked, changed, earliest] = [0, false, Infinity];
    for (const tenant of this.#byTenant.names()) {
      if (worked >= SLICE_SIZE) break;
      for (const entry of this.#byTenant.of(tenant)) {
        if (worked >= SLICE_SIZE) break;
        if (entry.next === undefined && entry.record.timetable && now >= entry.record.after) {
          entry.next = nextTimeOf(entry.record);
          worked++;
        }
        earliest = Math.min(earliest, entry.next ?? Infinity);
        if (!this.#advance(entry, now)) continue;
        changed = true;
        worked++;
      }
      this.#byTenant.moveToEnd(tenant);
    }
    if (changed) loop.wake();
    if (changed || worked >= SLICE_SIZE) this.#sleep(0);
    else if (this.#entries.size > 0) this.#sleep(Math.min(earliest - now, LONGEST_SLEEP_MS));
  }

  /** Returns whether its record has changed. */
  #advance({ name, record, next = Infinity }: Entry, now: number): boolean {
    if (!record.timetable) {
      if (now - record.after < KEEP_MS) return false;
      this.#unindex(name);
      this.#deps.journal.delete(SCHEDULES + name);
    } else if (now < record.after) {
      this.#put(name, { ...record, after: now });
    } else {
      if (next > now) return false;
      const { due, record: advanced } = takeDueTime(record, next, now);
      this.#put(name, advanced);
      if (!due.repeated) this.#fire(name, due);
    }
    return true;
  }

  #fire(name: string, { time, missedSince }: DueTime): void {
    const { fleet, loop } = this.#deps;
    const workload = fleet.workloads.get(name);
    const schedule = workload && scheduleInForce(workload);
    if (!schedule) return;
    const shown = (moment: number): string => formatTime(moment, schedule.time_zone);
    const emit = (action: "missed" | "skipped", message: string): void =>
      fleet.emit({ kind: "run", action, message, workload: name, tenant: workload.tenant });
    const skip = (cause: string): void => emit("skipped", `no run for ${shown(time)}: ${cause}`);
    if (missedSince !== undefined) {
      emit("missed", `the times from ${shown(missedSince)} until before ${shown(time)} were missed, and get no run`);
    }

    const earlier = fleet.runs.openOf(name).filter(({ scheduled_for }) => scheduled_for !== undefined);
    if (schedule.overlap === "skip" && earlier[0]) return skip(`${earlier[0].id} has not ended`);
    if (schedule.overlap === "queue" && earlier.filter(({ placement }) => !placement).length >= MAX_WAITING_TIMES) {
      return skip(`${MAX_WAITING_TIMES} earlier times wait already`);
    }
    try {
      loop.createRun({ workload: name, caller: "schedule", scheduled_for: time });
    } catch (error) {
      if (!(error instanceof RunRefusal)) throw error;
      return skip(error.message);
    }
    if (schedule.overlap !== "replace") return;
    const message = `the run for ${shown(time)} takes its place`;
    for (const { id } of earlier) loop.apply({ kind: "end_run", run: id, reason: "Replaced", message });
  }
}

function scheduleInForce(record: WorkloadRecord): Schedule | undefined {
  const schedule = targetOf(record)?.workload.spec.schedule;
  return record.suspended || schedule?.suspend ? undefined : schedule;
}
