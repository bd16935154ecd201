import pLimit, { type LimitFunction } from "p-limit";

/** Runs tasks in the order in which they came, at most `concurrency` at a time. With the default of 1 it is a mutex. */
export class Queue {
  readonly #limit: LimitFunction;
  readonly #unfinished = new Set<Promise<unknown>>();

  constructor(concurrency = 1) {
    this.#limit = pLimit(concurrency);
  }

  /** The tasks that run or wait. */
  get size(): number {
    return this.#unfinished.size;
  }

  get isIdle(): boolean {
    return this.#unfinished.size === 0;
  }

  /** A task that fails rejects its own promise, and holds up no other. */
  run<T>(task: () => Promise<T> | T): Promise<T> {
    const result = this.#limit(task);
    const forget = (): void => void this.#unfinished.delete(result);
    this.#unfinished.add(result);
    result.then(forget, forget);
    return result;
  }

  /** Resolves when the tasks given so far have ended, well or badly. */
  async idle(): Promise<void> {
    await Promise.allSettled(this.#unfinished);
  }
}

/** Runs one task at a time. Keys take turns, so a task waits for at most one of each other key before its own key's turn. */
export class FairQueue<Key> {
  readonly #shared = new Queue();
  readonly #byKey = new Map<Key, Queue>();

  /** The key's tasks that run or wait. */
  sizeOf(key: Key): number {
    return this.#byKey.get(key)?.size ?? 0;
  }

  run<T>(key: Key, task: () => Promise<T> | T): Promise<T> {
    const own = this.#byKey.get(key) ?? new Queue();
    this.#byKey.set(key, own);
    const result = own.run(() => this.#shared.run(task));
    const forget = (): void => {
      if (own.isIdle) this.#byKey.delete(key);
    };
    result.then(forget, forget);
    return result;
  }

  async idle(): Promise<void> {
    await Promise.all(Array.from(this.#byKey.values(), (own) => own.idle()));
  }
}
