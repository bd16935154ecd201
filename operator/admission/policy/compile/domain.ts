// What the schema says that a part of `input` can be.
import { formatImage, parseImage } from "../../../../model/image.ts";
import { closest } from "../../../../model/spelling.ts";
import { library } from "../builtins/libraries.ts";
import { type RegoTerm, typeOfTerm } from "./ast.ts";
import type { InputValue, Schema } from "./schema.ts";

/** Why a field never has some value. */
export interface Mismatch {
  advice: string;
  /** The value is close to one that the field can have. */
  isTypo: boolean;
  /** It is never more than a warning. */
  isDoubtful?: boolean;
  isNewCheck: boolean;
}

const IMAGE = /^input\.workload\.spec\.(init\[_\]\.)?image$/;

/** Manifests are refused unless these start with a slash, which their schema does not say. */
const ABSOLUTE =
  /^(a key of input\.workload\.spec\.files|input\.workload\.spec\.(volumes\[_\]\.(host_)?path|secrets\[_\]\.file))$/;
/** These are put around a substring, to find a whole text that one of the schema's patterns allows. */
const FILLERS = ["", "a", "A", "/", ":", "0", "00", "000"];

export function choicesOf(schema: Schema): Schema[] {
  return (schema.anyOf ?? schema.oneOf)?.flatMap(choicesOf) ?? [schema];
}

/** Rego's names for the types. Undefined if it can be anything. */
export function typesOf(schema: Schema): string[] | undefined {
  const types = choicesOf(schema).flatMap(({ type }) => type);
  return types.includes(undefined) ? undefined : types.map((type) => (type === "integer" ? "number" : String(type)));
}

/** The least and the most, if it is always a number. */
export function rangeOf(schema: Schema): [number, number] | undefined {
  if (!typesOf(schema)?.every((type) => type === "number")) return undefined;
  const choices = choicesOf(schema);
  return [
    Math.min(...choices.map(({ minimum }) => minimum ?? -Infinity)),
    Math.max(...choices.map(({ maximum }) => maximum ?? Infinity)),
  ];
}

/** All the strings that a field can be, if they can be listed and there are any. */
export function stringsOf({ name, schema }: InputValue, classes: readonly string[]): readonly string[] | undefined {
  if (name === "input.workload.spec.runtime_class") return classes;
  const choices = choicesOf(schema).filter(({ type }) => type === "string" || type === undefined);
  const lists = choices.map((choice) => (choice.const === undefined ? choice.enum : [choice.const]));
  return lists.length === 0 || lists.includes(undefined) ? undefined : lists.flat().map(String);
}

export function notAmong(text: string, allowed: readonly string[]): Mismatch | undefined {
  if (allowed.includes(text)) return undefined;
  const likely = closest(text, allowed) ?? allowed.find((name) => text.toUpperCase() === `CAP_${name}`);
  const advice = likely ? `did you mean "${likely}"?` : `use one of ${allowed.join(", ")}`;
  return { advice, isTypo: likely !== undefined, isNewCheck: false };
}

function textMismatch(field: InputValue, text: string, classes: readonly string[]): Mismatch | undefined {
  const allowed = stringsOf(field, classes);
  // Rules that are shared with other systems test for it, to no harm.
  if (text === "ALL" && allowed?.includes("SYS_ADMIN")) {
    return { advice: "a manifest must list each capability", isTypo: false, isDoubtful: true, isNewCheck: false };
  }
  if (allowed) return notAmong(text, allowed);
  if (IMAGE.test(field.name) || field.name === "input.image.registry") {
    const canonical = IMAGE.test(field.name) ? fullName(text) : fullName(`${text}/a/b`)?.split("/")[0];
    if (canonical === text) return undefined;
    const advice = canonical ? `image names are written in full, so use "${canonical}"` : "that is no image name";
    return { advice, isTypo: canonical !== undefined, isNewCheck: true };
  }
  if (field.name === "input.image.repository" && /^[a-z\d._-]+$/.test(text)) {
    return { advice: `on Docker Hub it is "library/${text}"`, isTypo: false, isDoubtful: true, isNewCheck: true };
  }
  return patternMismatch(field, [text]);
}

/** For `startswith`, `endswith` and `contains`, which let other text stand `before` or `after` the part. */
export function partMismatch(
  field: InputValue,
  part: string,
  { before, after }: { before: boolean; after: boolean },
  classes: readonly string[],
): Mismatch | undefined {
  const allowed = stringsOf(field, classes);
  if (allowed) {
    const holds = (text: string): boolean => text[before ? (after ? "includes" : "endsWith") : "startsWith"](part);
    return allowed.some(holds) ? undefined : oneOf(allowed);
  }
  if (IMAGE.test(field.name)) return before ? undefined : prefixMismatch(part);
  const texts = (before ? FILLERS : [""]).flatMap((start) => (after ? FILLERS : [""]).map((end) => start + part + end));
  return patternMismatch(field, texts);
}

