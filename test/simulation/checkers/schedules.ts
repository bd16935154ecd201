// Checks the times that schedules fire, with no cron library: the simulation's expressions name every minute or every second one.
import type { FleetEvent } from "../../../model/audit.ts";
import type { RunRecord } from "../../../operator/store/run-records.ts";
import type { OperatorObserver } from "./observer.ts";
import { isFinished, type KnownInstance } from "./operator-state.ts";

const MINUTE_MS = 60_000;
/** Longer than the longest period, with time for a pass. */
export const EVERY_SCHEDULE_MS = 2 * MINUTE_MS + 5000;

/** The operator's wall clock, which faults set. */
class WallClock {
  readonly #world: { now: number };
  #offset = 0;
  #mostOffset = 0;
  #stoppedAt: number | undefined;

  constructor(world: { now: number }) {
    this.#world = world;
  }

  get now() {
    return this.#stoppedAt ?? this.#world.now + this.#offset;
  }

  step(ms: number) {
    this.#offset += ms;
    this.#mostOffset = Math.max(this.#mostOffset, this.#offset);
  }

  /** From here on it shows only times that it has not shown before. */
  catchUp() {
    this.#offset = this.#mostOffset;
  }

  /** So that the fleet can come to rest. */
  stop() {
    this.#stoppedAt = this.now;
  }
}

export class ScheduleWatch {
  readonly clock: WallClock;
  readonly #observer: OperatorObserver;
  /** By "WORKLOAD TIME", the run that the store got. */
  readonly #fired = new Map<string, string>();
  /** By scheduled run, its template, and the clock and the schedule's period when it was made. */
  readonly #made = new Map<string, { workload: string; at: number; period: number }>();
  readonly #replaceable = new Set<string>();
  /** By template, when a time last got a run or was skipped. */
  readonly #lastDue = new Map<string, number>();

  constructor(observer: OperatorObserver) {
    this.#observer = observer;
    this.clock = new WallClock(observer.world);
  }

  /** Policy may still approve an earlier version, but the operator has dropped that once its last run ended. */
  #inForce(workload: string) {
    const schedule = this.#observer.target(workload)?.spec.schedule;
    return schedule?.suspend ? undefined : schedule;
  }

  onEvent({ action, actor, workload = "", run = "" }: FleetEvent) {
    const { world } = this.#observer;
    if (action === "missed" || action === "skipped") world.reach(`schedules: ${action}`);
    if (action === "skipped") this.#lastDue.set(workload, world.now);
    if (action !== "created" || actor !== "schedule") return;
    this.#lastDue.set(workload, world.now);
    // A commit that has not been written yet may have made another of these the one in force.
    const schedules = (this.#observer.known.model.get(workload)?.standing ?? []).flatMap(({ spec: { schedule } }) =>
      schedule && !schedule.suspend ? schedule : [],
    );
    if (schedules.length === 0) return world.fail("schedule", `${workload} fired with no schedule in force`);
    if (schedules.some(({ overlap }) => overlap === "replace"))
      for (const [id, made] of this.#made) if (made.workload === workload) this.#replaceable.add(id);
    const period = Math.min(...schedules.map(({ cron }) => (cron.startsWith("*/2") ? 2 : 1))) * MINUTE_MS;
    this.#made.set(run, { workload, at: this.clock.now, period });
  }

  mayReplace(run: string) {
    return this.#replaceable.has(run);
  }

  onStored({ id, workload, scheduled_for: time }: RunRecord) {
    const { world } = this.#observer;
    if (time === undefined) return;
    const shown = `${workload} ${new Date(time).toISOString()}`;
    const first = this.#fired.get(shown);
    if (first === id) return;
    if (first) return world.fail("schedule", `${shown} fired twice, as ${first} and ${id}`);
    this.#fired.set(shown, id);
    world.reach("schedules: fired");
    const { at, period } = this.#made.get(id)!;
    if (time % period !== 0 || time > at || at - time >= 2 * MINUTE_MS)
      world.fail("schedule", `${shown} fired at ${new Date(at).toISOString()}`);
  }

  checkAdmission({ id, workload, run = "" }: KnownInstance) {
    const { world, known } = this.#observer;
    const rival = this.#observer
      .instancesOf(workload)
      .find(
        (each) => each.id !== id && this.#made.has(each.run ?? "") && !isFinished(each) && !known.lost.has(each.node),
      );
    if (rival && this.#made.has(run)) world.fail("schedule", `${run} was placed beside ${rival.run}`);
  }

  /** Call after a time with no fault and no commit. */
  checkAllFired() {
    const { world, known } = this.#observer;
    for (const name of known.model.keys()) {
      if (this.#inForce(name) && world.now - (this.#lastDue.get(name) ?? -Infinity) > EVERY_SCHEDULE_MS)
        world.fail("schedule", `${name} no longer fires`);
    }
  }
}
