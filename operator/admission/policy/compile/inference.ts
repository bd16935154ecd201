// Follows a term through variables, rules and lookups, to the literals and the parts of `input` that it can be.
// What cannot be followed is `unknown`, about which no check says anything.
import type { Value } from "../builtins/value.ts";
import type { PolicyData } from "../data/data.ts";
import { branchesOf, type Expression, operatorOf, type RuleNode, type RegoTerm, typeOfTerm } from "./ast.ts";
import { distinctParts, keyOf, partOf } from "./input-parts.ts";
import { type DataPath, type Outline, overlaps, type Rule, rulesWithOtherInput, segmentsOf } from "./outline.ts";
import type { Schema } from "./schema.ts";
import { type LiteralValue, type PlacedTerm, type PossibleValue, Scope, type Step, termsIn } from "./scope.ts";

export type { LiteralValue, PossibleValue };

/** One `else` branch of a rule or function, or the whole if it has none. */
export interface Branch {
  node: RuleNode;
  scope: Scope;
  /** What is given for each parameter. */
  passed: readonly PossibleValue[][];
}

const UNKNOWN: PossibleValue = { kind: "unknown" };
const INPUT: RegoTerm = { type: "var", value: "input" };
const MAX_DEPTH = 60;
/** How many functions deep a part of `input` is followed. */
const CALL_DEPTH = 3;
const MAX_ARGUMENTS = 1000;
/** With more keys than this, a lookup is taken to find any value. */
const MAX_NAMES = 50;
/** A budget for the whole policy, so that no source can make the checks take long. */
const MAX_STEPS = 1_000_000;
/** The built-ins that make a collection, and where in their operands its members come from. */
const MEMBERS_FROM = new Map<string, Step>([
  ["array.concat", "values"],
  ["or", "values"],
  ["sort", "values"],
  ["object.keys", "keys"],
]);

export class Inference {
  readonly #schema: Schema;
  readonly #rules = new Map<string, { rule: Rule; outline: Outline }[]>();
  readonly #outlines: readonly Outline[];
  /** By function, what its calls pass. */
  #passed = new Map<string, PossibleValue[][]>();
  readonly #data: PolicyData;
  readonly #dataTerms = new Map<string, LiteralValue | undefined>();
  readonly #dataScopes = new Set<Scope>();
  readonly #withOtherInput: Set<RuleNode>;
  #depth = 0;
  #steps = 0;

  constructor(outlines: readonly Outline[], schema: Schema, data: PolicyData) {
    this.#data = data;
    this.#withOtherInput = new Set([...rulesWithOtherInput(outlines)].flatMap(({ node }) => branchesOf(node)));
    this.#schema = schema;
    this.#outlines = outlines;
    for (const outline of outlines) {
      for (const rule of outline.rules) {
        const key = JSON.stringify([...outline.package.path, rule.name]);
        this.#rules.set(key, this.#rules.get(key) ?? []);
        this.#rules.get(key)?.push({ rule, outline });
      }
    }
    for (let round = 0; round < CALL_DEPTH; round++) this.#passed = this.#learnParameters();
  }

  /** The checks have used up their budget. */
  get isSpent(): boolean {
    return this.#steps > MAX_STEPS;
  }