/** For `regex.match` and `glob.match`. Unless the field's values can be listed, only a pattern's fixed start is judged. */
export function patternTestMismatch(
  field: InputValue,
  test: string,
  pattern: string,
  classes: readonly string[],
): Mismatch | undefined {
  const allowed = test === "regex.match" ? stringsOf(field, classes) : undefined;
  if (allowed) return matchesNone(pattern, allowed) ? oneOf(allowed) : undefined;
  const fixed = test === "glob.match" ? /^[^*?[{\\]+/ : /(?<=^\^)(?!.*\|)(?:(?:[\w/:@-]|\\\.)(?![*?{]))+/s;
  const start = fixed.exec(pattern)?.[0].replaceAll("\\", "");
  // What follows may be the dot of a registry's name.
  if (!start || (IMAGE.test(field.name) && !/[/:]/.test(start))) return undefined;
  return partMismatch(field, start, { before: false, after: true }, classes);
}

function matchesNone(pattern: string, texts: readonly string[]): boolean {
  try {
    const regex = library("re2js").RE2JS.compile(pattern);
    return !texts.some((text) => regex.matcher(text).find());
  } catch {
    return false;
  }
}

function oneOf(allowed: readonly string[]): Mismatch {
  return { advice: `it is one of ${allowed.join(", ")}`, isTypo: false, isNewCheck: true };
}

/** A mismatch, if the field's pattern allows none of the texts. */
function patternMismatch({ name, schema }: InputValue, texts: readonly string[]): Mismatch | undefined {
  const patterns = ABSOLUTE.test(name)
    ? ["^/"]
    : choicesOf(schema).flatMap(({ type, pattern }) => (type === "string" || !type ? [pattern] : []));
  const allows = (pattern: string | undefined): boolean => !pattern || texts.some((text) => fits(pattern, text));
  if (patterns.length === 0 || patterns.some(allows)) return undefined;
  return { advice: `it always matches ${[...new Set(patterns)].join(" or ")}`, isTypo: false, isNewCheck: true };
}

/** Rego has no partial match of objects, so one that is written out must name every field. */
function shapeMismatch({ schema }: InputValue, keys: readonly string[]): Mismatch | undefined {
  const objects = choicesOf(schema).filter(({ type }) => type === "object" || !type);
  const mismatches = objects.map(({ properties, required = [] }): Mismatch | undefined => {
    const unknown = properties && keys.find((key) => !Object.hasOwn(properties, key));
    const other = properties && unknown !== undefined && notAmong(unknown, Object.keys(properties));
    if (other) return { ...other, advice: `it has no field "${unknown}"; ${other.advice}`, isNewCheck: true };
    const missing = required.filter((key) => !keys.includes(key));
    const advice = `objects match only if all their fields do, and it always has ${missing.join(", ")}; test single fields`;
    return missing.length > 0 ? { advice, isTypo: false, isNewCheck: true } : undefined;
  });
  return mismatches.includes(undefined) ? undefined : mismatches[0];
}

export function typeMismatch({ schema }: InputValue, term: RegoTerm): Mismatch | undefined {
  const [types, type] = [typesOf(schema), typeOfTerm(term)];
  if (!types || !type || types.includes(type)) return undefined;
  const isNumberAsText = types.includes("number") && term.type === "string" && /^\d/.test(term.value);
  const isTextAsNumber = types.includes("string") && type === "number";
  const fix = isNumberAsText ? ", so write a plain number" : isTextAsNumber ? ", so quote this or use to_number()" : "";
  return { advice: `it is ${describeTypes(types)}${fix}`, isTypo: isNumberAsText, isNewCheck: true };
}

/** Why a field never equals a literal. What a collection holds is not looked at. */
export function valueMismatch(field: InputValue, term: RegoTerm, classes: readonly string[]): Mismatch | undefined {
  const mismatch = typeMismatch(field, term);
  if (mismatch) return mismatch;
  if (term.type === "number") return numberMismatch(field, Number(term.value));
  if (term.type === "string") return textMismatch(field, term.value, classes);
  const keys = term.type === "object" ? term.value.map(([key]) => (key.type === "string" ? key.value : 0)) : [0];
  return keys.every((key) => typeof key === "string") ? shapeMismatch(field, keys) : undefined;
}

export function describeTypes(types: readonly string[]): string {
  const names = [...new Set(types)].map((type) =>
    type === "string" ? "text" : type === "null" ? type : `${/^[ao]/.test(type) ? "an" : "a"} ${type}`,
  );
  return names.join(" or ");
}

function numberMismatch({ schema }: InputValue, value: number): Mismatch | undefined {
  const choices = choicesOf(schema).filter(({ type }) => type === "integer" || type === "number");
  const holds = ({ type, minimum = -Infinity, maximum = Infinity }: Schema): boolean =>
    value >= minimum && value <= maximum && (type === "number" || Number.isInteger(value));
  const [first] = choices;
  if (!first || choices.some(holds)) return undefined;
  const advice = `it is a whole number ${describeRange(rangeOf(first) ?? [-Infinity, Infinity])}`;
  return { advice, isTypo: false, isNewCheck: true };
}

export function describeRange([least, most]: [number, number]): string {
  return most >= Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
}

/** For `startswith` on an image, whose name always starts with its registry. */
function prefixMismatch(prefix: string): Mismatch | undefined {
  const [first = "", ...rest] = prefix.split("/");
  if (/^\[|\.|^localhost\b|^$|:\d+$/.test(first)) return undefined;
  const full = `docker.io/${rest.length > 0 ? "" : "library/"}${prefix}`;
  // A bare word could be the start of a registry's name.
  const isTypo = /[/:]/.test(prefix);
  return { advice: `image names are written in full, so use "${full}"`, isTypo, isDoubtful: !isTypo, isNewCheck: true };
}

function fullName(image: string): string | undefined {
  try {
    return formatImage(parseImage(image));
  } catch {
    return undefined;
  }
}

function fits(pattern: string, text: string): boolean {
  try {
    return new RegExp(pattern, "u").test(text);
  } catch {
    return true;
  }
}
