import { type Builtins, entries, expected, members, text, integer } from "./operands.ts";
import { printValue, type Value } from "./value.ts";

export const STRINGS: Builtins = {
  "strings.any_prefix_match": (search, base) => anyPair(search, base, (one, prefix) => one.startsWith(prefix)),
  "strings.any_suffix_match": (search, base) => anyPair(search, base, (one, suffix) => one.endsWith(suffix)),
  "strings.count": (value, part) => split(text(value), text(part)).length + (text(part) === "" ? 1 : -1),
  "strings.split_n": (value, delimiter, count) => {
    const [parts, n] = [split(text(value), text(delimiter)), Number(integer(count))];
    return n < 0 ? parts.slice(n) : parts.slice(0, n);
  },
  replace: (value, old, replacement) => {
    refuseCutCharacters(text(value), [[text(old), text(replacement)]]);
    const parts = split(text(value), text(old));
    return (text(old) === "" ? ["", ...parts, ""] : parts).join(text(replacement));
  },
  "strings.replace_n": (patterns, value) =>
    replaceEach(
      text(value),
      entries(patterns).map(([old, replacement]) => [text(old), text(replacement)]),
    ),
  indexof_n: (value, part) => {
    const [haystack, needle] = [text(value), text(part)];
    if (needle === "") throw expected("something to search for", part);
    const places: number[] = [];
    let offset = 0;
    for (const [place, character] of Array.from(haystack).entries()) {
      if (haystack.startsWith(needle, offset)) places.push(place);
      offset += character.length;
    }
    return places;
  },
  "glob.quote_meta": (pattern) => text(pattern).replace(/[*?\\[\]{}]/g, "\\$&"),
  "internal.template_string": (parts) => members(parts).map(printPart).join(""),
};

/** The compiler passes each expression of a template string as the set of its values. */
function printPart(part: Value): string {
  const [value, ...others] = part.type === "set" ? part.items : [part];
  if (others.length > 0) throw expected("one value for each expression of a template string", part);
  return !value ? "<undefined>" : value.type === "string" ? value.value : printValue(value);
}

function split(value: string, delimiter: string): string[] {
  return delimiter === "" ? Array.from(value) : value.split(delimiter);
}

/** Given nothing to search for, OPA inserts between bytes, and what comes out is no longer text. */
function refuseCutCharacters(subject: string, pairs: readonly [old: string, replacement: string][]): void {
  if (pairs.some(([old, replacement]) => old === "" && replacement !== "") && /\P{ASCII}/u.test(subject)) {
    throw new Error('an empty pattern would cut characters outside ASCII apart; use concat() on split(text, "")');
  }
}

/** In one pass, so that no replacement is replaced again. At each place the first pair that fits wins. */
function replaceEach(subject: string, pairs: readonly [old: string, replacement: string][]): string {
  refuseCutCharacters(subject, pairs);
  let [result, place, wasEmpty] = ["", 0, false];
  while (place <= subject.length) {
    const pair = pairs.find(([old]) => !(wasEmpty && old === "") && subject.startsWith(old, place));
    wasEmpty = pair?.[0] === "";
    const length = pair ? pair[0].length : (subject.codePointAt(place) ?? 0) > 0xffff ? 2 : 1;
    result += pair ? pair[1] : subject.slice(place, place + length);
    place += length;
  }
  return result;
}

function anyPair(first: Value, second: Value, fit: (a: string, b: string) => boolean): boolean {
  const strings = (value: Value): string[] => (value.type === "string" ? [value.value] : members(value).map(text));
  const [left, right] = [strings(first), strings(second)];
  return left.some((a) => right.some((b) => fit(a, b)));
}
