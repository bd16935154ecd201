import { type Every, type Expression, operatorOf, type RegoTerm } from "./ast.ts";
import type { Outline } from "./outline.ts";
import type { InputValue } from "./schema.ts";

export interface LiteralValue {
  /** `outside` values come from a data file or a caller, so a rule may handle only some of them on purpose. */
  kind: "written" | "outside";
  term: RegoTerm;
  scope: Scope;
}

export type PossibleValue = LiteralValue | InputValue | { kind: "unknown" };

/** From a collection to any of its keys, to any of its values, or to the value under one key. */
export type Step = "keys" | "values" | { key: string | number };

/** A local variable is what `steps` lead to from `term`, or from `passed`. With neither, nothing is known of it. */
export interface Binding {
  term?: RegoTerm | undefined;
  /** For a parameter: what the calls pass. */
  passed?: PossibleValue[] | undefined;
  steps: readonly Step[];
  scope: Scope;
}

/** These have no operand that receives a result. */
const TESTS = /^(equal|neq|gte?|lte?|internal\.member_\d)$/;

/** The local variables of one body. */
export class Scope {
  readonly outline: Outline;
  readonly #isGlobal: (name: string) => boolean;
  readonly #outer: Scope | undefined;
  readonly #bindings = new Map<string, Binding>();
  /** Declared by a bare `some`, and not yet given a value. */
  readonly #open = new Set<string>();
  #body: readonly Expression[] = [];

  constructor(outline: Outline, isGlobal: (name: string) => boolean, outer?: Scope) {
    this.outline = outline;
    this.#isGlobal = isGlobal;
    this.#outer = outer;
  }

  lookUp(name: string): Binding | undefined {
    return this.#bindings.get(name) ?? this.#outer?.lookUp(name);
  }

  /** A template string holds expressions too, and those test nothing. */
  isTest(expression: Expression): boolean {
    return this.#body.includes(expression);
  }

  isWholeBody(expression: Expression | undefined): boolean {
    return this.#body.length === 1 && this.#body[0] === expression;
  }

  /** `passed` has an entry for each parameter of which something is known. */
  inner(
    body: readonly Expression[],
    parameters: readonly RegoTerm[] = [],
    passed: readonly PossibleValue[][] = [],
  ): Scope {
    const scope = new Scope(this.outline, this.#isGlobal, this);
    for (const [index, parameter] of parameters.entries()) {
      scope.#declare(parameter, { passed: passed[index] ?? [{ kind: "unknown" }], steps: [], scope });
    }
    scope.#body = body;
    for (const expression of body) scope.#read(expression);
    return scope;
  }

  every({ key, value, domain, body }: Every): Scope {
    const scope = this.inner([]);
    if (key) scope.#declare(key, { term: domain, steps: ["keys"], scope: this });
    scope.#declare(value, { term: domain, steps: ["values"], scope: this });
    return scope.inner(body);
  }

  #read({ terms, negated, with: replacements }: Expression): void {
    if (negated || "domain" in terms) return;
    const from = (term: RegoTerm | undefined, ...steps: Step[]): Binding => ({
      term: replacements ? undefined : term,
      steps,
      scope: this,
    });
    const parts = "symbols" in terms ? terms.symbols : Array.isArray(terms) ? terms.slice(1) : [terms];
    for (const [collection, key] of parts.flatMap(lookupsIn)) this.#unify(key, from(collection, "keys"));

    if ("symbols" in terms) {
      for (const symbol of terms.symbols) {
        const [domain, value, key] = symbol.type === "call" ? symbol.value.slice(1).toReversed() : [];
        if (key) this.#declare(key, from(domain, "keys"));
        this.#declare(value ?? symbol, from(domain, "values"));
        if (symbol.type === "var") this.#open.add(symbol.value);
      }
    }
    if (!Array.isArray(terms)) return;
    const [operator, left, last] = [operatorOf(terms[0]), terms[1], terms.at(-1)];
    if (!left || !last) return;
    if (operator === "assign") this.#declare(left, from(last));
    else if (operator === "eq") {
      this.#unify(left, from(last));
      this.#unify(last, from(left));
    } else if (!TESTS.test(operator)) this.#unify(last, from(undefined));
  }

  #declare(pattern: RegoTerm, binding: Binding): void {
    for (const [name, steps] of variablesOf(pattern, binding.steps)) this.#bindings.set(name, { ...binding, steps });
  }

  /** Gives a value only to the names that mean nothing yet. */
  #unify(pattern: RegoTerm, binding: Binding): void {
    for (const [name, steps] of variablesOf(pattern, binding.steps)) {
      const isFresh = this.#open.delete(name) || !(this.lookUp(name) ?? this.#isGlobal(name));
      if (isFresh) this.#bindings.set(name, { ...binding, steps });
    }
  }
}

/** The variables of a pattern such as `[a, {"key": b}]`, each with the steps that lead to it. */
function variablesOf(pattern: RegoTerm, start: readonly Step[]): [string, readonly Step[]][] {
  const found: [string, readonly Step[]][] = [];
  const parts: [RegoTerm, readonly Step[]][] = [[pattern, start]];
  for (const [term, steps] of parts) {
    if (term.type === "var") found.push([term.value, steps]);
    if (term.type === "array") for (const [key, item] of term.value.entries()) parts.push([item, [...steps, { key }]]);
    if (term.type !== "object") continue;
    for (const [key, value] of term.value) {
      parts.push([value, [...steps, key.type === "string" ? { key: key.value } : "values"]]);
    }
  }
  return found;
}

/** Each `collection[key]` in a term, outside comprehensions, whose key is no written string. */
function lookupsIn(root: RegoTerm): [collection: RegoTerm, key: RegoTerm][] {
  const found: [RegoTerm, RegoTerm][] = [];
  const terms = [root];
  for (const term of terms) {
    if (term.type === "object") for (const entry of term.value) terms.push(...entry);
    if (term.type !== "ref" && term.type !== "call" && term.type !== "array" && term.type !== "set") continue;
    for (const [index, part] of term.value.entries()) {
      terms.push(part);
      if (term.type !== "ref" || index === 0 || part.type === "string") continue;
      found.push([{ type: "ref", value: term.value.slice(0, index) }, part]);
    }
  }
  return found;
}

/** A term, the scope in which it is written, and the expression if the term is all of it. */
export type PlacedTerm = [RegoTerm, Scope, Expression?];

/** An expression that is a call comes as a term too. One under `with` is left out, as nothing is known of it. */
export function* termsIn(root: unknown, outermost: Scope): Generator<PlacedTerm> {
  const pending: [unknown, Scope, Expression?][] = [[root, outermost]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [node, outer, parent] = next;
    if (typeof node !== "object" || node === null) continue;
    let scope = outer;
    const expression = "terms" in node ? (node as Expression) : undefined;
    if (expression?.with) continue;
    if ("type" in node) yield [node as RegoTerm, scope, parent && scope.isTest(parent) ? parent : undefined];
    else if (Array.isArray(expression?.terms))
      yield [{ type: "call", value: expression.terms, location: expression.location }, scope, expression];
    else if ("domain" in node) scope = outer.every(node as Every);
    else if ("body" in node && Array.isArray(node.body)) scope = outer.inner(node.body as Expression[]);
    for (const [key, child] of Object.entries(node)) {
      if (key !== "location") pending.push([child, key === "domain" ? outer : scope, expression]);
    }
  }
}
