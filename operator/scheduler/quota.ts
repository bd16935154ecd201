// All accounting against quotas. Whatever has an instance record counts, from its placement until its node says that it
// is gone, so nothing else needs to know about quotas.
import {
  type Amounts,
  amountsOf,
  excess,
  finishedLimitOf,
  larger,
  NOTHING,
  plus,
  QUOTA_FIELDS,
  quotaHolders,
} from "../../model/quota.ts";
import { isTemplate } from "../../model/run-fields.ts";
import {
  type InstanceRecord,
  isFinished,
  isJob,
  type Version,
  versionOf,
  type VolumeRecord,
  type WorkloadRecord,
} from "../store/records.ts";
import { isForRuns } from "../store/run-records.ts";
import type { FleetView, WaitReason } from "./view.ts";
import { volumeNamed } from "./volumes.ts";

/** What the workloads under a profile's quota take now. Volumes count until they are deleted. */
export function quotaUse(fleet: FleetView, profile: string): Amounts {
  const records = fleet.workloadsUnder(profile);
  const owners = new Map(records.map(({ name, tenant }) => [name, tenant]));
  let volume_mb = 0;
  for (const volume of fleet.volumes.all.values()) {
    const counts = volume.tenant === profile || owners.get(volume.workload) === (volume.tenant ?? "");
    if (counts) volume_mb += sizeInForce(volume, fleet);
  }
  return records.reduce((sum, record) => plus(sum, chargeFor(record, useOf(record, fleet))), { ...NOTHING, volume_mb });
}

/** The profiles whose quotas count the workload. */
export function quotaHoldersOf({ tenant, versions }: WorkloadRecord): string[] {
  return [...new Set([tenant, ...versions.map(({ terms }) => terms.profile)])].filter((name) => name !== "");
}

export function instanceAmounts(record: WorkloadRecord, { revision, resize, demand }: InstanceRecord): Amounts {
  const [present, next] = [versionOf(record, revision), versionOf(record, resize?.revision)];
  const amounts = amountsOf(present?.workload.spec ?? demand);
  return next ? larger(amounts, amountsOf(next.workload.spec)) : amounts;
}

/** Decides for one call of `schedule` what the quotas allow, and counts what it has allowed so far. */
export class QuotaLedger {
  readonly #fleet: FleetView;
  readonly #byProfile = new Map<string, Amounts>();
  readonly #byWorkload = new Map<string, Amounts>();
  readonly #finished = new Map<string, number>();
  /** By the profiles that limit a workload. */
  readonly #withoutRuns = new Map<string, QuotaLedger>();

  constructor(fleet: FleetView) {
    this.#fleet = fleet;
  }

  /**
   * Why the workload may not have one more instance of `target`, in place of `replacing` if that is given. What takes no
   * more than the workload has is never refused, so a lowered quota blocks neither an update nor a rollback.
   */
  refusal(record: WorkloadRecord, target: Version, replacing?: InstanceRecord): WaitReason | undefined {
    const profiles = this.limiting(record, target);
    if (profiles.length === 0) return undefined;
    const { growth } = this.#change(record, target, replacing);
    for (const profile of profiles) {
      const quota = this.#fleet.quotas.get(profile) ?? {};
      const unsized = quota.volume_mb === undefined ? undefined : this.#unsizedVolume(record, target);
      if (unsized) {
        const message = `the volume "${unsized}" needs a size_mb, since profile "${profile}" has a quota of volume_mb`;
        return { reason: "QuotaExceeded", message };
      }
      const kept = isJob(target) && !isTemplate(target.workload.spec) ? finishedLimitOf(quota) : Infinity;
      if (kept < Infinity && this.#finishedUnder(profile) >= kept) {
        const message = `profile "${profile}" may keep ${kept} finished instances of jobs; delete a job that is done, or use runs`;
        return { reason: "QuotaExceeded", message };
      }
      const used = this.#used(profile);
      const field = QUOTA_FIELDS.find(
        (each) => growth[each] > 0 && used[each] + growth[each] > (quota[each] ?? Infinity),
      );
      if (!field) continue;
      const message = `it needs ${growth[field]} more of ${field}, and profile "${profile}" uses ${used[field]} of its quota of ${quota[field]}`;
      return { reason: "QuotaExceeded", message };
    }
    return undefined;
  }

  /** Counts an instance that was placed or resized. */
  add(record: WorkloadRecord, target: Version, replacing?: InstanceRecord): void {
    const profiles = this.limiting(record, target);
    if (profiles.length === 0) return;
    const { use, growth } = this.#change(record, target, replacing);
    this.#byWorkload.set(record.name, use);
    for (const profile of profiles) this.#byProfile.set(profile, plus(this.#used(profile), growth));
  }

  /** Takes a warm sandbox out of the count, or puts it back. */
  count(instance: InstanceRecord, sign: 1 | -1): void {
    const fleet = this.#fleet;
    const record = fleet.workloads.get(instance.workload);
    if (!record) return;
    const amounts = instanceAmounts(record, instance);
    this.#byWorkload.set(record.name, plus(this.#byWorkload.get(record.name) ?? useOf(record, fleet), amounts, sign));
    for (const profile of quotaHoldersOf(record).filter((each) => fleet.quotas.has(each)))
      this.#byProfile.set(profile, plus(this.#used(profile), amounts, sign));
  }

