// Where re2js, or a pattern that the first release accepted, departs from the regular expressions of Go.

const ESCAPE = /\\Q.*?(?:\\E|$)|\\[pP]\{\^?([^}]*)\}|\\./gs;
const ESCAPE_CLASS_OR_NAME = /\\Q.*?(?:\\E|$)|\\.|\[\^?\]?(?:\[:\^?[a-z]+:\]|\\.|[^\]\\])*\]|\(\?P?<\w+>/gs;

/** What in a pattern `opa eval` may read otherwise, and what to write instead. */
export function differenceFromOpa(pattern: string): string | undefined {
  for (const [escape, name] of pattern.matchAll(ESCAPE)) {
    if (escape === "\\C") return "opa refuses \\C in a regular expression; write (?s:.)";
    if (name !== undefined && !isCategoryOrScript(name)) {
      return `opa may read ${escape} otherwise; write a category such as \\p{Lu}, or a script such as \\p{Greek}`;
    }
  }
  return undefined;
}

function isCategoryOrScript(name: string): boolean {
  if (/^(?:[A-Z][a-z]?|Any)$/.test(name)) return true;
  try {
    return /^\w+$/.test(name) && Boolean(new RegExp(`\\p{Script=${name}}`, "u"));
  } catch {
    return false;
  }
}

/** Go lets two groups have one name, and re2js does not. */
export function withoutGroupNames(pattern: string): string {
  return pattern.replace(ESCAPE_CLASS_OR_NAME, (token) => (token.startsWith("(") ? "(" : token));
}

/** The first release matched `\C`, and a rule in force must not start to fail. */
export function withoutAnyByte(pattern: string): string {
  return pattern.replace(ESCAPE_CLASS_OR_NAME, (token) => (token === "\\C" ? "(?s:.)" : token));
}