  /** The branches of each rule or function, with all that its calls pass. */
  *definitions(): Generator<Branch[]> {
    for (const rules of this.#rules.values()) {
      yield rules.flatMap(({ rule, outline }) => branchesOf(rule.node).map((node) => this.#branch(outline, node)));
    }
  }

  /** The branches of the function that a call names, with what this call passes. None for a built-in. */
  called([operator, ...operands]: readonly RegoTerm[], scope: Scope): Branch[] {
    const key = operator?.type === "ref" && JSON.stringify(pathOf(expand(operator.value, scope), scope));
    const rules = (key && this.#rules.get(key)) || [];
    if (rules.some(({ rule }) => rule.node.head.ref.length > 1)) return [];
    const passed = rules.length > 0 ? operands.map((operand) => this.of(operand, scope).map(fromOutside)) : [];
    return rules.flatMap(({ rule, outline }) =>
      branchesOf(rule.node).map((node) => this.#branch(outline, node, passed)),
    );
  }

  /** Every term of every rule, with the scope in which it is written. */
  *terms(): Generator<PlacedTerm> {
    for (const branches of this.definitions()) for (const branch of branches) yield* termsOf(branch);
  }

  isData({ scope }: LiteralValue): boolean {
    return this.#dataScopes.has(scope);
  }

  /** The path in `data` of a reference, if its first name is no local variable. */
  pathOf(terms: readonly RegoTerm[], scope: Scope): DataPath | undefined {
    const [head] = terms;
    return head?.type === "var" && !scope.lookUp(head.value) ? pathOf(expand(terms, scope), scope) : undefined;
  }

  isDataReference(terms: readonly RegoTerm[], scope: Scope): boolean {
    const [head] = terms;
    return head?.type === "var" && !scope.lookUp(head.value) && expand(terms, scope)[0]?.value === "data";
  }

  #learnParameters(): Map<string, PossibleValue[][]> {
    const learnt = new Map<string, PossibleValue[][]>();
    for (const [term, scope] of this.terms()) {
      const [operator, ...operands] = term.type === "call" ? term.value : [];
      if (operator?.type !== "ref") continue;
      const key = JSON.stringify(pathOf(expand(operator.value, scope), scope));
      if (!this.#rules.has(key)) continue;
      const before = learnt.get(key) ?? [];
      learnt.set(
        key,
        operands.map((operand, n) => joined(before[n], this.of(operand, scope))),
      );
    }
    return learnt;
  }

  #branch(outline: Outline, node: RuleNode, given?: PossibleValue[][]): Branch {
    const { head, body } = node;
    const isGlobal = (name: string): boolean =>
      ["input", "data"].includes(name) ||
      outline.imports.has(name) ||
      this.#rules.has(JSON.stringify([...outline.package.path, name]));
    const passed = given ?? this.#passed.get(JSON.stringify([...outline.package.path, ...segmentsOf(head.ref)])) ?? [];
    const outermost = new Scope(outline, isGlobal).inner([], this.#withOtherInput.has(node) ? [INPUT] : []);
    this.#steps += 1 + body.length;
    return { node, passed, scope: outermost.inner(body, head.args, passed) };
  }

  /** What each branch of a rule gives: its value, or for `contains` its member. */
  resultsOf(outline: Outline, node: RuleNode): PossibleValue[] {
    return branchesOf(node).flatMap((branch) => this.#resultOf(this.#branch(outline, branch)));
  }

  #resultOf({ node: { head }, scope }: Branch): PossibleValue[] {
    const result = head.value ?? head.key;
    return result ? this.of(result, scope) : [UNKNOWN];
  }

  of(term: RegoTerm, scope: Scope): PossibleValue[] {
    if (this.#depth >= MAX_DEPTH || this.isSpent) return [UNKNOWN];
    this.#depth++;
    try {
      const found = this.#follow(term, scope);
      this.#steps += 1 + found.length;
      return found;
    } finally {
      this.#depth--;
    }
  }

  /** Where a step leads from each of some collections. */
  step(collections: readonly PossibleValue[], step: Step): PossibleValue[] {
    this.#steps += collections.length;
    if (this.#depth >= MAX_DEPTH || this.isSpent) return [UNKNOWN];
    this.#depth++;
    try {
      return collections.flatMap((collection): PossibleValue[] => {
        if (collection.kind === "unknown") return [UNKNOWN];
        if (collection.kind === "input") {
          return [(step === "keys" ? keyOf(collection) : partOf(collection, keyIn(step))) ?? UNKNOWN];
        }
        const found = step === "keys" ? this.#keysOf(collection) : this.#valuesOf(collection, keyIn(step));
        return collection.kind === "outside" ? found.map(fromOutside) : found;
      });
    } finally {
      this.#depth--;
    }
  }

  #keysOf(collection: LiteralValue): PossibleValue[] {
    const { term, scope } = collection;
    if (term.type === "object") return term.value.flatMap(([key]) => this.of(key, scope));
    if (term.type === "objectcomprehension") return this.of(term.value.key, scope.inner(term.value.body));
    return typeOfTerm(term) === "set" ? this.#valuesOf(collection, undefined) : [UNKNOWN];
  }

  #valuesOf({ term, scope }: LiteralValue, key: string | number | undefined): PossibleValue[] {
    if (term.type === "object") {
      const chosen = term.value.filter(
        ([name]) => typeof key !== "string" || name.type !== "string" || name.value === key,
      );
      this.#steps += term.value.length / 100;
      return typeof key === "number" ? [UNKNOWN] : chosen.flatMap(([, value]) => this.of(value, scope));
    }
    if (term.type === "objectcomprehension") return this.of(term.value.value, scope.inner(term.value.body));
    if (term.type === "array" && typeof key === "number") {
      return term.value.slice(key, key + 1).flatMap((item) => this.of(item, scope));
    }
    if (key !== undefined) return [UNKNOWN];
    if (term.type === "array" || term.type === "set") return term.value.flatMap((item) => this.of(item, scope));
    if (term.type === "arraycomprehension" || term.type === "setcomprehension") {
      return this.of(term.value.term, scope.inner(term.value.body));
    }
    const [operator, ...operands] = term.type === "call" ? term.value : [];
    const step = MEMBERS_FROM.get(operatorOf(operator));
    return step ? operands.flatMap((part) => this.step(this.of(part, scope), step)) : [UNKNOWN];
  }

  #follow(term: RegoTerm, scope: Scope): PossibleValue[] {
    if (term.type === "var") return this.#reference([term], scope);
    if (term.type === "ref") return this.#reference(term.value, scope);
    if (term.type !== "call") return [{ kind: "written", term, scope }];

    const [operator, object, key, fallback] = term.value;
    if (operatorOf(operator) === "object.get" && object && key && fallback && term.value.length === 4) {
      const found = this.#select(this.of(object, scope), key.type === "array" ? key.value : [key], scope);
      const isSure = found.length > 0 && found.every((one) => one.kind === "input" && !one.optional);
      return isSure ? found : [...found, ...this.of(fallback, scope)];
    }
    const branches = this.called(term.value, scope);
    if (branches.length === 0) return [{ kind: "written", term, scope }];
    return branches.flatMap((branch) => this.#resultOf(branch)).map(asOptional);
  }

  #reference(terms: readonly RegoTerm[], scope: Scope): PossibleValue[] {
    const [head, ...rest] = terms;
    if (!head) return [UNKNOWN];
    if (head.type !== "var") return this.#select(this.of(head, scope), rest, scope);
    const binding = scope.lookUp(head.value);
    if (binding) {
      const bound = binding.term ? this.of(binding.term, binding.scope) : (binding.passed ?? [UNKNOWN]);
      const values = binding.steps.reduce((found, step) => this.step(found, step), bound);
      // A body goes on only once its variable has a value.
      return this.#select(
        values.map((one) => (one.kind === "input" ? { ...one, optional: false } : one)),
        rest,
        scope,
      );
    }
    const [root, ...keys] = expand(terms, scope);
    if (root?.value === "input") {
      if (scope.lookUp("input")) return [UNKNOWN];
      return this.#select([{ kind: "input", schema: this.#schema, name: "input" }], keys, scope);
    }
    const named = this.#named(terms, scope);
    if (named) return this.#select(named.values, named.rest, scope);
    const computed = keys.findIndex(({ type }) => type !== "string");
    const path = keys.slice(0, computed < 0 ? undefined : computed).map(({ value }) => value as string);
    const data = root?.value === "data" ? this.#dataAt(path, scope) : undefined;
    return data ? this.#select([data], keys.slice(path.length), scope) : [UNKNOWN];
  }

  /** What the data files put at a path, unless a rule or a `with` can put something else there. */
  #dataAt(path: readonly string[], { outline }: Scope): LiteralValue | undefined {
    const key = JSON.stringify(path);
    if (!this.#dataTerms.has(key)) {
      const others = this.#outlines.flatMap(({ rules, replaced }) => [...rules.map((rule) => rule.path), ...replaced]);
      const value = others.some((other) => overlaps(path, other)) ? undefined : this.#data.valueAt(path);
      const scope = new Scope(outline, () => false);
      this.#dataScopes.add(scope);
      this.#dataTerms.set(key, value && { kind: "outside", term: termOf(value), scope });
    }
    return this.#dataTerms.get(key);
  }

  /** The values of the rule or function that a reference starts with, and the rest of the reference. */
  #named(terms: readonly RegoTerm[], scope: Scope): { values: PossibleValue[]; rest: RegoTerm[] } | undefined {
    const whole = expand(terms, scope);
    const path = pathOf(whole, scope);
    for (let left = whole.length - 1; left >= 0; left--) {
      const found = this.#rules.get(JSON.stringify(path.slice(0, path.length - left)));
      if (!found) continue;
      const values = found.flatMap(({ rule: { node }, outline }): PossibleValue[] => {
        if (node.head.args?.length) return [UNKNOWN];
        if (node.head.ref.length > 1 || !node.head.value) return [this.#collectionOf(outline, node)];
        const results = this.resultsOf(outline, node);
        return node.body.every(({ terms }) => isTrue(terms)) ? results : results.map(asOptional);
      });
      return { values, rest: whole.slice(whole.length - left) };
    }
    return undefined;
  }

  /** What a rule with `contains`, or with keys in its name, adds to the collection of its first name. */
  #collectionOf(outline: Outline, node: RuleNode): PossibleValue {
    const { head, location } = node;
    const leaf: RegoTerm | undefined = head.value ?? (head.key && { type: "set", value: [head.key], location });
    if (!leaf || node.else) return UNKNOWN;
    const term = head.ref
      .slice(1)
      .reduceRight((value, key): RegoTerm => ({ type: "object", value: [[key, value]], location }), leaf);
    return { kind: "written", term, scope: this.#branch(outline, node).scope };
  }

  #select(from: PossibleValue[], keys: readonly RegoTerm[], scope: Scope): PossibleValue[] {
    return keys.reduce((found, key) => {
      if (key.type === "number") return this.step(found, { key: Number(key.value) });
      const names = this.of(key, scope).map((one) =>
        "term" in one && one.term.type === "string" ? one.term.value : 0,
      );
      if (names.length > MAX_NAMES || names.includes(0)) return this.step(found, "values");
      return [...new Set(names)].flatMap((name) => this.step(found, { key: name }));
    }, from);
  }
}

