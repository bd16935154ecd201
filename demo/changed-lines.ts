/**
 * Returns a filter for the lines of `paddock status --watch`, which passes the first table whole and after that only
 * the lines that are new. Whole tables would scroll the guide out of sight within seconds.
 */
export function changedLines(): (line: string) => boolean {
  let previous = new Set<string>();
  let current = new Set<string>();
  return (line) => {
    if (line.startsWith("Source ")) [previous, current] = [current, new Set()];
    // A column's width depends on the other rows.
    const words = line.replaceAll(/\s+/g, " ");
    current.add(words);
    return !previous.has(words);
  };
}
