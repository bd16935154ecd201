import { setImmediate as nextTurn } from "node:timers/promises";
import { type Deferred, deferred } from "../../../lib/deferred.ts";
import type { StartQueue } from "../../cri/start-queue.ts";

const LONGEST_WAIT_MS = 400;

/** Lets the sandboxes of a burst of starts share writes to nftables, each of which takes a process. */
export class WriteBatcher {
  readonly #queues: () => StartQueue[];
  #batch: { due: Deferred; timer: NodeJS.Timeout } | undefined;

  constructor(queues: () => StartQueue[] = () => []) {
    this.#queues = queues;
  }

  /** Resolves when it is time to write: at the end of the burst if that comes soon, and outside one, at once. */
  wait(): Promise<void> {
    const busy = this.#queues().find((queue) => queue.isInBurst);
    if (!busy) return nextTurn();
    busy.onBurstEnd(this.#release);
    this.#batch ??= { due: deferred(), timer: setTimeout(this.#release, LONGEST_WAIT_MS) };
    return this.#batch.due.promise;
  }

  readonly #release = (): void => {
    clearTimeout(this.#batch?.timer);
    this.#batch?.due.resolve();
    this.#batch = undefined;
  };
}
