import { Groups } from "../../lib/groups.ts";
import type { Stray } from "../scheduler/view.ts";
import type { DirtyWorkloads } from "./dirty-workloads.ts";

/** The instances that nodes report and the store does not know. They are not stored, since each new session reports them again. */
export class Strays {
  readonly #dirty: DirtyWorkloads;
  readonly #byWorkload = new Groups<Stray>();
  readonly #byNode = new Groups<Stray>();

  constructor(dirty: DirtyWorkloads) {
    this.#dirty = dirty;
  }

  of(workload: string): Stray[] {
    return this.#byWorkload.of(workload);
  }

  on(node: string): Stray[] {
    return this.#byNode.of(node);
  }

  put(stray: Stray): void {
    const { instanceId, workload } = stray.report;
    this.delete(stray.node, instanceId);
    this.#byNode.set(stray.node, instanceId, stray);
    this.#byWorkload.set(workload, `${stray.node}/${instanceId}`, stray);
    this.#dirty.add(workload);
  }

  delete(node: string, id: string): void {
    const stray = this.#byNode.get(node, id);
    if (!stray) return;
    this.#byNode.delete(node, id);
    this.#byWorkload.delete(stray.report.workload, `${node}/${id}`);
  }

  forgetNode(node: string): void {
    for (const { report } of this.on(node)) this.delete(node, report.instanceId);
  }
}
