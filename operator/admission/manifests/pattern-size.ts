const TOKEN = /\\Q.*?(?:\\E|$)|\\[pPx]\{[^}]*\}|\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]|\{(\d+)(?:,(\d*))?\}|./gs;
/** Compiling a class such as `\pL` takes as long as so many characters do, however often it is repeated. */
const UNICODE_CLASS_SIZE = 16;

/**
 * The characters, classes and operators of a regular expression once its counted repeats are written out. That bounds the
 * work of compiling it, so it is counted first.
 */
export function patternSize(pattern: string): number {
  const outer: number[] = [];
  let [size, last] = [0, 0];
  for (const [token, least, most] of pattern.matchAll(TOKEN)) {
    if (least !== undefined) {
      const repeated = last * Math.max(1, Number(most || least));
      [size, last] = [size - last + repeated, repeated];
    } else if (token === "(") {
      outer.push(size);
      [size, last] = [0, 0];
    } else if (token === ")") {
      last = size + 1;
      size = (outer.pop() ?? 0) + last;
    } else {
      const own = token.startsWith("\\Q") ? token.length : 1;
      [size, last] = [size + own, "*+?".includes(token) ? last + 1 : own];
    }
  }
  const unicodeClasses = pattern.match(/\\[pP]/g)?.length ?? 0;
  return outer.reduce((sum, each) => sum + each, size) + unicodeClasses * UNICODE_CLASS_SIZE;
}

/**
 * About the most milliseconds that it takes to compile a pattern and match a value. It is worked out and not measured, so
 * that a limit on it gives the same answer on every machine.
 */
export function patternCost(pattern: string, value: string): number {
  return (20 + pattern.length + patternSize(pattern) * (4 + value.length / 40)) / 1000;
}
