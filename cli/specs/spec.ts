import type { Handler } from "../io.ts";
import { type Flag, flag } from "../settings.ts";
import * as value from "../values.ts";

interface Named {
  usage: string;
  summary: string;
}

export type CommandSpec =
  | (Named & { commands: CommandSpec[] })
  | (Named & {
      commands?: CommandSpec[];
      /** Of its first argument. */
      choices?: string[];
      /** Follows a refusal of the command line. */
      hint?: string;
      /** The exit status of every failure of its own, wrong usage included, where 1 and 2 may be a container's. */
      failureStatus?: number;
      flags(): Flag[];
      json?: string;
      examples: string[];
      load(): Promise<Handler<never>>;
    });

export function examplesOf(spec: CommandSpec): string[] {
  return "examples" in spec ? spec.examples : spec.commands.flatMap((child) => examplesOf(child).slice(0, 1));
}

export const opaFlag = (): Flag => flag("--opa <file>", "the opa program (default: from PATH, else the bundled one)");

export const classFileFlag = (): Flag => flag("--class-file <file>", "runtime classes to add to the built-in ones");

export const apiTargetFlags = (): Flag[] => [
  flag("--data-dir <dir>", "the operator's data folder, for its address and admin token"),
  flag("--api <url>", "the operators' APIs (default: from --data-dir, else http://127.0.0.1:9080)").each(
    value.httpUrls,
  ),
  flag("--api-token <token>", "the API token; safer as PADDOCK_API_TOKEN (default: from --data-dir)"),
  flag("--api-ca-file <file>", "a CA certificate to trust for the API"),
];

export const API_GROUP = "Reaching the operator:";

export const apiFlags = (): Flag[] =>
  [flag("--context <name>", "a saved context (default: the current one)"), ...apiTargetFlags()].map((each) =>
    each.helpGroup(API_GROUP),
  );

export const metricsFlag = (): Flag =>
  flag("--metrics-listen <host:port>", "serve Prometheus metrics here, with no token (default: off)").as(value.address);

export const logFlag = (): Flag =>
  flag("--log-level <level>", "debug, info, warn or error").as(value.oneOf("debug", "info", "warn", "error"), "info");

export const LOG_JSON = "log JSON on a terminal too";
