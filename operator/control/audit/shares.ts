// Shares a full log among tenants, workloads, nodes and kinds of entry, so that one of them cannot crowd out the others.
import { type AuditEntry, EVENT_KINDS } from "../../../model/audit.ts";

/** The part of the log that commits, decisions and commands may fill, however many events there are. */
const NON_EVENT_SHARE = 0.75;
const EVENTS = "events of ";

type Counts = ReadonlyMap<string, number>;

export function groupOf({ kind, workload, node, tenant }: AuditEntry): string {
  if (!EVENT_KINDS.includes(kind)) return tenant ? `${kind} of ${tenant}` : kind;
  return `${EVENTS}${tenant ?? ""}/${workload === undefined ? `node ${node}` : `workload ${workload}`}`;
}

/** Takes the number of entries in each group, and gives the number that each must lose. */
export function excessOf(counts: Counts, maxEntries: number): Map<string, number> {
  const others = new Map<string, number>();
  const eventsByTenant = new Map<string, Map<string, number>>();
  for (const [group, count] of counts) {
    const tenant = group.startsWith(EVENTS) ? group.split("/")[0] : undefined;
    if (tenant === undefined) others.set(group, count);
    else eventsByTenant.set(tenant, (eventsByTenant.get(tenant) ?? new Map<string, number>()).set(group, count));
  }

  const kept = share(others, Math.ceil(maxEntries * NON_EVENT_SHARE));
  // Tenants share first, so that one with many workloads gets no more than one with few.
  const totals = new Map(Array.from(eventsByTenant, ([tenant, groups]) => [tenant, sumOf(groups)]));
  const rooms = share(totals, maxEntries - sumOf(kept));
  for (const [tenant, groups] of eventsByTenant) {
    for (const [group, count] of share(groups, rooms.get(tenant) ?? 0)) kept.set(group, count);
  }
  return new Map(Array.from(counts, ([group, count]) => [group, count - (kept.get(group) ?? 0)]));
}

/** How many each group keeps. The small ones keep all, and the large ones share what is left. */
function share(counts: Counts, room: number): Map<string, number> {
  const groups = [...counts].sort((a, b) => a[1] - b[1]);
  const kept = new Map<string, number>();
  let left = room;
  for (const [index, [group, count]] of groups.entries()) {
    const own = Math.min(count, Math.floor(left / (groups.length - index)));
    kept.set(group, own);
    left -= own;
  }
  return kept;
}

function sumOf(counts: Counts): number {
  return [...counts.values()].reduce((sum, count) => sum + count, 0);
}
