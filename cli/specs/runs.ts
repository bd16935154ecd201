import { InvalidArgumentError } from "commander";
import { INSTANCE_STATES } from "../../model/reasons.ts";
import { OWN_FAILURE } from "../io.ts";
import { flag } from "../settings.ts";
import * as value from "../values.ts";
import { apiFlags, type CommandSpec } from "./spec.ts";

function parameter(text: string): [string, string] {
  const at = text.indexOf("=");
  if (at < 1) throw new InvalidArgumentError("Expected KEY=VALUE.");
  return [text.slice(0, at), text.slice(at + 1)];
}

const WITH_OUTPUT = "print the run and its output as JSON, when it has ended";

export const RUN_COMMANDS: CommandSpec[] = [
  {
    usage: "run <workload>",
    summary: "run a template: pass input in, stream its output, and exit with its status",
    flags: () => [
      flag("-p, --parameter <key=value>", "a value for a parameter that the template declares").each(parameter),
      flag("-d, --detach", "print the run's id, and do not wait for it"),
      flag("-n, --empty-input", "give it no input (default: what comes from a pipe or a file)"),
      flag("--idempotency-key <key>", "the same command with the same key gives the same run"),
      ...apiFlags(),
    ],
    json: WITH_OUTPUT,
    failureStatus: OWN_FAILURE,
    examples: ["paddock run python -p TASK=report < script.py", "paddock run nightly-export --detach"],
    load: async () => (await import("../commands/run.ts")).run,
  },
  {
    usage: "runs [workload]",
    summary: "show runs, the newest first",
    flags: () => [
      flag("--state <state>", `only in this state: ${INSTANCE_STATES.join(", ")}`).as(value.oneOf(...INSTANCE_STATES)),
      flag("--limit <n>", "only the newest N").as(value.positiveInteger, "50"),
      ...apiFlags(),
    ],
    examples: ["paddock runs python --state Failed"],
    load: async () => (await import("../commands/runs.ts")).runs,
  },
  {
    usage: "attach <run>",
    summary: "show a run's output from its start to its end, and exit with its status",
    flags: apiFlags,
    json: WITH_OUTPUT,
    failureStatus: OWN_FAILURE,
    examples: ["paddock attach python-4f2a9c1e07"],
    load: async () => (await import("../commands/attach.ts")).attach,
  },
  {
    usage: "cancel <run>",
    summary: "stop a run, or take it out of the queue",
    flags: apiFlags,
    examples: ["paddock cancel python-4f2a9c1e07"],
    load: async () => (await import("../commands/runs.ts")).cancel,
  },
];
