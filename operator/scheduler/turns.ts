// Tenants place their instances in turn, one each, so that when room is short no tenant takes all of it.
import type { FleetView } from "./view.ts";

/** Work that yields after each instance that it places. */
export type Placing<T> = Generator<void, T>;

/** How many more instances a tenant may place in this call of `schedule`. */
export interface Allowance {
  left: number;
}

export function byTenant(fleet: FleetView, workloads: Iterable<string>): Map<string, string[]> {
  const groups = new Map<string, string[]>();
  for (const name of workloads) {
    const tenant = fleet.workloads.get(name)?.tenant ?? "";
    const group = groups.get(tenant);
    if (group) group.push(name);
    else groups.set(tenant, [name]);
  }
  return groups;
}

/** Lets each piece of work place one instance in turn, until all have ended. */
export function* interleave(work: readonly Placing<void>[]): Placing<void> {
  for (let waiting = work; waiting.length > 0;) {
    const unfinished: Placing<void>[] = [];
    for (const each of waiting) {
      if (each.next().done) continue;
      unfinished.push(each);
      yield;
    }
    waiting = unfinished;
  }
}

/** Runs each tenant's work to its end. The tenant that has waited longest since its last placement goes first. */
export function takeTurns(fleet: FleetView, work: ReadonlyMap<string, Placing<void>>): void {
  let waiting = [...work]
    .sort(([a], [b]) => fleet.turns.lastOfTenant(a) - fleet.turns.lastOfTenant(b))
    .map(([, each]) => each);
  while (waiting.length > 0) waiting = waiting.filter((each) => !each.next().done);
}
