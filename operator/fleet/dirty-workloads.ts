import { Groups } from "../../lib/groups.ts";
import type { WaitReason } from "../scheduler/view.ts";

/** Which workloads must be scheduled again: those that have changed, and those that wait for something that has. */
export class DirtyWorkloads {
  readonly #waits = new Map<string, WaitReason>();
  /** By workload, the workloads that wait for it. */
  readonly #dependants = new Groups<string>();
  #dirty = new Set<string>();
  #roomChanged = false;

  add(workload: string): void {
    this.#dirty.add(workload);
  }

  /** Room or quota may have come free, so every workload that waits is tried again. */
  onRoomChange(): void {
    this.#roomChanged = true;
  }

  waitOf(workload: string): WaitReason | undefined {
    return this.#waits.get(workload);
  }

  setWait(workload: string, wait: WaitReason | undefined): void {
    const before = this.#waits.get(workload)?.on;
    if (before) this.#dependants.delete(before, workload);
    if (wait?.on) this.#dependants.set(wait.on, workload, workload);
    if (wait) this.#waits.set(workload, wait);
    else this.#waits.delete(workload);
  }

  /** The workloads that have become dirty since the last call. */
  take(): Set<string> {
    const dirty = this.#dirty;
    for (const name of dirty) for (const dependant of this.#dependants.of(name)) dirty.add(dependant);
    if (this.#roomChanged) for (const name of this.#waits.keys()) dirty.add(name);
    this.#dirty = new Set();
    this.#roomChanged = false;
    return dirty;
  }
}
