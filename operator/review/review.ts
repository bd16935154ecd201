// What an operator would do with a change, found by taking its steps: judge, `nextRecords`, and the brake.
import { isDeepStrictEqual } from "node:util";
import { RUNTIME_CLASSES, type RuntimeClass } from "../../model/classes.ts";
import { formatProblem, type Problem } from "../../model/problem.ts";
import { upcomingTimes } from "../../model/schedule-fields.ts";
import { count, either } from "../../model/text.ts";
import type { Version, WorkloadRecord } from "../store/records.ts";
import { nextRecords } from "../admission/judge/next-records.ts";
import type { Judge, Judgement } from "../admission/judge/judge.ts";
import { applyBrake, type BrakeView, concerns, inTenant, WITHOUT_FLEET } from "../admission/brake.ts";
import type { Tree } from "../admission/source/tree.ts";
import { downgradesOf, loosenedRules, selfApprovalsOf } from "./alerts.ts";
import { untouchedTenantProblems } from "./untouched-tenants.ts";
import { diffVersions, isNoChange, lostClassNotes } from "./changes.ts";
import { afterRollouts, type BaseHistory, type BaseState, replayBase, type JudgeNow } from "./base-state.ts";
import { newWaiversOf, ownerChangeOf, volumeChangeOf, volumesLeftBehind } from "./ownership.ts";
import type { PlacementRequest } from "./placement.ts";
import { loosenedRego } from "./policy-samples.ts";
import { type PlanAlert, type PlanChange, FLAGS, type PlanHold, type PlanLocation, type PlanReport } from "./report.ts";
import type { PlanRefusal, PlanWarning } from "./report.ts";
import { changedRuleFiles, underRulesOf } from "./trees.ts";
import { quotasOf } from "../admission/judge/quotas.ts";
import { quotaFindings } from "./quotas.ts";

export interface Proposal {
  base: BaseHistory;
  /** What the base would hold after the merge. */
  tree: Tree;
  /** The largest Allow-Stop trailer that the merge brings, counted from the commit in force. */
  allowedStops(from: string | undefined, concerns: (path: string) => boolean): Promise<number>;
}

export interface Review {
  findings: Omit<PlanReport, "format" | "ok" | "base" | "head" | "root">;
  /** What to ask an operator, to learn where the instances would go. */
  toPlace: PlacementRequest;
}

export async function review(
  judge: Judge,
  proposal: Proposal,
  now: number,
  known: readonly RuntimeClass[] = RUNTIME_CLASSES,
  view: BrakeView = WITHOUT_FLEET,
): Promise<Review> {
  const judgeUnder =
    (inForce?: Tree): JudgeNow =>
    (tree, before, held) =>
      judge.judge(tree, before?.records, now, held, {
        presumed: true,
        read: () => Promise.resolve([inForce ?? tree]),
        secretOrigins: before?.judgement.config.secretOrigins,
      });
  const base = await replayBase(judgeUnder(), proposal.base);
  const judgeNow = judgeUnder(base.tree);
  const head = await judgeNow(proposal.tree, base);
  const rule_files = await changedRuleFiles(base.tree, proposal.tree);
  const overQuota = quotaFindings(base.judgement, head);
  const untouched = await untouchedTenantProblems(base, proposal.tree, head);
  const isExcused = (problem: Problem): boolean => untouched.excused.has(problem);
  const problems = [...head.problems.filter((problem) => !isExcused(problem)), ...overQuota.problems];
  const notes = [
    ...base.notes,
    ...untouched.notes,
    ...overQuota.notes,
    ...(head.policy?.warnings ?? []).map(formatProblem),
  ];
  const common = { problems, rule_files, notes };
  const toPlace: PlacementRequest = { workloads: [], stop: [] };
  // An operator of the first release refuses fields that it does not know, and it knows of no quota.
  const hasQuotas = quotasOf(head.config).size + quotasOf(base.judgement.config).size > 0;
  if (hasQuotas) toPlace.quotas = Object.fromEntries(quotasOf(head.config));
  if (head.held) {
    const message = "an operator would apply none of it until the problems outside workloads/ are fixed";
    const hold: PlanHold = { reason: "InvalidPolicy", message };
    return { findings: { alerts: [], hold, changes: [], refused: [], warnings: [], ...common }, toPlace };
  }

  const { records: changed, transferred } = nextRecords(base.records, head, "head");
  const records = afterRollouts(base.records, changed);
  const underBase = rule_files.length === 0 ? head : await judgeNow(underRulesOf(base.tree, proposal.tree));
  const configs = { base: base.judgement.config, head: head.config, now, known };
  const alerts = [
    ...loosenedRules(configs),
    ...(await loosenedRego(
      base.judgement,
      head,
      rule_files.find((file) => file.startsWith("policies/")) ?? "policies/",
      known,
    )),
  ];

  const changes: PlanChange[] = [];
  const refused: PlanRefusal[] = [];
  const warnings: PlanWarning[] = [];
  const leftBehind = volumesLeftBehind(
    changed.flatMap(({ name, tenant, versions: [to], obstacle }) => {
      const old = base.records.get(name);
      // A workload that is only denied gets its volumes back when it is approved again.
      if (!to && obstacle?.reason !== "Removed" && !transferred.has(name)) return [];
      if (!old || !transferred.has(name)) return volumeChangeOf(name, tenant, old?.versions[0], to);
      return [volumeChangeOf(name, old.tenant, old.versions[0]), volumeChangeOf(name, tenant, undefined, to)];
    }),
  );
  for (const name of [...new Set([...base.records.keys(), ...records.keys()])].sort()) {
    const after = records.get(name);
    const [before, former] = transferred.has(name) ? [undefined, base.records.get(name)] : [base.records.get(name)];
    const [from, to] = [before?.versions[0], after?.versions[0]];
    const place = placeOf(name, head, base.judgement, to ?? from);
    const refusal = refusalOf(before, after, head);
    // An untouched tenant's problem is only a note, unless it stops the workload.
    const isNoted = refusal?.outcome !== "stopped" && head.config.broken.get(name)?.every(isExcused);
    if (refusal) refused.push({ name, ...place, ...refusal, ...(isNoted && { new: false }) });
    const [formerVersion] = former?.versions ?? [];
    if (formerVersion) {
      const where = placeOf(name, base.judgement, base.judgement, formerVersion);
      changes.push({
        name,
        ...diffVersions(formerVersion, undefined),
        flags: ["owner_change"],
        verdict: null,
        ...where,
      });
    }
    if (!from && !to && !formerVersion) continue;

    const judged = underBase.latest.get(name);
    const messages = {
      isolation_downgrade: to
        ? [...new Set([...downgradesOf(from ?? formerVersion, to, judged, configs), ...newWaiversOf(from, to)])]
        : [],
      approved_by_own_change: to && !refusal ? selfApprovalsOf(from, to, judged) : [],
      owner_change: former && after ? [ownerChangeOf(former, after)] : [],
      volume_left_behind: leftBehind.get(name) ?? [],
    };
    const flags = FLAGS.filter((flag) => messages[flag].length > 0);
    for (const flag of flags) {
      alerts.push(...messages[flag].map((message): PlanAlert => ({ flag, kind: "Workload", name, ...place, message })));
    }
    if (!from && !to) continue;
    const difference = diffVersions(from, to);
    if (from && after && view.losesEveryClass(after)) {
      difference.action = "stop";
      difference.effect = `stops all of its instances, as no node offers ${either(difference.runtime_classes)}`;
    }
    const verdict = !head.latest.has(name) ? null : refusal ? "denied" : "approved";
    if (flags.length > 0 || !isNoChange(difference)) {
      const schedule = difference.action === "stop" ? undefined : to?.workload.spec.schedule;
      const times = schedule && { next_times: upcomingTimes(schedule, now) };
      changes.push({ name, ...difference, ...times, flags, verdict, ...place });
    }
    for (const warning of to?.warnings ?? []) {
      if (!from?.warnings.some((old) => isDeepStrictEqual(old, warning))) warnings.push({ name, ...place, ...warning });
    }
  }

  for (const name of new Set(changes.map((change) => change.name))) {
    const version = records.get(name)?.versions[0];
    if (version) {
      const { workload, path, classes, revision, shape } = version;
      // A plan asks no registry, and shows where the instances go if their images are signed.
      const { signed_by: _, registries: __, ...terms } = version.terms;
      const tenant = (hasQuotas && head.config.tenants.of(path)) || undefined;
      toPlace.workloads.push({ workload, path, tenant, classes, revision, shape, terms });
    } else toPlace.stop.push(name);
  }
  if (view === WITHOUT_FLEET) notes.push(...lostClassNotes(changes, records));
  const hold = await brakeHoldOf(judgeNow, base, head, proposal, view);
  return { findings: { alerts, hold, changes, refused, warnings, ...common }, toPlace };
}

