import type { FleetView, NodeView } from "./view.ts";

/** Per node. It is below dispatch's limit on reports, past which a node loses its session and cannot be told to delete any. */
export const MAX_PLACED_VOLUMES = 9000;

/** How many named volumes each node has, with those that one call of `schedule` has claimed so far. */
export class VolumeCounts {
  readonly #fleet: FleetView;
  /** Counted when first needed, since few calls place a new volume. */
  #recorded: Map<string, number> | undefined;
  readonly #claimed = new Map<string, number>();

  constructor(fleet: FleetView) {
    this.#fleet = fleet;
  }

  hasRoom({ name, info }: NodeView, more: number): boolean {
    if (!this.#recorded) {
      this.#recorded = new Map();
      for (const { node } of this.#fleet.volumes.all.values()) addOne(this.#recorded, node);
    }
    const known = Math.max(this.#recorded.get(name) ?? 0, info.volumes.length);
    return known + (this.#claimed.get(name) ?? 0) + more <= MAX_PLACED_VOLUMES;
  }

  claim(node: string): void {
    addOne(this.#claimed, node);
  }
}

function addOne(counts: Map<string, number>, node: string): void {
  counts.set(node, (counts.get(node) ?? 0) + 1);
}
