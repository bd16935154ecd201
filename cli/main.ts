#!/usr/bin/env node
import { failureStatusOf, run } from "./program.ts";

const args = process.argv.slice(2);

process.stdout.on("error", ({ code, message }: NodeJS.ErrnoException) => {
  // A reader such as `head` may leave early; that is no failure of ours.
  if (code === "EPIPE") return;
  process.stderr.write(`error: cannot write the output: ${message}\n`);
  process.exit(failureStatusOf(args, 1));
});
// There is nowhere to report this, and a daemon must outlive the reader of its log.
process.stderr.on("error", () => {});

process.exitCode = await run(args, {
  env: process.env,
  // Node opens it only when it is first asked for.
  get stdin() {
    return process.stdin;
  },
  stdout: process.stdout,
  stderr: process.stderr,
});
