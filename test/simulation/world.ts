// What every part of one run shares: the clock, the random numbers, the trace and the counts. Nothing else decides what happens.
const EPOCH = Date.parse("2030-01-01T00:00:00Z");
const EMPHASES: Record<number, "fences" | "singletons"> = { 3: "singletons", 7: "fences" };

/** A program. Its events wait while it is paused, and are dropped once it has died. */
export interface Process {
  dead: boolean;
  pausedUntil: number;
  /** Its code has promises, which must settle before the next event. */
  async?: boolean;
}

interface Event {
  at: number;
  serial: number;
  owner?: Process;
  work?: () => void;
}

export interface Violation {
  checker: string;
  message: string;
}

export class World {
  now = EPOCH;
  violation: Violation | undefined;
  readonly reached = new Map<string, number>();
  /** Missing unless the run is traced, so that `world.say?.(...)` costs nothing. */
  readonly say?: (who: string, what: string) => void;
  /** Latest first. */
  readonly #events: Event[] = [];
  #serial = 0;
  #state: number;
  readonly seed: number;

  constructor(seed: number, trace?: (line: string) => void) {
    this.seed = seed;
    this.#state = Math.imul(seed, 0x9e3779b1);
    if (trace) this.say = (who, what) => trace(`${this.clock.padStart(9)} ${who.padEnd(8)} ${what}`);
  }

  /** Some situations need several rare things at once, so a tenth of the seeds each make those common. */
  get emphasis() {
    return EMPHASES[this.seed % 10];
  }

  get clock() {
    return ((this.now - EPOCH) / 1000).toFixed(3);
  }

  /** From 0 up to 1: a counter through an integer hash. */
  random() {
    let x = (this.#state = (this.#state + 0x6d2b79f5) | 0);
    x = Math.imul(x ^ (x >>> 16), 0x85ebca6b);
    x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
    return ((x ^ (x >>> 16)) >>> 0) / 2 ** 32;
  }

  chance(probability: number) {
    return this.random() < probability;
  }

  between(least: number, most: number) {
    return least + Math.floor(this.random() * (most - least + 1));
  }

  pick<T>(items: readonly T[]): T {
    return items[this.between(0, items.length - 1)]!;
  }

  /** Ten hex digits, never the same twice. */
  newId() {
    return (++this.#serial).toString(16).padStart(10, "0");
  }

  reach(what: string) {
    this.reached.set(what, (this.reached.get(what) ?? 0) + 1);
  }

  /** The first violation ends the run. */
  fail(checker: string, message: string) {
    if (this.violation) return;
    this.violation = { checker, message: `at ${this.clock} s, ${message}` };
    this.say?.("VIOLATED", `${checker}: ${message}`);
  }

  after(ms: number, work: () => void, owner?: Process) {
    const event: Event = { at: this.now + Math.max(0, ms), serial: ++this.#serial, owner, work };
    this.#insert(event);
    return () => void (event.work = undefined);
  }

  async run(ms: number) {
    const end = this.now + ms;
    while (!this.violation && (this.#events.at(-1)?.at ?? Infinity) <= end) {
      const event = this.#events.pop()!;
      const { owner, work } = event;
      if (!work || owner?.dead) continue;
      this.now = event.at;
      if (owner && owner.pausedUntil > this.now) {
        this.#insert(Object.assign(event, { at: owner.pausedUntil, serial: ++this.#serial }));
        continue;
      }
      work();
      // A tick that is asked for from a promise comes only when no promise is left to settle.
      if (owner?.async) await new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));
    }
    if (!this.violation) this.now = end;
  }

  #insert(event: Event) {
    let index = this.#events.length;
    while (index > 0 && this.#events[index - 1]!.at <= event.at) index--;
    this.#events.splice(index, 0, event);
  }
}
