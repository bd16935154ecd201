import type { StartQueue } from "../cri/start-queue.ts";

/** Runs one task whenever it is woken, and never twice at once. A wake-up during a run causes another. */
export class WorkLoop {
  /** Set by every wake-up. The task clears it when it has taken in all that has happened so far. */
  isDue = false;
  readonly #task: () => Promise<void>;
  #working: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #starts: StartQueue | undefined;
  #onWake: (() => void) | undefined;
  #isClosed = false;

  constructor(task: () => Promise<void>) {
    this.#task = task;
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  readonly wake = (): void => {
    this.isDue = true;
    this.#interrupt();
    if (this.#working || this.#isClosed) return;
    this.#working = Promise.resolve()
      .then(this.#task)
      .finally(() => {
        this.#working = undefined;
        if (this.isDue) this.wake();
      });
  };

  /** Until the next wake-up, which cancels it. */
  setTimer(ms: number, callback: () => void): void {
    this.#timer = setTimeout(callback, ms);
  }

  wakeWhenIdle(starts: StartQueue): void {
    this.#starts = starts;
    starts.onIdle(this.wake);
  }

  /** For the task, in the middle of a run. The condition is tested again at each wake-up. */
  async waitWhile(condition: () => boolean): Promise<void> {
    while (!this.#isClosed && condition()) await new Promise<void>((resolve) => (this.#onWake = resolve));
  }

  /** No further run begins. Resolves when the present one is over. */
  async close(): Promise<void> {
    this.#isClosed = true;
    this.#interrupt();
    await this.#working;
  }

  #interrupt(): void {
    clearTimeout(this.#timer);
    this.#starts?.offIdle(this.wake);
    this.#onWake?.();
    this.#timer = this.#starts = this.#onWake = undefined;
  }
}