async function brakeHoldOf(
  judge: JudgeNow,
  base: BaseState,
  head: Judgement,
  proposal: Proposal,
  view: BrakeView,
): Promise<PlanHold | null> {
  const { records, commit } = base;
  const { tenants } = head.config;
  const { holds } = await applyBrake({
    records,
    commit: "head",
    judgement: head,
    judgeHolding: (held) => judge(proposal.tree, base, held),
    view,
    allowedStops: (tenant) => proposal.allowedStops(commit, concerns(tenant, tenants)),
  });
  if (holds.length === 0) return null;
  const stops = holds.map(
    ({ tenant, would_stop, of }) => `${would_stop.length} of ${count(of, "workload")}${inTenant(tenant, tenants)}`,
  );
  const most = Math.max(...holds.map(({ would_stop }) => would_stop.length));
  const message =
    `the brake would hold it, as it stops ${stops.join(", and ")}; ` +
    `add the trailer "Allow-Stop: ${most}" to a commit, or run "paddock approve" after the merge`;
  return { reason: "TooManyStops", message };
}

function placeOf(name: string, head: Judgement, base: Judgement, version: Version | undefined): PlanLocation {
  const [problem] = head.config.broken.get(name) ?? [];
  if (problem) return { file: problem.file, line: problem.line };
  const located = head.config.workloads.get(name) ?? base.config.workloads.get(name);
  return { file: located?.path ?? version?.path ?? "workloads/", line: located?.line ?? 1 };
}

function refusalOf(
  before: WorkloadRecord | undefined,
  after: WorkloadRecord | undefined,
  head: Judgement,
): Omit<PlanRefusal, "name" | keyof PlanLocation> | undefined {
  if (!after?.obstacle) return undefined;
  const { reason, refused } = after.obstacle;
  if (reason === "Removed" || reason === "Suspended") return undefined;
  const outcome = after.versions.length > 0 ? "keeps_last_version" : before?.versions[0] ? "stopped" : "not_started";
  const denials = refused?.denials ?? head.earlier.get(after.name)?.[0]?.decision.denials ?? [];
  const old = before?.obstacle;
  const known =
    old?.reason === reason &&
    outcome !== "stopped" &&
    isDeepStrictEqual(old.refused?.workload, refused?.workload) &&
    denials.every(({ rule }) => old.refused?.denials.some((denial) => denial.rule === rule));
  return { reason, denials, outcome, new: !known };
}
