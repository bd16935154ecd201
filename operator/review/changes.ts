// Pure: what becomes of one workload, from the version that runs to the one that would.
import { isDeepStrictEqual } from "node:util";
import { needsFence } from "../../model/isolation-fields.ts";
import { type Workload, workloadSchema } from "../../model/resources.ts";
import { isTemplate, TEMPLATE_DEFAULTS } from "../../model/run-fields.ts";
import { count, either } from "../../model/text.ts";
import { isJob, timeLimitOf, type Version, type WorkloadRecord } from "../store/records.ts";
import { requirementsOf } from "../scheduler/filters.ts";
import { diffFields } from "./fields.ts";
import type { PlanChange, FieldChange } from "./report.ts";

export type VersionDiff = Omit<PlanChange, "name" | "file" | "line" | "flags" | "verdict" | "placement">;

export function classesOf(version: Version | undefined): string[] {
  return version ? [...requirementsOf(version).classes] : [];
}

export function diffVersions(from: Version | undefined, to: Version | undefined): VersionDiff {
  const common = {
    runtime_classes: classesOf(to),
    previous_classes: classesOf(from),
    fields: [],
    secrets: [],
    restart: false,
    resize: false,
  };
  if (!to)
    return {
      ...common,
      action: "stop",
      effect: from && isTemplate(from.workload.spec) ? "stops its runs" : `stops ${instances(from)}`,
    };
  if (!from) return { ...common, action: "create", fields: givenFields(to.workload), effect: startOf(to) };

  const fields = [
    ...diffFields(from.workload, to.workload),
    ...changedSettings(from, to),
    ...(from.terms.max_run_seconds === to.terms.max_run_seconds
      ? []
      : diffFields({ max_run_seconds: timeLimitOf(from) }, { max_run_seconds: timeLimitOf(to) }, "profile")),
    ...diffFields(from.terms.network, to.terms.network, "profile.network"),
  ];
  const revised = from.revision !== to.revision;
  const resize = revised && from.shape === to.shape;
  const secrets = changedSecrets(from, to);
  const update = { ...common, action: "update" as const, fields, secrets, restart: revised && !resize, resize };
  return { ...update, effect: effectsOf(from, to, update).join("; ") || "nothing restarts" };
}

export function isNoChange({ action, fields, restart, runtime_classes, previous_classes }: VersionDiff): boolean {
  return action === "update" && fields.length === 0 && !restart && isDeepStrictEqual(runtime_classes, previous_classes);
}

/** Notes on the workloads that lose a class. A plan that knows no nodes cannot count them among the stops. */
export function lostClassNotes(changes: readonly PlanChange[], records: ReadonlyMap<string, WorkloadRecord>): string[] {
  const counts = new Map<string, number>();
  for (const { name, action, previous_classes, runtime_classes } of changes) {
    const version = records.get(name)?.versions[0];
    if (action !== "update" || !version || version.workload.spec.replicas === 0) continue;
    // An instance in a class that policy still lists runs on until its successor is ready.
    const lost = previous_classes.filter((each) => !version.classes.includes(each));
    if (lost.length === 0) continue;
    const what = `may no longer use ${either(lost)}, so what runs there stops at once, and stays down if no node offers ${either(runtime_classes)}`;
    counts.set(what, (counts.get(what) ?? 0) + 1);
  }
  return [...counts].map(
    ([what, n]) =>
      `${count(n, "workload")} ${what}; only a plan with --api counts these stops, and says whether the brake would hold them`,
  );
}

/** What the profile sets on the sandboxes of a class that the workload keeps. */
function changedSettings(from: Version, to: Version): FieldChange[] {
  return resetClasses(from, to).flatMap((name) =>
    diffFields(from.terms.class_settings[name] ?? {}, to.terms.class_settings[name] ?? {}, `profile.${name}`),
  );
}

function resetClasses(from: Version, to: Version): string[] {
  const kept = classesOf(to).filter((name) => classesOf(from).includes(name));
  return kept.filter((name) => !isDeepStrictEqual(from.terms.class_settings[name], to.terms.class_settings[name]));
}

/** Only the keys that it uses count, as they do for its revision. */
function changedSecrets(from: Version, to: Version): string[] {
  const valueOf = ({ secrets }: Version, name: string, key: string): string | undefined =>
    secrets.find((secret) => secret.name === name)?.fingerprints[key];
  const changed = to.workload.spec.secrets.filter(({ name, key }) => {
    const before = valueOf(from, name, key);
    return before !== undefined && before !== valueOf(to, name, key);
  });
  return from.shape === to.shape ? [] : [...new Set(changed.map(({ name }) => name))];
}

function effectsOf(from: Version, to: Version, update: Omit<VersionDiff, "effect">): string[] {
  const [before, after] = [from.workload.spec, to.workload.spec];
  if (isTemplate(before) && isTemplate(after)) return effectsOnRuns(from, to, update);
  if (isTemplate(after)) return [`stops ${instances(from)}`, startOf(to)];
  if (isTemplate(before)) return ["its queued runs fail", startOf(to)];
  const effects: string[] = [];
  if (before.replicas !== after.replicas) effects.push(`scales from ${before.replicas} to ${instances(to)}`);
  if (before.replicas === 0 || after.replicas === 0) return effects;
  if (update.restart) return [...effects, isJob(to) ? "runs again" : "restarts"];

  if (update.resize)
    effects.push(`resized in place where the runtime can${isJob(to) ? "; a finished job runs again" : ""}`);
  const dropped = update.previous_classes.filter((name) => !update.runtime_classes.includes(name));
  const replaced = [...dropped, ...resetClasses(from, to)];
  if (replaced.length > 0) effects.push(`instances in ${either(replaced)} are replaced`);
  if (dropped.length > 0) effects.push(`they stop if no node offers ${either(update.runtime_classes)}`);
  if (startsFencing(from, to)) effects.push("instances on nodes that cannot fence are stopped");
  if (Object.entries(after.node_selector).some(([key, value]) => before.node_selector[key] !== value)) {
    effects.push("instances on nodes that no longer match are replaced");
  }
  return effects;
}

function startOf(version: Version): string {
  const { spec } = version.workload;
  if (!isTemplate(spec)) return `starts ${instances(version)}`;
  const when = [spec.on_demand && "on demand", spec.schedule && "on its schedule"].filter(Boolean).join(" and ");
  return `runs ${when}${spec.on_demand?.warm ? `, and keeps ${spec.on_demand.warm} warm` : ""}`;
}

function effectsOnRuns(from: Version, to: Version, update: Omit<VersionDiff, "effect">): string[] {
  const dropped = update.previous_classes.filter((name) => !to.classes.includes(name));
  return [
    "new runs take this version",
    ...(dropped.length > 0 ? [`runs in ${either(dropped)} are stopped`] : []),
    ...(from.workload.spec.on_demand?.warm ? ["warm sandboxes are replaced"] : []),
  ];
}

function startsFencing(from: Version, to: Version): boolean {
  return needsFence(to.terms.network) && !needsFence(from.terms.network);
}

function instances(version: Version | undefined): string {
  return count(version?.workload.spec.replicas ?? 0, "instance");
}

function givenFields(workload: Workload): FieldChange[] {
  const bare = workloadSchema.parse({
    ...workload,
    metadata: { name: workload.metadata.name },
    spec: { image: workload.spec.image },
  });
  const defaults = {
    ...bare,
    spec: { ...bare.spec, ...(isTemplate(workload.spec) && TEMPLATE_DEFAULTS), image: undefined },
  };
  return diffFields(defaults, workload).map((change) => ({ ...change, from: null }));
}
