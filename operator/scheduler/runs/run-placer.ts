import type { InstanceRecord } from "../../store/records.ts";
import type { SchedulingContext } from "../context.ts";
import { type Requirements, requirementsIn } from "../filters.ts";
import { nameOfHolder, portHolders } from "../port-swaps.ts";
import type { RunStart, SchedulerAction, WaitReason } from "../view.ts";
import { claimVolumes, volumeNeedsOf } from "../volumes.ts";

/** Places new instances of one template, under the same quotas and filters as any other instance. */
export class RunPlacer {
  readonly #context: SchedulingContext;
  readonly #needs: Requirements;
  readonly #siblings = new Map<string, number>();

  /** New instances keep away from the nodes of `siblings` where they can. */
  constructor(context: SchedulingContext, siblings: readonly InstanceRecord[]) {
    this.#context = context;
    this.#needs = { ...requirementsIn(context.record, context.target), ...volumeNeedsOf(context) };
    for (const { node } of siblings) this.#count(node);
  }

  /** Adds to `actions`, or says why it cannot. */
  place(purpose: { run: RunStart } | { warm: true }, actions: SchedulerAction[]): WaitReason | undefined {
    const context = this.#context;
    const { record, target, fleet, placer, ledger, warm, allowance } = context;
    const request = { needs: this.#needs, siblings: this.#siblings };
    if ("run" in purpose) actions.push(...warm.giveWay(context, request));
    const refusal = ledger.refusal(record, target);
    if (refusal) return refusal;
    const found = placer.place(request);
    if (!found) {
      return placer.explain(this.#needs, (node, port) => {
        const [holder] = portHolders({ node, workload: record.name }, [port], fleet);
        return holder && nameOfHolder(holder, record.name, fleet);
      });
    }
    const { swap: _, ...placement } = found;
    const { claims, ...volumes } = claimVolumes(context, placement.node);
    actions.push({ kind: "place", workload: record.name, ...placement, ...volumes, ...purpose }, ...claims);
    this.#count(placement.node);
    ledger.add(record, target);
    allowance.left--;
    return undefined;
  }

  #count(node: string): void {
    this.#siblings.set(node, (this.#siblings.get(node) ?? 0) + 1);
  }
}
