import type { RefusedName } from "./protocol.ts";

const MAX_NAMES_PER_SANDBOX = 32;

/** Counts what each sandbox was refused, until the agent takes it. Names past the limit are counted together, as "". */
export class RefusedNames {
  readonly #byInstance = new Map<string, Map<string, RefusedName>>();

  add(instance: string, asked: string, reason: RefusedName["reason"]): void {
    const refusals = this.#byInstance.get(instance) ?? new Map<string, RefusedName>();
    this.#byInstance.set(instance, refusals);
    const name = refusals.size < MAX_NAMES_PER_SANDBOX || refusals.has(`${reason} ${asked}`) ? asked : "";
    const refusal = refusals.get(`${reason} ${name}`) ?? { instance, name, reason, count: 0 };
    refusals.set(`${reason} ${name}`, refusal);
    refusal.count++;
  }

  take(): RefusedName[] {
    const all = [...this.#byInstance.values()].flatMap((refusals) => [...refusals.values()]);
    this.#byInstance.clear();
    return all;
  }
}
