// Small runs would take each bit of quota as it comes free, and a larger one would never fit. So they wait while another
// template of their tenant has the turn, lacks only quota, and will have it once the runs under way have ended.
import { concurrencyOf, isTemplate } from "../../../model/run-fields.ts";
import { targetOf, type Version, type WorkloadRecord } from "../../store/records.ts";
import { requirementsIn } from "../filters.ts";
import type { Placer } from "../placer.ts";
import type { QuotaLedger } from "../quota.ts";
import type { FleetView, WaitReason } from "../view.ts";
import { activeRuns } from "./active.ts";

interface Template {
  record: WorkloadRecord;
  target: Version;
}

/** Whose turn it is under each quota, during one call of `schedule`. */
export class QuotaTurns {
  readonly #fleet: FleetView;
  readonly #placer: Placer;
  readonly #ledger: QuotaLedger;
  /** The templates that have started a run in this call. */
  readonly #started = new Set<string>();
  /** By profile. Finding them for each run would take time that grows with the square of the templates, or faster. */
  readonly #waiting = new Map<string, Template[]>();

  constructor(fleet: FleetView, placer: Placer, ledger: QuotaLedger) {
    this.#fleet = fleet;
    this.#placer = placer;
    this.#ledger = ledger;
  }

  noteStart(template: string): void {
    this.#started.add(template);
  }

  /** Why the template must leave its quota to another, if it must. */
  waitOf({ record, target }: Template): WaitReason | undefined {
    const { turns } = this.#fleet;
    const ownTurn = this.#started.has(record.name) ? Infinity : turns.lastOfTemplate(record.name);
    for (const other of this.#ledger.limiting(record, target).flatMap((profile) => this.#waitingUnder(profile))) {
      const { name, tenant } = other.record;
      if (name === record.name || tenant !== record.tenant) continue;
      if (this.#started.has(name) || turns.lastOfTemplate(name) >= ownTurn) continue;
      if (!this.#ledger.refusal(other.record, other.target) || !this.#hasNode(other)) continue;
      const message = `the quota that comes free next is for a run of ${name}, which has the turn`;
      return { reason: "QuotaExceeded", message, on: name };
    }
    return undefined;
  }

  #waitingUnder(profile: string): Template[] {
    const fleet = this.#fleet;
    const waiting =
      this.#waiting.get(profile) ??
      fleet.workloadsUnder(profile).flatMap((record) => {
        const target = targetOf(record);
        if (!target || !isTemplate(target.workload.spec) || fleet.runs.queueLengthOf(record.name) === 0) return [];
        if (fleet.waitOf(record.name)?.reason !== "QuotaExceeded") return [];
        if (activeRuns(record, fleet).length >= concurrencyOf(target.workload.spec)) return [];
        const template = { record, target };
        return this.#ledger.fitsWithoutRuns(record, target) && this.#hasNode(template) ? [template] : [];
      });
    this.#waiting.set(profile, waiting);
    return waiting;
  }

  #hasNode({ record, target }: Template): boolean {
    return this.#placer.nodeFor({ needs: requirementsIn(record, target), siblings: new Map() }) !== undefined;
  }
}
