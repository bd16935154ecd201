// Where the runtime in OPA's Wasm answers otherwise than `opa eval`, the host steps in for the operands concerned.
import { members, text, valueOf } from "../builtins/operands.ts";
import { compute, isPlainInteger } from "./fractions.ts";
import { type Heap, TYPE } from "./heap.ts";

const STRINGS = [TYPE.string, TYPE.internedString];
const COLLECTIONS = [TYPE.object, TYPE.set];
const NUMBER_AND_TEXT = [
  [[TYPE.number], STRINGS],
  [STRINGS, [TYPE.number]],
];
const NUMBER = [[[TYPE.number]]];
const TWO_NUMBERS = [[[TYPE.number], [TYPE.number]]];
const LIST = [[[TYPE.array, TYPE.set]]];

const MIXED_TYPES =
  "a rule ordered a number against text, and in Rego any text is greater than any number; test the type first, or use to_number()";
const ROUNDING_DIFFERS =
  "a rule took floor() or ceil() of a number between -1 and 0; Paddock gives -1 and 0, but opa eval gives 0 and 1";

/** The rules under which the engine itself warns of an evaluation. */
export type EngineWarning = "mixed_types" | "opa_differs";

const ARITHMETIC = {
  opa_arith_plus: "plus",
  opa_arith_minus: "minus",
  opa_arith_multiply: "times",
  opa_arith_divide: "over",
  opa_agg_sum: "plus",
  opa_agg_product: "times",
} as const;

/** By function in the Wasm, the cases that go to the host. A case lists the types of each of the first operands. */
export const CORRECTED = {
  opa_value_iter: [[COLLECTIONS]],
  opa_value_transitive_closure: [[[TYPE.array, ...COLLECTIONS]]],
  opa_strings_concat: [[STRINGS, [TYPE.set]]],
  opa_value_get: [[[TYPE.object], [TYPE.number]]],
  opa_strings_indexof: [[STRINGS, STRINGS]],
  opa_to_number: [[STRINGS]],
  opa_arith_plus: TWO_NUMBERS,
  opa_arith_minus: TWO_NUMBERS,
  opa_arith_multiply: TWO_NUMBERS,
  opa_arith_divide: TWO_NUMBERS,
  opa_arith_abs: NUMBER,
  opa_arith_floor: NUMBER,
  opa_arith_ceil: NUMBER,
  opa_agg_sum: LIST,
  opa_agg_product: LIST,
  opa_cmp_gt: NUMBER_AND_TEXT,
  opa_cmp_gte: NUMBER_AND_TEXT,
  opa_cmp_lt: NUMBER_AND_TEXT,
  opa_cmp_lte: NUMBER_AND_TEXT,
} satisfies Record<string, number[][][]>;

export type CorrectedSymbol = keyof typeof CORRECTED;
/** The Wasm's own code for each of those functions, and its `opa_value_compare`. */
export type Originals = Record<CorrectedSymbol | "opa_value_compare", (a: number, b: number) => number>;

interface Order {
  /** As the hash table holds them. */
  keys: number[];
  /** The key after each key. 0 stands for both ends. */
  next: Map<number, number>;
}

export class Corrections {
  readonly #heap: Heap;
  readonly #originals: Originals;
  readonly #warn: (rule: EngineWarning, message: string) => void;
  readonly #orders = new Map<number, Order>();
  readonly #dataOrders = new Map<number, Order>();
  readonly #numbered = new Set<number>();
  #dataEnd = 0;

  constructor(heap: Heap, originals: Originals, warn: (rule: EngineWarning, message: string) => void) {
    this.#heap = heap;
    this.#originals = originals;
    this.#warn = warn;
  }

