// The thread that evaluates. Wasm cannot be interrupted, so the evaluator ends the whole thread when it overruns.
import { parentPort, type MessagePort } from "node:worker_threads";
import type { Outcome } from "../../../../model/decision.ts";
import { messageOf } from "../../../../model/errors.ts";
import {
  ENTRYPOINT,
  queryEntrypoint,
  type RuleResult,
  type RuleResults,
  restorePaths,
  WITHOUT_WARN,
} from "../entry.ts";
import { outcomeOf, undecided, withWarning } from "../outcome.ts";
import { WasmInstance, OutOfMemory } from "./wasm-instance.ts";
import type { RuleQuery, RuleAnswer, Program, WorkerReply, WorkerRequest } from "./protocol.ts";

const KEPT_INSTANCES = 3;
const KEPT_NOTES = 1000;

const encoder = new TextEncoder();

function serve(port: MessagePort): void {
  const instances = new Map<string, WasmInstance>();
  const reply = (message: WorkerReply): void => port.postMessage(message);
  const answer = (outcome: Outcome | RuleAnswer): void => reply({ kind: "outcome", json: JSON.stringify(outcome) });

  port.on("message", (request: WorkerRequest) => {
    const { program, memoryMb } = request;
    const instance = instances.get(program.digest) ?? new WasmInstance(program, memoryMb);
    instances.delete(program.digest);
    instances.set(program.digest, instance);
    for (const old of [...instances.keys()].slice(0, -KEPT_INSTANCES)) instances.delete(old);

    reply({ kind: "started" });
    try {
      if (request.kind === "evaluate") {
        const entrypoint = request.withoutWarn ? WITHOUT_WARN : ENTRYPOINT;
        for (const input of request.inputs) answer(evaluate(instance, program, input, entrypoint));
      } else {
        for (const input of request.inputs) answer(queryRule(instance, program, input));
      }
    } catch (error) {
      reply({ kind: "exhausted", cause: messageOf(error) });
    }
  });
}

function evaluate(instance: WasmInstance, program: Program, json: string, first: string): Outcome {
  const input = encoder.encode(json).buffer;
  const outcomeAt = (entrypoint: string): Outcome => {
    const outcome = outcomeOf(instance.evaluate(entrypoint, input) as RuleResults, program.classes);
    return [...instance.warnings].reduce((warned, [rule, message]) => withWarning(warned, rule, message), outcome);
  };
  let failure: unknown;
  try {
    const outcome = outcomeAt(first);
    if (outcome.verdict !== "undecided") return outcome;
    failure = outcome.denials[0]?.message;
  } catch (error) {
    if (error instanceof OutOfMemory) throw error;
    failure = error;
  }

  // A denial stands whatever becomes of the warnings.
  let rest: Outcome | undefined;
  try {
    rest = outcomeAt(WITHOUT_WARN);
  } catch (error) {
    if (error instanceof OutOfMemory) throw error;
    failure = error;
  }
  const place = failure instanceof Error ? failingPlace(instance, program, rest ? "warn" : "deny", input) : "";
  const cause = place + restorePaths(messageOf(failure), program.paths);
  return rest?.verdict === "denied" ? withWarning(rest, "policy_error", cause) : undecided(cause);
}

/** "FILE:LINE: " for the first definition of `set` that fails when it is asked for alone. */
function failingPlace(instance: WasmInstance, { definitions }: Program, set: string, input: ArrayBufferLike): string {
  for (const [index, definition] of definitions.entries()) {
    try {
      if (definition.set === set) instance.evaluate(queryEntrypoint(index), input);
    } catch {
      return `${definition.file}:${definition.line}: `;
    }
  }
  return "";
}

function queryRule(instance: WasmInstance, { paths }: Program, { entrypoint, input }: RuleQuery): RuleAnswer {
  const notes = new Set<string>();
  const onNote = (note: string): void => {
    if (notes.size < KEPT_NOTES) notes.add(note);
  };
  try {
    return { result: instance.evaluate(entrypoint, input, onNote) as RuleResult, notes: [...notes] };
  } catch (error) {
    return { error: restorePaths(messageOf(error), paths), notes: [...notes] };
  }
}

if (parentPort) serve(parentPort);
