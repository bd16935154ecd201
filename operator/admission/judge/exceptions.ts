import { type Finding, LAPSE_NOTICE_MS, type Outcome, type Waiver } from "../../../model/decision.ts";
import type { SecurityProfile } from "../../../model/resources.ts";
import { closest } from "../../../model/spelling.ts";
import type { ExceptionStatus } from "../../../model/status.ts";
import type { Tenants } from "../../../model/tenants.ts";
import type { Config } from "../manifests/config.ts";
import { undecided } from "../policy/outcome.ts";

/** What a PolicyException grants one workload: one rule is waived until it expires. */
export type Exemption = Pick<Waiver, "rule" | "exception" | "expires">;

/** An exemption, and the profile that its exception is bound to. */
export interface BoundExemption {
  exemption: Exemption;
  profile?: string;
}

export function exceptionsOf(config: Config): ExceptionStatus[] {
  return config.exceptions.map(({ resource }) => ({ name: resource.metadata.name, ...resource.spec }));
}

/** The exemptions in force, by workload. Of two for one rule, the one that lasts longer comes first. */
export function exemptionsAt(exceptions: readonly ExceptionStatus[], now: number): Map<string, BoundExemption[]> {
  const exemptions = new Map<string, BoundExemption[]>();
  const inForce = exceptions.filter(({ expires }) => Date.parse(expires) > now);
  for (const { name, rule, workloads, profile, expires } of inForce.sort(
    (a, b) => Date.parse(b.expires) - Date.parse(a.expires),
  )) {
    for (const workload of workloads) {
      exemptions.set(workload, [
        ...(exemptions.get(workload) ?? []),
        { exemption: { rule, exception: name, expires }, profile },
      ]);
    }
  }
  return exemptions;
}

/** A workload's author chooses the profile that it names, so its file must also be one that may use that profile. */
export function exemptionsFor(
  bound: readonly BoundExemption[],
  used: SecurityProfile | null,
  path: string,
  tenants: Tenants,
): Exemption[] {
  const applies = (profile: string): boolean =>
    used?.metadata.name === profile && (used.spec.paths === undefined || tenants.matches(profile, path));
  return bound.filter(({ profile }) => profile === undefined || applies(profile)).map(({ exemption }) => exemption);
}

/** An exception only removes denials. It never adds a runtime class, and never approves what policy left undecided. */
export function waive(outcome: Outcome, exemptions: readonly Exemption[]): Outcome & { waivers: Waiver[] } {
  const waivers: Waiver[] = [];
  if (outcome.verdict !== "denied" || outcome.runtime_classes.length === 0) return { ...outcome, waivers };
  const denials = outcome.denials.filter((denial) => {
    const exemption = denial.rule === "policy_error" ? undefined : exemptions.find(({ rule }) => rule === denial.rule);
    if (exemption) waivers.push({ ...denial, exception: exemption.exception, expires: exemption.expires });
    return !exemption;
  });
  const isWaived = waivers.length > 0 && denials.length === 0;
  // A `warn` rule failed, and only the denials made an answer of that.
  const failure = outcome.warnings.find(({ rule }) => rule === "policy_error");
  if (isWaived && failure) return { ...undecided(failure.message), waivers: [] };
  return { ...outcome, verdict: isWaived ? "approved" : "denied", denials, waivers };
}

export function nextExpiry(exceptions: readonly ExceptionStatus[], after: number): number {
  return exceptions.reduce((first, { expires }) => {
    const time = Date.parse(expires);
    return time > after ? Math.min(first, time) : first;
  }, Infinity);
}

export function expiryNoticesAt(exceptions: readonly ExceptionStatus[], now: number): string[] {
  return exceptions.flatMap(({ name, rule, workloads, expires }) => {
    const left = Date.parse(expires) - now;
    if (left > LAPSE_NOTICE_MS) return [];
    return left > 0
      ? `the exception "${name}" lapses at ${expires}; the rule "${rule}" then holds again for ${workloads.join(", ")}`
      : `the exception "${name}" lapsed at ${expires}; renew it or remove it`;
  });
}

/**
 * Rego may compute a rule's name, so no list of all rules exists. A name counts as misspelt only if it waives nothing,
 * no policy file has it, and it is close to a rule that denies one of the exception's own workloads.
 */
export function misspellingNotices(
  config: Config,
  findingsOf: (workload: string) => { denials: readonly Finding[]; waivers: readonly Finding[] } | undefined,
): string[] {
  return exceptionsOf(config).flatMap(({ name, rule, workloads }) => {
    const findings = workloads.flatMap((workload) => findingsOf(workload) ?? []);
    const denying = findings.flatMap(({ denials }) => denials.map((denial) => denial.rule));
    const meant = closest(rule, denying);
    if (meant === undefined || denying.includes(rule)) return [];
    if (findings.some(({ waivers }) => waivers.some((waiver) => waiver.rule === rule))) return [];
    if (config.policyFiles.some(({ text }) => text.includes(JSON.stringify(rule)))) return [];
    return `the exception "${name}" waives "${rule}", which denies none of its workloads; did you mean "${meant}"?`;
  });
}