  /** `data` lies below `end`, and never changes. `lookups` are the objects in it that a reference may index by number. */
  setData(data: number, end: number, lookups: readonly (string | null)[][]): void {
    this.#dataEnd = end;
    for (const path of lookups) {
      const found = path.reduce<number[]>((nodes, key) => nodes.flatMap((node) => this.#children(node, key)), [data]);
      for (const node of found) this.#numbered.add(node);
    }
  }

  startEvaluation(): void {
    this.#orders.clear();
  }

  call(symbol: CorrectedSymbol, a: number, b: number): number {
    const heap = this.#heap;
    switch (symbol) {
      case "opa_value_iter":
        return heap.isEmpty(a) ? 0 : (this.#orderOf(a, b === 0).next.get(b) ?? 0);
      case "opa_value_transitive_closure": {
        // `walk` yields [path, value] pairs, and the order of their paths is the order of OPA's descent.
        const pairs = this.#originals[symbol](a, b);
        heap.setItems(pairs, heap.items(pairs).sort(this.#originals.opa_value_compare));
        return pairs;
      }
      case "opa_strings_concat": {
        const parts = members(heap.load(b));
        if (parts.some(({ type }) => type !== "string")) return 0;
        return heap.store(valueOf(parts.map(text).join(text(heap.load(a)))));
      }
      case "opa_value_get": {
        // OPA's store has only text for keys, and finds "22" for the reference data.ports[22].
        const key = this.#numbered.has(a) ? heap.load(b) : undefined;
        return this.#originals[symbol](a, key?.type === "number" ? heap.store(valueOf(key.text)) : b);
      }
      case "opa_strings_indexof":
        return heap.stringAt(b) === "" ? 0 : this.#originals[symbol](a, b);
      case "opa_to_number":
        // The Wasm takes "1e" and "1e400" for numbers.
        return Number.isFinite(Number(heap.stringAt(a))) ? this.#originals[symbol](a, b) : 0;
      case "opa_arith_plus":
      case "opa_arith_minus":
      case "opa_arith_multiply":
      case "opa_arith_divide":
        return this.#arithmetic(symbol, [a, b]) ?? this.#originals[symbol](a, b);
      case "opa_agg_sum":
      case "opa_agg_product": {
        const isSet = heap.typeOf(a) === TYPE.set;
        const items = isSet ? heap.keys(a).sort(this.#originals.opa_value_compare) : heap.items(a);
        return this.#arithmetic(symbol, items) ?? this.#originals[symbol](a, b);
      }
      case "opa_arith_abs":
        return this.#number(compute("plus", [heap.numberAt(a).replace(/^-/, "")]));
      case "opa_arith_floor":
      case "opa_arith_ceil": {
        // Here it is OPA that is wrong, so the answer stays.
        const value = Number(heap.numberAt(a));
        if (value > -1 && value < 0) this.#warn("opa_differs", ROUNDING_DIFFERS);
        return this.#originals[symbol](a, b);
      }
      default:
        this.#warn("mixed_types", MIXED_TYPES);
        return this.#originals[symbol](a, b);
    }
  }

  /** Undefined where the Wasm is right: it is exact with whole numbers, and fails on what is no number. */
  #arithmetic(symbol: keyof typeof ARITHMETIC, operands: readonly number[]): number | undefined {
    if (operands.some((operand) => this.#heap.typeOf(operand) !== TYPE.number)) return undefined;
    const numbers = operands.map((operand) => this.#heap.numberAt(operand));
    const mayBeNegativeZero = symbol === "opa_agg_product" && numbers.some((number) => Number(number) === 0);
    if (symbol !== "opa_arith_divide" && !mayBeNegativeZero && numbers.every(isPlainInteger)) return undefined;
    return this.#number(compute(ARITHMETIC[symbol], symbol === "opa_agg_sum" ? ["0", ...numbers] : numbers));
  }

  #number(written: string | undefined): number {
    return written === undefined ? 0 : this.#heap.store({ type: "number", text: written });
  }

  /** The Wasm goes through sets and objects in the order of their hashes, and OPA in the order of their keys. */
  #orderOf(collection: number, isStart: boolean): Order {
    const isData = collection < this.#dataEnd;
    const orders = isData ? this.#dataOrders : this.#orders;
    const known = orders.get(collection);
    if (known && (isData || !isStart)) return known;
    const keys = this.#heap.keys(collection);
    if (known?.keys.length === keys.length && keys.every((key, n) => key === known.keys[n])) return known;
    const sorted = keys.toSorted(this.#originals.opa_value_compare);
    const order = { keys, next: new Map(sorted.map((key, n) => [sorted[n - 1] ?? 0, key])) };
    orders.set(collection, order);
    return order;
  }

  #children(node: number, key: string | null): number[] {
    const heap = this.#heap;
    if (heap.typeOf(node) === TYPE.array) return heap.items(node);
    if (heap.typeOf(node) !== TYPE.object) return [];
    const keys = heap.keys(node).filter((one) => key === null || heap.stringAt(one) === key);
    return keys.map((one) => this.#originals.opa_value_get(node, one));
  }
}
