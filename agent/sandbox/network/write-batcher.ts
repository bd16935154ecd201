import { setImmediate as nextTurn } from "node:timers/promises";
import type { StartQueue } from "../../cri/start-queue.ts";

const LONGEST_WAIT_MS = 400;

/** Lets the sandboxes of a burst of starts share writes to nftables, each of which takes a process. */
export class WriteBatcher {
  readonly #queues: () => StartQueue[];
  #batch: { due: Promise<void>; release(): void } | undefined;

  constructor(queues: () => StartQueue[] = () => []) {
    this.#queues = queues;
  }

  /** Resolves when it is time to write: at the end of the burst if that comes soon, and outside one, at once. */
  wait(): Promise<void> {
    const busy = this.#queues().find((queue) => queue.isInBurst);
    if (!busy) return nextTurn();
    busy.onBurstEnd(this.#release);
    if (!this.#batch) {
      const timer = setTimeout(this.#release, LONGEST_WAIT_MS);
      let release!: () => void;
      const due = new Promise<void>((resolve) => (release = resolve)).then(() => clearTimeout(timer));
      this.#batch = { due, release };
    }
    return this.#batch.due;
  }

  readonly #release = (): void => {
    this.#batch?.release();
    this.#batch = undefined;
  };
}
