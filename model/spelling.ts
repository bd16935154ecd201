/** The same for `memory_mb`, `memoryMb` and `Memory-MB`. */
export function fold(word: string): string {
  return word.toLowerCase().replace(/[\s_-]/g, "");
}

/** The candidate that `word` is most likely a typo for, if any is close. */
export function closest(word: string, candidates: readonly string[]): string | undefined {
  const typed = fold(word);
  let best: string | undefined;
  let least = typed.length > 5 ? 3 : 2;
  for (const candidate of candidates) {
    const known = fold(candidate);
    if (Math.abs(known.length - typed.length) >= least) continue;
    const edits = distance(typed, known);
    if (edits < least) [best, least] = [candidate, edits];
  }
  return best;
}

/** Edits from one word to the other, where swapping two neighbours is one edit. */
export function distance(a: string, b: string): number {
  let older: number[] = [];
  let above = Array.from({ length: b.length + 1 }, (_, j) => j);
  const at = (row: readonly number[], j: number): number => row[j] ?? Infinity;
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swap = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(older, j - 2) + 1 : Infinity;
      row[j] = Math.min(at(above, j) + 1, at(row, j - 1) + 1, at(above, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1), swap);
    }
    [older, above] = [above, row];
  }
  return at(above, b.length);
}
