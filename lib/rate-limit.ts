/** Past this, the key that has been quiet longest is forgotten. */
const MAX_KEYS = 10_000;

export interface Rate {
  burst: number;
  perSecond: number;
}

/** A token bucket for each key. */
export class RateLimit {
  readonly #rate: Rate;
  readonly #now: () => number;
  /** When each bucket is full again. */
  readonly #fullAt = new Map<string, number>();

  constructor(rate: Rate, now: () => number = () => performance.now()) {
    this.#rate = rate;
    this.#now = now;
  }

  /** Gives 0, or else takes nothing and gives the whole seconds to wait. */
  take(key: string, amount = 1): number {
    const { burst, perSecond } = this.#rate;
    const owed = (((this.#fullAt.get(key) ?? -Infinity) - this.#now()) / 1000) * perSecond;
    // Less a rounding error.
    const short = owed + amount - burst - 1e-6;
    if (short > 0) return Math.ceil(short / perSecond);
    this.charge(key, amount);
    return 0;
  }

  charge(key: string, amount: number): void {
    const from = Math.max(this.#fullAt.get(key) ?? -Infinity, this.#now());
    this.#fullAt.delete(key);
    this.#fullAt.set(key, from + (amount * 1000) / this.#rate.perSecond);
    if (this.#fullAt.size <= MAX_KEYS) return;
    const [quietest = key] = this.#fullAt.keys();
    this.#fullAt.delete(quietest);
  }
}
