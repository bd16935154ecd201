import { Queue } from "../../lib/queue.ts";

const AT_ONCE = 16;
/** With more starts under way than this, the processors are busy, and a start that waits a little loses nothing. */
const BURST = 4;
/** A start takes several turns, so a queue that is empty for a moment has not finished. */
const IDLE_MS = 250;

/** Limits how many sandboxes and containers a runtime starts at once, and tells work that can wait when to go on. */
export class StartQueue {
  readonly #queue = new Queue(AT_ONCE);
  readonly #onIdle = new Set<() => void>();
  readonly #onBurstEnd = new Set<() => void>();
  #idleTimer: NodeJS.Timeout | undefined;

  get isIdle(): boolean {
    return this.#queue.isIdle;
  }

  get isInBurst(): boolean {
    return this.#queue.size > BURST;
  }

  async run<T>(task: () => Promise<T>): Promise<T> {
    clearTimeout(this.#idleTimer);
    try {
      return await this.#queue.run(task);
    } finally {
      if (!this.isInBurst) callOnce(this.#onBurstEnd);
      if (this.isIdle) {
        clearTimeout(this.#idleTimer);
        this.#idleTimer = setTimeout(() => callOnce(this.#onIdle), IDLE_MS).unref();
      }
    }
  }

  /** Calls the listener once, when the starts under way are over and no other has followed. */
  onIdle(listener: () => void): void {
    this.#onIdle.add(listener);
  }

  offIdle(listener: () => void): void {
    this.#onIdle.delete(listener);
  }

  /** Calls the listener once, when `isInBurst` turns false. */
  onBurstEnd(listener: () => void): void {
    this.#onBurstEnd.add(listener);
  }
}

function callOnce(listeners: Set<() => void>): void {
  const all = [...listeners];
  listeners.clear();
  for (const listener of all) listener();
}
