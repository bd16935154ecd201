// Finds tests of `input` whose answer never changes, by its schema and by the values in the data files.
import { lineOf, operatorOf, type RegoTerm, typeOfTerm } from "./ast.ts";
import { valuesOf } from "./derived.ts";
import {
  choicesOf,
  describeRange,
  describeTypes,
  notAmong,
  partMismatch,
  patternTestMismatch,
  rangeOf,
  stringsOf,
  typeMismatch,
  typesOf,
  valueMismatch,
} from "./domain.ts";
import type { LintFinding } from "./findings.ts";
import type { Branch, Inference, PossibleValue } from "./inference.ts";
import { asInput, isSingle, keyOf } from "./input-parts.ts";
import { Report, type Site } from "./report.ts";
import type { InputValue } from "./schema.ts";
import type { Scope } from "./scope.ts";

const ORDERINGS = new Map<string, (a: number, b: number) => boolean>([
  ["gt", (a, b) => a > b],
  ["gte", (a, b) => a >= b],
  ["lt", (a, b) => a < b],
  ["lte", (a, b) => a <= b],
]);
const STARTS = { verb: "starts with", before: false, after: true };
const ENDS = { verb: "ends with", before: true, after: false };
const TEXT_TESTS = new Map([
  ["startswith", STARTS],
  ["strings.any_prefix_match", STARTS],
  ["endswith", ENDS],
  ["strings.any_suffix_match", ENDS],
  ["contains", { verb: "contains", before: true, after: true }],
]);
const TYPE_TEST = /^is_(string|number|boolean|array|object|set|null)$/;
const EMPTY: Readonly<Record<string, string>> = { string: '""', array: "[]", object: "{}", number: "0" };
/** How far into two collections a comparison is followed. */
const MAX_PARTS = { deep: 3, wide: 20 };

export class Checker {
  readonly report: Report;
  readonly #inference: Inference;
  readonly #classes: readonly string[];
  /** By body, the text that a field has been required to equal. */
  readonly #required = new Map<Scope, Map<string, string>>();

  constructor(inference: Inference, classes: readonly string[]) {
    this.report = new Report(inference);
    this.#inference = inference;
    this.#classes = classes;
  }

  check(site: Site): void {
    const { term, expression } = site;
    if (term.type === "call") this.#call(site, term.value);
    if (expression) this.#truth(site);
    if (term.type !== "ref") return;
    for (const [index, key] of term.value.entries()) {
      if (index > 0)
        this.#lookUp(site, this.#inference.of({ type: "ref", value: term.value.slice(0, index) }, site.scope), key);
    }
  }

  /** The values and patterns in a function's heads are a table, in which each call looks up its arguments. */
  checkHeads(branches: readonly Branch[]): void {
    const [first] = branches;
    for (const [index, term] of (first?.node.head.args ?? []).entries()) {
      const patterns = branches.flatMap(({ node, scope }): PossibleValue[] => {
        const pattern = node.head.args?.[index];
        return [pattern && pattern.type !== "var" ? { kind: "written", term: pattern, scope } : { kind: "unknown" }];
      });
      if (first) this.#equal({ term, scope: first.scope }, first.passed[index] ?? [], patterns);
    }
  }

