// The fields of a SecurityProfile that limit what its workloads take together, and what counts against them.
import { z } from "zod";
import { isRecord, list, reading, setOf } from "./fields.ts";
import { readPortRange } from "./port-ranges.ts";
import { totalMebibytes, totalMillicores, whole } from "./quantities.ts";
import type { QuotaField } from "./quota-fields.ts";

export { QUOTA_FIELDS, type QuotaField } from "./quota-fields.ts";

export type Amounts = Readonly<Record<QuotaField, number>>;
/** A field that is left out has no limit. */
export type Quota = Partial<Amounts>;

export const quota = reading(
  (value) => {
    if (!isRecord(value)) throw new Error("write it as {memory_mb: 8Gi, instances: 20}, or remove the key");
    return value;
  },
  z.strictObject({
    memory_mb: totalMebibytes.optional().describe("The most `memory_mb` of all instances together."),
    cpu_millicores: totalMillicores.optional().describe("The most `cpu_millicores` of all instances together."),
    instances: whole(0, 1_000_000).optional().describe("The most instances at a time."),
    volume_mb: totalMebibytes
      .optional()
      .describe("The most `size_mb` of all named volumes together. Each must have one."),
  }),
);

const hostPortRange = reading((value) => {
  const text = typeof value === "string" || typeof value === "number" ? String(value).trim() : "";
  const range = /^auto$/i.test(text) ? "auto" : readPortRange(text);
  if (range !== undefined) return range;
  throw new Error('write "auto", a port from 1 to 65535, or a range such as 8000-8099 with the lower port first');
}, z.string());

export const hostPorts = setOf(list(hostPortRange, 256));

/** A quarter of the instances that one node can hold. */
const FINISHED_KEPT = 500;

export const NOTHING: Amounts = { memory_mb: 0, cpu_millicores: 0, instances: 0, volume_mb: 0 };

/**
 * How many finished instances of jobs a profile may keep, if it has a quota of `instances`. Each keeps its logs and counts
 * against its node's limit of instances until its workload changes, so with no bound one job could fill the fleet.
 */
export function finishedLimitOf({ instances }: Quota): number {
  return instances === undefined ? Infinity : Math.max(instances, FINISHED_KEPT);
}

/** What one instance counts for. A class's overhead does not count, so that `check` and placement agree. */
export function amountsOf({ memory_mb, cpu_millicores }: Pick<Amounts, "memory_mb" | "cpu_millicores">): Amounts {
  return { memory_mb, cpu_millicores, instances: 1, volume_mb: 0 };
}

/** A volume that is mounted twice counts once. */
export function volumeMbOf({ volumes }: { volumes: readonly { name?: string; size_mb?: number }[] }): number {
  const sizes = new Map(volumes.map(({ name, size_mb = 0 }) => [name, size_mb]));
  return [...sizes.values()].reduce((sum, size) => sum + size, 0);
}

function combine(a: Amounts, b: Amounts, by: (a: number, b: number) => number): Amounts {
  return {
    memory_mb: by(a.memory_mb, b.memory_mb),
    cpu_millicores: by(a.cpu_millicores, b.cpu_millicores),
    instances: by(a.instances, b.instances),
    volume_mb: by(a.volume_mb, b.volume_mb),
  };
}

export function plus(a: Amounts, b: Amounts, times = 1): Amounts {
  return combine(a, b, (x, y) => x + y * times);
}

export function larger(a: Amounts, b: Amounts): Amounts {
  return combine(a, b, Math.max);
}

/** What `a` has beyond `b`. */
export function excess(a: Amounts, b: Amounts): Amounts {
  return combine(a, b, (x, y) => Math.max(x - y, 0));
}

/** The quotas that a workload counts against. Its tenant's is among them, so naming another profile escapes nothing. */
export function quotaHolders(tenant: string, profile: string): string[] {
  return tenant === "" || tenant === profile ? [profile] : [tenant, profile];
}