export function termsOf({ node: { head, body }, scope }: Branch): Generator<PlacedTerm> {
  return termsIn([head.key, head.value, body], scope);
}

function keyIn(step: Step): string | number | undefined {
  return typeof step === "object" ? step.key : undefined;
}

function asOptional(value: PossibleValue): PossibleValue {
  return value.kind === "input" ? { ...value, optional: true } : value;
}

function isTrue(terms: Expression["terms"]): boolean {
  return "type" in terms && terms.value === true;
}

function fromOutside(value: PossibleValue): PossibleValue {
  return value.kind === "written" ? { ...value, kind: "outside" } : value;
}

/** Adds what one more call passes to what a parameter can be: either parts of `input`, or literals. */
function joined(before: PossibleValue[] | undefined, given: PossibleValue[]): PossibleValue[] {
  const all = [...(before ?? []), ...given.map(fromOutside)];
  if (all.every((one) => one.kind === "input")) return distinctParts(all);
  return all.length <= MAX_ARGUMENTS && all.every(({ kind }) => kind === "outside") ? all : [UNKNOWN];
}

function termOf(value: Value): RegoTerm {
  if ("items" in value) return { type: value.type, value: value.items.map(termOf) };
  if ("entries" in value) return { type: "object", value: value.entries.map(([k, v]) => [termOf(k), termOf(v)]) };
  return "text" in value ? { type: value.type, value: JSON.parse(value.text) as unknown } : value;
}

function pathOf(terms: readonly RegoTerm[], { outline }: Scope): DataPath {
  const segments = segmentsOf(terms);
  return segments[0] === "data" ? segments.slice(1) : [...outline.package.path, ...segments];
}

/** Replaces the name of an import by what it stands for. */
function expand(terms: readonly RegoTerm[], { outline }: Scope): RegoTerm[] {
  const [head, ...rest] = terms;
  const imported = head?.type === "var" ? outline.imports.get(head.value) : undefined;
  return imported ? [...imported, ...rest] : [...terms];
}
