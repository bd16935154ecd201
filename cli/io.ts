import type { Readable } from "node:stream";

export interface Output {
  write(text: string): unknown;
  isTTY?: boolean;
  columns?: number;
  rows?: number;
  on?(event: "error", listener: () => void): unknown;
}

export interface Io {
  env: NodeJS.ProcessEnv;
  stdin?: Readable & { isTTY?: boolean; setRawMode?(raw: boolean): unknown };
  stdout: Output;
  stderr: Output;
}

/** A command resolves to its exit status. */
export type Handler<Options> = (options: Options, io: Io, ...args: string[]) => Promise<number>;

/** The exit status with which `docker run` and timeout(1) report a failure of their own. */
export const OWN_FAILURE = 125;

/** Exit status 2: the command line is wrong, and nothing was tried. */
export class UsageError extends Error {}

export function printJson({ stdout }: Io, value: unknown, indent = 2): void {
  // JSON.stringify leaves DEL and the C1 controls as they are, and terminals obey them.
  const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  stdout.write(`${JSON.stringify(value, null, indent).replace(/[\u007f-\u009f]/g, escape)}\n`);
}

export function printLines({ stdout }: Io, lines: readonly string[]): void {
  stdout.write(lines.map((line) => `${line}\n`).join(""));
}

export function printResult(io: Io, { json }: { json?: boolean }, value: unknown, lines: readonly string[]): void {
  if (json) printJson(io, value);
  else printLines(io, lines);
}
