import * as sdk from "@open-policy-agent/opa-wasm";
import { messageOf } from "../../../../model/errors.ts";
import { hostBuiltins } from "../builtins/host.ts";
import { loadLibraries } from "../builtins/libraries.ts";
import { type Builtins, valueOf } from "../builtins/operands.ts";
import { type CorrectedSymbol, Corrections, type EngineWarning, type Originals } from "./corrections.ts";
import { Heap, type HeapExports } from "./heap.ts";
import type { Program } from "./protocol.ts";
import { BUILTIN_CORRECTED, BUILTIN_FAILED, makeStrict, ORIGINAL } from "./strict.ts";

const PAGES_PER_MB = 16;
const OUT_OF_MEMORY = /^opa_malloc|Maximum memory size exceeded/;

interface Exports extends HeapExports {
  opa_wasm_abi_version: { value: number };
  opa_wasm_abi_minor_version: { value: number };
  builtins(): number;
  opa_heap_ptr_get(): number;
  opa_json_dump(value: number): number;
}

interface LoadedPolicy {
  dataAddr: number;
  evaluate(input: unknown, entrypoint: string): { result: unknown }[];
  setData(json: ArrayBuffer): void;
}

/** The SDK exports this class but declares no type for it. */
interface Sdk {
  default: {
    LoadedPolicy: new (instance: WebAssembly.Instance, memory: WebAssembly.Memory, abiMinor: number) => LoadedPolicy;
  };
}

export class OutOfMemory extends Error {}

/**
 * Runs one compiled policy. The SDK evaluates, but the imports are ours: its own pass arguments as JSON, which
 * loses sets and large numbers, and its `sprintf` cannot be replaced.
 */
export class WasmInstance {
  /** Those of the last evaluation: the first message under each rule. */
  readonly warnings = new Map<EngineWarning, string>();
  readonly #module: WebAssembly.Module;
  readonly #watched: readonly string[];
  readonly #initialPages: number;
  readonly #memoryMb: number;
  readonly #data: ArrayBuffer;
  readonly #lookups: Program["lookups"];
  #corrections: Corrections | undefined;
  readonly #builtins: Builtins = hostBuiltins({
    onNote: (note) => this.#onNote?.(note),
    onDifference: (message) => this.#warn("opa_differs", message),
  });
  #onNote: ((note: string) => void) | undefined;
  #policy: LoadedPolicy | undefined;

  constructor({ wasm, data, lookups }: Pick<Program, "wasm" | "data" | "lookups">, memoryMb: number) {
    const strict = makeStrict(wasm);
    this.#module = new WebAssembly.Module(strict.wasm);
    this.#watched = strict.watched;
    this.#initialPages = strict.memoryPages;
    this.#memoryMb = memoryMb;
    this.#lookups = lookups;
    this.#data = new Uint8Array(data).buffer;
    this.#policy = this.#instantiate();
  }

  /** `onNote` receives the argument of each call of `trace`. */
  evaluate(entrypoint: string, input: unknown, onNote?: (note: string) => void): unknown {
    this.#onNote = onNote;
    this.warnings.clear();
    try {
      this.#policy ??= this.#instantiate();
      this.#corrections?.startEvaluation();
      const [answer] = this.#policy.evaluate(input, entrypoint);
      if (!answer) throw new Error("the policy gave no result");
      return answer.result;
    } catch (error) {
      // An abort does not unwind the instance's own stack.
      this.#policy = undefined;
      if (OUT_OF_MEMORY.test(messageOf(error))) {
        throw new OutOfMemory(`the policy needed more than its ${this.#memoryMb} MiB of memory`);
      }
      throw error;
    }
  }

  #warn(rule: EngineWarning, message: string): void {
    if (!this.warnings.has(rule)) this.warnings.set(rule, message);
  }

  #instantiate(): LoadedPolicy {
    const memory = new WebAssembly.Memory({ initial: this.#initialPages, maximum: this.#memoryMb * PAGES_PER_MB });
    const call = (id: number, context: number, ...addresses: number[]): number => {
      const name = (id < 0 ? this.#watched[context] : names.get(id)) ?? `number ${id}`;
      if (id === BUILTIN_CORRECTED) {
        return corrections.call(name as CorrectedSymbol, addresses[0] ?? 0, addresses[1] ?? 0);
      }
      if (id === BUILTIN_FAILED) {
        throw new Error(`the built-in ${name} was given a value that it cannot take; check the value first`);
      }
      const operands = addresses.map((address) => heap.load(address));
      try {
        const builtin = this.#builtins[name];
        if (!builtin) throw new Error("it is not available");
        return heap.store(valueOf(builtin(...operands)));
      } catch (error) {
        if (OUT_OF_MEMORY.test(messageOf(error))) throw error;
        throw new Error(`the built-in ${name} failed: ${messageOf(error)}`, { cause: error });
      }
    };
    const instance = new WebAssembly.Instance(this.#module, {
      env: {
        memory,
        opa_abort: (address: number): never => {
          throw new Error(explainAbort(heap.text(address)));
        },
        opa_println: (): void => undefined,
        ...Object.fromEntries([0, 1, 2, 3, 4].map((arity) => [`opa_builtin${arity}`, call])),
      },
    });
    const exports = instance.exports as Exports;
    if (exports.opa_wasm_abi_version.value !== 1)
      throw new Error("this opa compiles to a Wasm ABI other than version 1");
    const heap = new Heap(memory, exports);
    const originals = Object.entries(instance.exports).flatMap(([name, code]) =>
      name.startsWith(ORIGINAL) ? [[name.slice(ORIGINAL.length), code] as const] : [],
    );
    const corrections = new Corrections(heap, Object.fromEntries(originals) as Originals, this.#warn.bind(this));
    this.#corrections = corrections;
    const ids = JSON.parse(heap.text(exports.opa_json_dump(exports.builtins()))) as Record<string, number>;
    const names = new Map(Object.entries(ids).map(([name, id]) => [id, name]));
    loadLibraries(Object.keys(ids));
    const { LoadedPolicy } = (sdk as unknown as Sdk).default;
    const policy = new LoadedPolicy(instance, memory, exports.opa_wasm_abi_minor_version.value);
    policy.setData(this.#data);
    corrections.setData(policy.dataAddr, exports.opa_heap_ptr_get(), this.#lookups);
    return policy;
  }
}

function explainAbort(message: string): string {
  return message.endsWith("var assignment conflict")
    ? `${message}: this rule has two values for this workload; to change a shipped rule, replace its file`
    : message;
}
