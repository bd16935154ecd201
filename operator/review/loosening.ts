// What counts as loosening: the limits of a profile, the privileges of a workload, and the order of the classes.
import { type RuntimeClass, weaknessOf } from "../../model/classes.ts";
import { isGranted } from "../../model/host-names.ts";
import { boundsOf, inPortRanges } from "../../model/port-ranges.ts";
import { QUOTA_FIELDS } from "../../model/quota.ts";
import type { PolicyException, SecurityProfile, WorkloadSpec } from "../../model/resources.ts";
import { acceptsSigner } from "../../model/signers.ts";
import { either } from "../../model/text.ts";
import { describeSigner } from "../store/signatures.ts";
import { openedNetwork } from "./network.ts";

type Limits = SecurityProfile["spec"];

/** How the second value allows more than the first, if it does. */
type LooseningCheck<T> = (from: T, to: T) => string | undefined;

/** Its type makes a new field of SecurityProfile fail to compile until it has a row. */
const LIMITS: { [Field in keyof Required<Limits>]: LooseningCheck<Limits[Field]> } = {
  trust_level: ranking(["untrusted", "multi_tenant", "internal"]),
  allowed_images: allowList((prefix, image) => `${image}/`.startsWith(`${prefix}/`)),
  paths: allowList(coversPattern),
  max_memory_mb: ceiling,
  max_cpu_millicores: ceiling,
  max_disk_mb: ceiling,
  max_run_seconds: ceiling,
  quota: raisedQuota,
  host_ports: allowList(coversPorts),
  host_names: (from = [], to = []) => allowList((old, name) => isGranted([old], name))(from, to),
  signed_by: moreSigners,
  allow_exec: (from, to) => (to && !from ? "is switched on" : undefined),
  network: openedNetwork,
  min_isolation_score: floor,
  below_min_score: (from, to) => (from === "stop" && to === "warn" ? "goes from stop to warn" : undefined),
  edera: otherKernel,
};

export function loosenedLimits(from: Limits, to: Limits): string[] {
  const check = <Field extends keyof Limits>(field: Field): string[] => {
    const how = (LIMITS[field] as LooseningCheck<Limits[Field]>)(from[field], to[field]);
    return how === undefined ? [] : [`${field} ${how}`];
  };
  return (Object.keys(LIMITS) as (keyof Limits)[]).flatMap(check);
}

function ranking<T extends string>(strictestFirst: readonly T[]): LooseningCheck<T> {
  return (from, to) =>
    strictestFirst.indexOf(to) > strictestFirst.indexOf(from) ? `is raised from ${from} to ${to}` : undefined;
}

function moreSigners(from: Limits["signed_by"], to: Limits["signed_by"]): string | undefined {
  if (from === undefined) return undefined;
  if (to === undefined) return "is removed, so images need no signature";
  const added = to.filter((rule) => !acceptsSigner(from, rule));
  return added.length > 0 ? `gains ${added.map(describeSigner).join(", ")}` : undefined;
}

function ceiling(from: number | undefined, to: number | undefined): string | undefined {
  if (from === undefined) return undefined;
  if (to === undefined) return `is no longer limited to ${from}`;
  return to > from ? `is raised from ${from} to ${to}` : undefined;
}

function raisedQuota(from: Limits["quota"], to: Limits["quota"]): string | undefined {
  const raised = QUOTA_FIELDS.flatMap((field) => {
    const how = ceiling(from?.[field], to?.[field]);
    return how === undefined ? [] : `of ${field} ${how}`;
  });
  return raised.length > 0 ? raised.join(", and ") : undefined;
}

function coversPorts(old: string, entry: string): boolean {
  return old === entry || boundsOf(entry).every((port) => inPortRanges([old], port));
}

function floor(from: number | undefined, to: number | undefined): string | undefined {
  if (from === undefined) return undefined;
  if (to === undefined) return `is no longer at least ${from}`;
  return to < from ? `is lowered from ${from} to ${to}` : undefined;
}

/** Nothing here can tell what is in a kernel, so any that the profile picks anew counts. */
function otherKernel(from: Limits["edera"], to: Limits["edera"]): string | undefined {
  const changed = (["kernel", "kernel_variant"] as const).find((key) => to[key] !== undefined && to[key] !== from[key]);
  return changed && `gets the ${changed} ${to[changed]}`;
}

function allowList(covers: (old: string, entry: string) => boolean): LooseningCheck<string[] | undefined> {
  return (from, to) => {
    if (from === undefined) return undefined;
    if (to === undefined) return "is no longer limited";
    const added = to.filter((entry) => !from.some((old) => covers(old, entry)));
    return added.length > 0 ? `gains ${added.join(", ")}` : undefined;
  };
}

/** Only what is certain: any other new pattern counts as wider. */
function coversPattern(old: string, pattern: string): boolean {
  return old === pattern || old === "workloads/**" || (old.endsWith("**") && pattern.startsWith(old.slice(0, -2)));
}

export function gainedPrivileges(from: WorkloadSpec, to: WorkloadSpec): string[] {
  const had = new Set(privilegesOf(from));
  const gained = privilegesOf(to).filter((privilege) => !had.has(privilege));
  return gained.map((privilege) => `it gains ${privilege}`);
}

function privilegesOf({ security, volumes }: WorkloadSpec): string[] {
  return [
    ...(security.privileged ? ["privileged"] : []),
    ...(security.host_network ? ["the host's network"] : []),
    ...security.capabilities.map((name) => `the capability ${name}`),
    ...volumes.flatMap(({ host_path, read_only }) =>
      host_path === undefined
        ? []
        : [`the host folder ${host_path}`, ...(read_only ? [] : [`write access to the host folder ${host_path}`])],
    ),
  ];
}

/** Both lists are best first. The order counts, since an instance takes the first class that has room. */
export function weakerClasses(
  from: readonly string[],
  to: readonly string[],
  known: readonly RuntimeClass[],
): string[] {
  // A class that is not known may be anything: it is the weakest where it is gained, and excuses no other.
  const weakness = (name: string): number => weaknessOf(name, known) ?? Number.MAX_SAFE_INTEGER;
  const ranked = from.filter((name) => weaknessOf(name, known) !== undefined);
  const weakest = ranked.toSorted((a, b) => weakness(b) - weakness(a))[0] ?? from[0];
  if (weakest === undefined) return [];
  const added = to.filter((name) => !from.includes(name) && weakness(name) > (weaknessOf(weakest, known) ?? 0));
  if (added.length > 0) return [`${either(added)} becomes possible, where the weakest class was ${weakest}`];
  return to.flatMap((name, index) => {
    const passed = to
      .slice(index + 1)
      .filter((other) => weakness(other) < weakness(name) && from.includes(other))
      .filter((other) => !from.slice(0, from.indexOf(other)).includes(name));
    return passed.length > 0 ? [`${name} is now tried before the stronger ${either(passed)}`] : [];
  });
}

/** The workloads for which it waives its rule for longer, or under more profiles, than any of `before` did. */
export function newlyWaived({ spec }: PolicyException, before: readonly PolicyException[], now: number): string[] {
  const expires = Date.parse(spec.expires);
  if (expires <= now) return [];
  const covering = before.filter(
    ({ spec: old }) =>
      old.rule === spec.rule && Date.parse(old.expires) >= expires && [undefined, spec.profile].includes(old.profile),
  );
  return spec.workloads.filter((name) => !covering.some((old) => old.spec.workloads.includes(name)));
}
