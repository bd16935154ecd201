// What `paddock plan --json` prints. Every other format is made from it.
import type { Finding } from "../../model/decision.ts";
import type { Problem } from "../../model/problem.ts";
import type { Reason } from "../../model/reasons.ts";

export const FLAGS = ["isolation_downgrade", "approved_by_own_change", "owner_change", "volume_left_behind"] as const;
export type PlanFlag = (typeof FLAGS)[number];

export interface PlanLocation {
  /** Relative to the config root. */
  file: string;
  line: number;
}

/** A side that lacks the field is null. */
export interface FieldChange {
  field: string;
  from: unknown;
  to: unknown;
}

/** Why a flag is raised. */
export interface PlanAlert extends PlanLocation {
  flag: PlanFlag;
  kind: "Workload" | "SecurityProfile" | "PolicyException" | "Policy";
  name: string;
  message: string;
}

export interface PlanChange extends PlanLocation {
  name: string;
  action: "create" | "update" | "stop";
  flags: PlanFlag[];
  /** Of the manifest in the head; null when it has none that can be read. */
  verdict: "approved" | "denied" | null;
  /** The classes that its instances may run in, best first. */
  runtime_classes: string[];
  previous_classes: string[];
  /** For a new workload, the fields that are not at their defaults. */
  fields: FieldChange[];
  /** The names of the Secrets whose change rolls it. */
  secrets: string[];
  /** Every instance is replaced. */
  restart: boolean;
  /** Only memory or CPU changed: instances are replaced only where the runtime cannot resize them. */
  resize: boolean;
  /** What happens to its instances, in words. */
  effect: string;
  /** Only for a template that will have a `schedule`: its next three times, in its own zone. */
  next_times?: string[];
  placement?: PlanPlacement;
}

export interface PlanPlacement {
  instances: { node: string; runtime_class: string; action: "start" | "keep" }[];
  /** Why some instance would have no node. */
  wait: { reason: Reason; message: string } | null;
}

/** A workload whose manifest in the head does not get to run. */
export interface PlanRefusal extends PlanLocation {
  name: string;
  reason: Extract<Reason, "PolicyDenied" | "PolicyError" | "InvalidManifest">;
  denials: Finding[];
  outcome: "not_started" | "keeps_last_version" | "stopped";
  /** False when the base has the same refusal. */
  new: boolean;
}

export interface PlanWarning extends PlanLocation, Finding {
  name: string;
}

export interface PlanHold {
  reason: Extract<Reason, "InvalidPolicy" | "TooManyStops">;
  message: string;
}

export interface PlanReport {
  format: 1;
  /** There is no problem, no new denial, and nothing that --fail-on names. */
  ok: boolean;
  base: string;
  /** Null for a folder. */
  head: string | null;
  /** The config root within the repository; "" for its top. */
  root: string;
  alerts: PlanAlert[];
  /** Why an operator would apply none of it. */
  hold: PlanHold | null;
  changes: PlanChange[];
  refused: PlanRefusal[];
  /** Only those that the base does not have. */
  warnings: PlanWarning[];
  problems: Problem[];
  /** The files under profiles/ and policies/ that differ from those in force. */
  rule_files: string[];
  /** What the plan had to assume, and findings that do not fail it. They may quote the repository. */
  notes: string[];
}

export type FailOn = PlanFlag | "held";

export function isOk(report: Omit<PlanReport, "ok">, failOn: readonly FailOn[]): boolean {
  if (report.problems.length > 0 || report.refused.some((refusal) => refusal.new)) return false;
  if (report.hold && failOn.includes("held")) return false;
  return !report.alerts.some(({ flag }) => failOn.includes(flag));
}
