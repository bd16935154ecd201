import type { Finding, Waiver } from "../../../model/decision.ts";
import { formatProblem, type Problem } from "../../../model/problem.ts";
import type { WorkloadSpec } from "../../../model/resources.ts";
import { tmpfsWarnings } from "../../../model/sandbox-memory.ts";
import { upcomingTimes } from "../../../model/schedule-fields.ts";
import { egressWarnings } from "./egress-warnings.ts";
import { expiryNoticesAt, misspellingNotices } from "./exceptions.ts";
import type { Judgement } from "./judge.ts";
import { asProblem, overrunsOf } from "./quotas.ts";

export interface CheckedWorkload {
  name: string;
  file: string;
  line: number;
  verdict: "approved" | "denied";
  runtime_classes: string[];
  spec: WorkloadSpec;
  denials: Finding[];
  warnings: Finding[];
  waivers: Waiver[];
  /** Only with a `schedule`: its next three times, in its own zone. */
  next_times?: string[];
}

/** What `paddock check --json` prints. */
export interface CheckReport {
  ok: boolean;
  /** An operator would apply no part of this. */
  held: boolean;
  policy_digest: string | null;
  /** What compiled the policy, such as "opa 1.17.0". */
  compiler: string | null;
  workloads: CheckedWorkload[];
  problems: readonly Problem[];
  /** Worth knowing and no failure, such as an exception that is about to lapse. */
  notices: string[];
}

const NOT_JUDGED: Finding = { rule: "policy_error", message: "the policy does not load, so nothing is approved" };

export function checkReportOf(judgement: Judgement): CheckReport {
  const { config, latest, held, policy, exceptions, at } = judgement;
  const problems = [...judgement.problems, ...overrunsOf(judgement).map(asProblem)];
  const workloads = Array.from(config.workloads, ([name, { resource, path, line }]): CheckedWorkload => {
    const decision = latest.get(name)?.decision;
    const profile = decision?.input.profile;
    const { schedule } = resource.spec;
    return {
      name,
      file: path,
      line,
      verdict: decision?.verdict === "approved" ? "approved" : "denied",
      runtime_classes: decision?.runtime_classes ?? [],
      spec: resource.spec,
      denials: decision?.denials ?? [NOT_JUDGED],
      warnings: [
        ...(decision?.warnings ?? []),
        ...tmpfsWarnings(resource.spec),
        ...(profile ? egressWarnings(profile) : []),
      ],
      waivers: decision?.waivers ?? [],
      ...(schedule && { next_times: decision?.verdict === "approved" ? upcomingTimes(schedule, at) : [] }),
    };
  }).sort((a, b) => (a.name < b.name ? -1 : 1));

  const ok = problems.length === 0 && workloads.every(({ verdict }) => verdict === "approved");
  return {
    ok,
    held,
    policy_digest: policy?.digest ?? null,
    compiler: policy?.compiler ?? null,
    workloads,
    problems,
    notices: [
      ...(policy?.warnings ?? []).map(formatProblem),
      ...expiryNoticesAt(exceptions, at),
      ...misspellingNotices(config, (name) => latest.get(name)?.decision),
    ],
  };
}
