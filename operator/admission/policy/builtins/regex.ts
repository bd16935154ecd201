// These use RE2, as OPA does, so no pattern takes more than linear time.
import type { Matcher, RE2JS } from "re2js";
import { library } from "./libraries.ts";
import { type Builtins, expected, integer, succeeds, text } from "./operands.ts";
import { differenceFromOpa, withoutAnyByte, withoutGroupNames } from "./regex-syntax.ts";

const KEPT_PATTERNS = 100;

export function regexBuiltins(onDifference?: (message: string) => void): Builtins {
  const kept = new Map<string, RE2JS>();
  const compile = (pattern: string, source = withoutGroupNames(pattern)): RE2JS => {
    const difference = differenceFromOpa(pattern);
    if (difference) onDifference?.(difference);
    const regex = kept.get(source) ?? library("re2js").RE2JS.compile(source);
    if (kept.size >= KEPT_PATTERNS) kept.clear();
    kept.set(source, regex);
    return regex;
  };
  const compileLeniently = (pattern: string): RE2JS => compile(pattern, withoutAnyByte(withoutGroupNames(pattern)));

  return {
    "regex.is_valid": (pattern) => succeeds(() => compile(text(pattern))),
    "regex.match": (pattern, value) => compileLeniently(text(pattern)).test(text(value)),
    "regex.find_n": (pattern, value, count) =>
      Array.from(matches(compile(text(pattern)), text(value), integer(count)), (match) => match.group() ?? ""),
    "regex.find_all_string_submatch_n": (pattern, value, count) =>
      Array.from(matches(compileLeniently(text(pattern)), text(value), integer(count)), (match) =>
        Array.from({ length: match.groupCount() + 1 }, (_, group) => match.group(group) ?? ""),
      ),
    "regex.split": (pattern, value) => {
      const [regex, subject] = [compile(text(pattern)), text(value)];
      if (subject === "" && text(pattern) !== "") return [""];
      const parts: string[] = [];
      let [from, lastStart] = [0, 0];
      for (const match of matches(regex, subject)) {
        if (match.end() > 0) parts.push(subject.slice(from, match.start()));
        [from, lastStart] = [match.end(), match.start()];
      }
      return lastStart === subject.length ? parts : [...parts, subject.slice(from)];
    },
    "regex.replace": (value, pattern, replacement) => {
      const [subject, template] = [text(value), text(replacement)];
      let [result, from] = ["", 0];
      // The replacement may refer to a group by its name.
      for (const match of matches(compile(text(pattern), text(pattern)), subject)) {
        result += subject.slice(from, match.start()) + expand(template, match);
        from = match.end();
      }
      return result + subject.slice(from);
    },
    "regex.template_match": (template, value, open, close) => {
      const parts = templateParts(text(template), text(open), text(close)).map((part, index) => {
        if (index % 2 === 0) return library("re2js").RE2JS.quote(part);
        compile(`^${part}$`);
        return `(${part})`;
      });
      return compile(`^${parts.join("")}$`).test(text(value));
    },
  };
}

/** As in Go, an empty match right after another match does not count, and a negative `most` is no limit. */
function* matches(regex: RE2JS, subject: string, most = -1n): Generator<Matcher> {
  const matcher = regex.matcher(subject);
  let [from, lastEnd, found] = [0, -1, 0n];
  while (found !== most && from <= subject.length && matcher.find(from)) {
    const end = matcher.end();
    if (end !== lastEnd) {
      found++;
      yield matcher;
    }
    lastEnd = end;
    from = end > from ? end : from + ((subject.codePointAt(from) ?? 0) > 0xffff ? 2 : 1);
  }
}

function expand(template: string, match: Matcher): string {
  return template.replace(/\$(?:\$|([\p{L}\p{Nd}_]+)|\{([\p{L}\p{Nd}_]+)\})/gu, (_, bare?: string, braced?: string) => {
    const name = bare ?? braced;
    if (name === undefined) return "$";
    const named = match.pattern().namedGroups();
    const group = /^(0|[1-9]\d*)$/.test(name) ? Number(name) : Object.hasOwn(named, name) ? named[name] : undefined;
    return group !== undefined && group <= match.groupCount() ? (match.group(group) ?? "") : "";
  });
}

/** Plain text and patterns in turn. */
function templateParts(template: string, open: string, close: string): string[] {
  for (const mark of [open, close]) if (Buffer.byteLength(mark) !== 1) throw expected("a delimiter of one byte", mark);
  const parts = [""];
  let depth = 0;
  for (const character of template) {
    const before = depth;
    depth += character === open ? 1 : character === close ? -1 : 0;
    if (depth < 0) break;
    if (before + depth === 1) parts.push("");
    else parts.push(`${parts.pop()}${character}`);
  }
  if (depth !== 0) throw expected("a template whose delimiters balance", template);
  return parts;
}