  /** A finding, if the branch requires a parameter to have a type that its argument never has. */
  otherType({ node, scope }: Branch, hasSiblings: boolean): LintFinding | undefined {
    for (const expression of node.body) {
      const [operator, operand, other] = Array.isArray(expression.terms) && !expression.negated ? expression.terms : [];
      if (!operand || !isParameter(operand, scope)) continue;
      const isChoice = hasSiblings && operand.type === "var" && operatorOf(operator) === "equal";
      const field = asInput(this.#of(operand, scope));
      const isOther = isChoice && field && other && typeMismatch(field, other)?.isTypo === false;
      const test = isOther ? `is_${typeOfTerm(other)}` : operatorOf(operator);
      const message = this.#neverOfType(test, operand, scope);
      if (message) return { file: scope.outline.file, line: lineOf(expression), message, severity: "error" };
    }
    return undefined;
  }

  #neverOfType(test: string, operand: RegoTerm, scope: Scope): string | undefined {
    const type = TYPE_TEST.exec(test)?.[1];
    const field = type && asInput(this.#of(operand, scope));
    const types = field && typesOf(field.schema);
    return types && !types.includes(type)
      ? `${field.name} is ${describeTypes(types)}, and never ${describeTypes([type])}`
      : undefined;
  }

  #call(site: Site, [operator, a, b, c]: RegoTerm[]): void {
    const name = operatorOf(operator);
    const isWanted = a && !site.expression?.negated && !isParameter(a, site.scope);
    const otherType = isWanted && this.#neverOfType(name, a, site.scope);
    if (otherType) this.report.add(site, otherType, site.expression !== undefined);
    if (!a || !b) return;
    const of = (term: RegoTerm): PossibleValue[] => this.#of(term, site.scope);
    const members = (term: RegoTerm): PossibleValue[] => this.#inference.step(of(term), "values");
    const [ordering, textTest] = [ORDERINGS.get(name), TEXT_TESTS.get(name)];
    if (["equal", "neq", "eq"].includes(name) || (name === "assign" && a.type !== "var")) {
      this.#equal(site, of(a), of(b));
      const [text, other] = a.type === "string" ? [a, b] : [b, a];
      if (text.type === "string") this.#equalsText(site, of(other), text.value, name !== "neq");
    } else if (name === "and") this.#equal(site, members(a), members(b));
    else if (name === "internal.member_2" || name === "internal.member_3") {
      const [item, collection] = c && name.endsWith("3") ? [b, c] : [a, b];
      const field = asInput(of(collection));
      if (field && typesOf(field.schema)?.every((type) => type !== "array" && type !== "object")) {
        this.report.add(site, `${field.name} is not a collection, so nothing is in it; use == or contains()`);
      }
      const isDeclared = (term: RegoTerm): boolean =>
        term.type === "var" && site.scope.lookUp(term.value)?.term === collection;
      if (!isDeclared(item)) this.#equal(site, of(item), members(collection));
      if (item === b && !isDeclared(a)) this.#equal(site, of(a), this.#inference.step(of(collection), "keys"));
    } else if (ordering) {
      this.#order(site, of(a), of(b), ordering);
      this.#order(site, of(b), of(a), (x, y) => ordering(y, x));
      this.#compareFields(site, asInput(of(a)), asInput(of(b)));
    } else if (textTest) {
      const field = asInput(of(a));
      const parts = of(b).flatMap((one) => (isText(one) ? [one] : this.#inference.step([one], "values")));
      if (!field || parts.some(({ kind }) => kind === "input")) return;
      this.report.addMismatches(site, parts, `${field.name} never ${textTest.verb}`, ({ type, value }) =>
        type === "string" ? partMismatch(field, value, textTest, this.#classes) : undefined,
      );
    } else if (name === "regex.match" || name === "glob.match") {
      const subject = name === "glob.match" ? c : b;
      const field = subject && asInput(of(subject));
      if (!field) return;
      this.report.addMismatches(site, of(a), `${field.name} never matches`, ({ type, value }) =>
        type === "string" ? patternTestMismatch(field, name, value, this.#classes) : undefined,
      );
    } else if (name === "object.get") {
      let objects = of(a);
      for (const key of b.type === "array" ? b.value : [b]) {
        this.#lookUp({ term: site.term, scope: site.scope }, objects, key);
        objects = this.#inference.step(objects, key.type === "string" ? { key: key.value } : "values");
      }
    }
  }

  #of(term: RegoTerm, scope: Scope): PossibleValue[] {
    return valuesOf(this.#inference, term, scope);
  }

  /** Only false and undefined fail a test, so an empty value passes it. */
  #truth(site: Site): void {
    const field = asInput(this.#of(site.term, site.scope));
    const types = field && !field.optional ? typesOf(field.schema) : undefined;
    if (!field || !types || types.includes("boolean")) return;
    const [empty, isNegated] = [EMPTY[types[0] ?? ""], site.expression?.negated];
    const fix = `compare it, as in ${field.name} ${isNegated ? "==" : "!="} ${empty}`;
    const claim = `${field.name} is always set, even if empty, so this ${isNegated ? "never" : "always"} holds`;
    // Beside other tests, it can be a guard that is merely needless.
    const isSure = isNegated === true || site.scope.isWholeBody(site.expression);
    this.report.add(site, `${claim}; ${fix}`, isSure, isNegated === true);
  }

  /** Also compares what two collections hold, place by place. */
  #equal(site: Site, left: PossibleValue[], right: PossibleValue[], depth = 0): void {
    const before = this.report.findings.length;
    this.#compare(site, left, right);
    this.#compare(site, right, left);
    this.#compareFields(site, asInput(left), asInput(right));
    if (depth >= MAX_PARTS.deep || this.report.findings.length > before) return;
    for (const key of [...new Set([...left, ...right].flatMap(writtenKeys))].slice(0, MAX_PARTS.wide)) {
      // A value that lacks the key may be the one that matches.
      const under = (values: PossibleValue[]): PossibleValue[] =>
        values.flatMap((one): PossibleValue[] =>
          "term" in one && !writtenKeys(one).includes(key)
            ? [{ kind: "unknown" }]
            : this.#inference.step([one], { key }),
        );
      this.#equal(site, under(left), under(right), depth + 1);
    }
  }

  #compare(site: Site, values: PossibleValue[], given: PossibleValue[]): void {
    const field = asInput(values.filter((one) => !("term" in one)));
    // The comparison may be meant for the default of an object.get().
    const fallbacks = values.flatMap((one) => ("term" in one ? [one.term] : []));
    if (!field || fallbacks.some(({ type }) => type === "call")) return;
    this.report.addMismatches(site, given, `${field.name} is never`, (term) => {
      const mismatch = valueMismatch(field, term, this.#classes);
      const isFallback = fallbacks.some(({ value }) => value === term.value);
      return fallbacks.length === 0 || (mismatch?.isTypo && !isFallback) ? mismatch : undefined;
    });
  }

  #compareFields(site: Site, a: InputValue | undefined, b: InputValue | undefined): void {
    const [left, right] = [a && typesOf(a.schema), b && typesOf(b.schema)];
    if (!a || !b || !left || !right) return;
    const isEquality = site.term.type !== "call" || !ORDERINGS.has(operatorOf(site.term.value[0]));
    if (left.some((type) => right.includes(type))) {
      const [ours, theirs] = [a, b].map((one) => stringsOf(one, this.#classes));
      const isApart = isEquality && new Set([...left, ...right]).size === 1 && ours && theirs;
      if (isApart && !ours.some((text) => theirs.includes(text)))
        this.report.add(site, `${a.name} and ${b.name} have no value in common`);
      return;
    }
    const types = `${a.name} is ${describeTypes(left)} and ${b.name} is ${describeTypes(right)}`;
    this.report.add(
      site,
      `${types}, so their values are never compared; convert one, as with to_number()`,
      true,
      isEquality,
    );
  }

  /** Finds a text that a rule never gives, and one field that a body requires to equal two texts. */
  #equalsText(site: Site, values: PossibleValue[], text: string, isRequired: boolean): void {
    const field = asInput(values);
    if (field && isSingle(field) && isRequired && site.expression && !site.expression.negated) {
      const required = this.#required.get(site.scope) ?? new Map<string, string>();
      const other = required.get(field.name) ?? text;
      this.#required.set(site.scope, required.set(field.name, text));
      const both = [other, text].map((one) => JSON.stringify(one));
      const advice = `every line of a rule must hold, so for either write "in {${both.join(", ")}}"`;
      if (other !== text) this.report.add(site, `${field.name} is never both ${both.join(" and ")}; ${advice}`);
    }
    const choices = new Set(values.map((one) => (one.kind === "written" && isText(one) ? one.term.value : undefined)));
    // A single value is a setting, which its author may switch.
    if (choices.size < 2 || choices.has(undefined)) return;
    const mismatch = notAmong(text, [...choices].map(String));
    if (mismatch?.isTypo)
      this.report.add(site, `this is never ${JSON.stringify(text)}; ${mismatch.advice}`, !/\d/.test(text));
  }

  #order(site: Site, fields: PossibleValue[], given: PossibleValue[], holds: (a: number, b: number) => boolean): void {
    const field = asInput(fields);
    if (!field) return;
    this.report.addMismatches(site, given, `${field.name} cannot be ordered against`, (term) =>
      typeMismatch(field, term),
    );

    // A limit in a data file may be out of reach on purpose.
    const [range, [only, ...others]] = [rangeOf(field.schema), given];
    if (!range || only?.kind !== "written" || only.term.type !== "number" || others.length > 0) return;
    const bound = Number(only.term.value);
    if (range.some((end) => holds(end, bound) !== (site.expression?.negated ?? false))) return;
    this.report.add(
      site,
      `${field.name} is a number ${describeRange(range)}, so this never holds${bound > range[1] && /_mb$/.test(field.name) ? "; its unit is MiB" : ""}`,
    );
  }

  /** Checks `table[key]`, where either the table or the key is a part of `input`. */
  #lookUp(site: Site, tables: PossibleValue[], key: RegoTerm): void {
    const given = this.#of(key, site.scope);
    const isEmpty = (one: PossibleValue): boolean =>
      "term" in one && Array.isArray(one.term.value) && one.term.value.length === 0;
    const object = asInput(tables.filter((one) => !isEmpty(one)));
    if (object) return this.#field(site, object, given);
    // A reference into data finds a key of text by a number. Once the data is in a variable it does not.
    const isNumber = typesOf(asInput(given)?.schema ?? {})?.includes("number");
    if (isNumber && site.term.type === "ref" && this.#inference.isDataReference(site.term.value, site.scope)) return;
    if (key.type !== "array" && key.type !== "object" && !asInput(given)) return;
    // A table's fallback is looked up by its name.
    const keys = this.#inference
      .step(tables, "keys")
      .map((one): PossibleValue => (isText(one) && /^(default|\*)$/.test(one.term.value) ? { kind: "unknown" } : one));
    this.#equal(site, given, keys);
  }

  #field(site: Site, object: InputValue, given: PossibleValue[]): void {
    const choices = choicesOf(object.schema);
    const collections = choices.filter(({ type }) => type === "object" || type === "array" || !type);
    const known = collections.flatMap(({ properties = {} }) => Object.keys(properties));
    const key = keyOf(object);
    const claim = `${object.name} has no ${key && known.length === 0 ? "key" : "field"}`;
    const asReference = { ...site, defersToCompiler: true };
    this.report.addMismatches(asReference, given, claim, (term) => {
      if (collections.length === 0)
        return { advice: `it is ${describeTypes(typesOf(object.schema) ?? [])}`, isTypo: true, isNewCheck: true };
      if (collections.every(({ properties }) => properties))
        return term.type === "string" ? notAmong(term.value, known) : undefined;
      const mismatch = key && valueMismatch(key, term, this.#classes);
      const isArray = collections[0]?.type === "array";
      return (
        mismatch && {
          ...mismatch,
          advice: isArray ? 'it is an array, so test its items with "in"' : mismatch.advice.replace(/^it/, "a key"),
        }
      );
    });
  }
}

function isParameter(term: RegoTerm, scope: Scope): boolean {
  const head = term.type === "ref" ? term.value[0] : term;
  return head?.type === "var" && scope.lookUp(head.value)?.passed !== undefined;
}

function isText(value: PossibleValue): value is PossibleValue & { term: { type: "string"; value: string } } {
  return "term" in value && value.term.type === "string";
}

function writtenKeys(value: PossibleValue): (string | number)[] {
  const term = "term" in value ? value.term : undefined;
  if (term?.type === "array") return [...term.value.keys()];
  return term?.type === "object" ? term.value.flatMap(([key]) => (key.type === "string" ? [key.value] : [])) : [];
}