  sharesQuota(instance: InstanceRecord, record: WorkloadRecord, target: Version): boolean {
    const owner = this.#fleet.workloads.get(instance.workload);
    return owner !== undefined && this.limiting(record, target).some((each) => quotaHoldersOf(owner).includes(each));
  }

  /** Whether the quotas would allow one more instance once all runs and warm sandboxes were gone. */
  fitsWithoutRuns(record: WorkloadRecord, target: Version): boolean {
    const fleet = this.#fleet;
    const profiles = this.limiting(record, target);
    let idle = this.#withoutRuns.get(profiles.join());
    if (!idle) {
      this.#withoutRuns.set(profiles.join(), (idle = new QuotaLedger(fleet)));
      const under = new Set(profiles.flatMap((profile) => fleet.workloadsUnder(profile)));
      for (const instance of [...under].flatMap(({ name }) => fleet.instancesOf(name)))
        if (isForRuns(instance) && counts(instance, fleet)) idle.count(instance, -1);
    }
    return !idle.refusal(record, target);
  }

  /** The profiles whose quotas limit it. */
  limiting({ tenant }: WorkloadRecord, { terms }: Version): string[] {
    const { quotas } = this.#fleet;
    return quotas.size === 0 ? [] : quotaHolders(tenant, terms.profile).filter((profile) => quotas.has(profile));
  }

  #change(record: WorkloadRecord, target: Version, replacing?: InstanceRecord): { use: Amounts; growth: Amounts } {
    const fleet = this.#fleet;
    const before = this.#byWorkload.get(record.name) ?? useOf(record, fleet);
    this.#byWorkload.set(record.name, before);
    const freed = replacing && counts(replacing, fleet) ? instanceAmounts(record, replacing) : NOTHING;
    const instances = plus(before, excess(amountsOf(target.workload.spec), freed));
    const use = { ...instances, volume_mb: volumeGrowth(record, [target, ...versionsInUse(record, fleet)], fleet) };
    return { use, growth: excess(chargeFor(record, use), chargeFor(record, before)) };
  }

  #used(profile: string): Amounts {
    const used = this.#byProfile.get(profile) ?? quotaUse(this.#fleet, profile);
    this.#byProfile.set(profile, used);
    return used;
  }

  #finishedUnder(profile: string): number {
    const fleet = this.#fleet;
    const isKept = (each: InstanceRecord): boolean => isFinished(each) && !each.stop && !isForRuns(each);
    const finished =
      this.#finished.get(profile) ??
      fleet.workloadsUnder(profile).reduce((sum, { name }) => sum + fleet.instancesOf(name).filter(isKept).length, 0);
    this.#finished.set(profile, finished);
    return finished;
  }

  /** A version that ran before the quota came may be repaired. */
  #unsizedVolume(record: WorkloadRecord, { good, workload }: Version): string | undefined {
    const isOld = (name: string): boolean => good && volumeNamed(record, name, this.#fleet) !== undefined;
    return workload.spec.volumes.find(({ name, size_mb }) => name && size_mb === undefined && !isOld(name))?.name;
  }
}

/** Room that is kept for a rollback counts as taken. */
function chargeFor({ rollback_room }: WorkloadRecord, use: Amounts): Amounts {
  return rollback_room ? larger(use, rollback_room.amounts) : use;
}

/** Its `volume_mb` is what its instances ask for beyond the sizes that are in force. */
function useOf(record: WorkloadRecord, fleet: FleetView): Amounts {
  const instances = fleet.instancesOf(record.name).filter((instance) => counts(instance, fleet));
  const byId = new Map(instances.map((instance) => [instance.id, instance]));
  let use: Amounts = { ...NOTHING, volume_mb: volumeGrowth(record, versionsInUse(record, fleet), fleet) };
  for (const instance of instances) {
    // One that is held never runs beside the one that it replaces.
    const replaced = instance.held ? byId.get(instance.replaces ?? "") : undefined;
    use = plus(use, excess(instanceAmounts(record, instance), replaced ? instanceAmounts(record, replaced) : NOTHING));
  }
  return use;
}

/** An instance on a lost node does not count, so that another can take its place. Nor does an empty sandbox that is being removed. */
function counts(instance: InstanceRecord, fleet: FleetView): boolean {
  return !isFinished(instance) && !(instance.warm && instance.stop) && !fleet.nodes.get(instance.node)?.lost;
}

function versionsInUse({ name, versions }: WorkloadRecord, fleet: FleetView): Version[] {
  const withVolumes = versions.filter(({ workload }) => workload.spec.volumes.some(({ size_mb }) => size_mb));
  return withVolumes.filter(({ revision }) => fleet.instancesOf(name).some((each) => each.revision === revision));
}

function volumeGrowth(record: WorkloadRecord, versions: readonly Version[], fleet: FleetView): number {
  const growth = new Map<string, number>();
  for (const { name, size_mb } of versions.flatMap(({ workload }) => workload.spec.volumes)) {
    if (name === undefined || size_mb === undefined) continue;
    const volume = volumeNamed(record, name, fleet);
    growth.set(name, Math.max(growth.get(name) ?? 0, size_mb - (volume ? sizeInForce(volume, fleet) : 0)));
  }
  return [...growth.values()].reduce((sum, each) => sum + each, 0);
}

export function sizeInForce({ id, node }: VolumeRecord, fleet: Pick<FleetView, "nodes">): number {
  return fleet.nodes.get(node)?.info.volumeSpace?.sizesMb[id] ?? 0;
}
