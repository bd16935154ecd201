// A named volume belongs to a tenant, and ties its workload to one node.
import { DEFAULT_TENANT } from "../../model/tenants.ts";
import {
  type InstanceRecord,
  type Version,
  versionOf,
  volumeNameOf,
  volumeNamesOf,
  type VolumeRecord,
  type WorkloadRecord,
} from "../store/records.ts";
import type { Requirements } from "./filters.ts";
import type { SchedulerAction, FleetView, WaitReason } from "./view.ts";
import type { VolumeCounts } from "./volume-counts.ts";

const MAX_NAME_LENGTH = 63;

interface VolumeContext {
  record: WorkloadRecord;
  target: Version;
  fleet: FleetView;
  volumeCounts: VolumeCounts;
}

export function folderOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/"));
}

/**
 * Whether a workload may have a volume that is filed under its name. One that a deleted workload left is its tenant's.
 * The default tenant's authors may be strangers to each other, so there the folder decides, and in doubt the workload
 * waits. Another tenant's volume does not concern it at all.
 */
function rightTo(volume: VolumeRecord, { tenant, path = "", versions }: WorkloadRecord): "own" | "doubtful" | "none" {
  if (!volume.orphaned) return "own";
  if ((volume.tenant ?? DEFAULT_TENANT) !== DEFAULT_TENANT) return volume.tenant === tenant ? "own" : "none";
  const file = versions[0]?.path ?? path;
  const inSameFolder = volume.folder === folderOf(file);
  if (tenant === DEFAULT_TENANT) return inSameFolder ? "own" : "doubtful";
  // A profile has gained `paths` since the volume was left.
  return volume.path === file ? "own" : inSameFolder ? "doubtful" : "none";
}

/** The volume that the workload means by a name, if it has one yet. */
export function volumeNamed(record: WorkloadRecord, name: string, fleet: FleetView): VolumeRecord | undefined {
  const named = fleet.volumes.of(record.name).filter((volume) => volumeNameOf(volume) === name);
  return named.find(({ orphaned }) => !orphaned) ?? named.find((volume) => rightTo(volume, record) !== "none");
}

function mounted({ record, target, fleet }: VolumeContext): VolumeRecord[] {
  return volumeNamesOf(target).flatMap((name) => volumeNamed(record, name, fleet) ?? []);
}

/** What its volumes require of a node. */
export function volumeNeedsOf(context: VolumeContext): Pick<Requirements, "volumeNode" | "takesNewVolumes"> {
  const existing = mounted(context);
  const missing = volumeNamesOf(context.target).length - existing.length;
  return {
    volumeNode: existing[0]?.node,
    takesNewVolumes: missing > 0 ? (node) => context.volumeCounts.hasRoom(node, missing) : undefined,
  };
}

export function volumeWait(context: VolumeContext): WaitReason | undefined {
  const volumes = mounted(context);
  for (const volume of volumes) {
    const { id, node, folder, deleting } = volume;
    const wait = (why: string): WaitReason => ({ reason: "VolumeUnavailable", message: `the volume ${id} ${why}` });
    const afresh = `"paddock volume delete ${id}" starts it afresh`;
    const info = context.fleet.nodes.get(node)?.info;
    if (deleting) return wait("is being deleted");
    if (!info) return wait(`is on ${node}, which was removed; ${afresh}`);
    if (node !== volumes[0]?.node) return wait(`is on ${node}, and its other volumes are not; ${afresh}`);
    if (rightTo(volume, context.record) !== "own") return wait(`was left by a workload in ${folder}; ${afresh}`);
    if (!id.startsWith(`${context.record.name}/`) && !info.features.includes("volume_id")) {
      return wait(`was handed over from another workload, and the agent on ${node} is too old for that; upgrade it`);
    }
  }
  return undefined;
}

/** The volumes that an instance which is being placed needs recorded, and the ids of those that are not WORKLOAD/NAME. */
export function claimVolumes(
  { record, target, fleet, volumeCounts }: VolumeContext,
  node: string,
): { claims: SchedulerAction[]; volume_ids?: Record<string, string> } {
  const names = volumeNamesOf(target);
  const owner = { workload: record.name, tenant: record.tenant, path: target.path, folder: folderOf(target.path) };
  const claims: SchedulerAction[] = [];
  const taken = new Set<string>();
  const ids: [name: string, id: string][] = [];
  for (const name of names) {
    const usual = `${record.name}/${name}`;
    let id = volumeNamed(record, name, fleet)?.id;
    if (id === undefined) {
      id = usual;
      // Another tenant has left a volume of this name, or it was handed to another workload.
      for (let n = 2; fleet.volumes.all.has(id) || taken.has(id); n++) {
        id = `${record.name}/${name.slice(0, MAX_NAME_LENGTH - `-${n}`.length)}-${n}`;
      }
      taken.add(id);
      volumeCounts.claim(node);
      claims.push({ kind: "put_volume", volume: { id, node, ...owner, ...(id !== usual && { name }) } });
    }
    if (id !== usual) ids.push([name, id]);
  }
  return ids.length === 0 ? { claims } : { claims, volume_ids: Object.fromEntries(ids) };
}

/** Follows the workload's file as it moves or goes, and frees a claim that never became a volume. */
export function reconcileVolumes(record: WorkloadRecord, fleet: FleetView): SchedulerAction[] {
  const { name, tenant, versions, obstacle } = record;
  const [newest] = versions;
  return fleet.volumes.of(name).flatMap((volume): SchedulerAction[] => {
    const put = (change: Partial<VolumeRecord>): SchedulerAction[] => [
      { kind: "put_volume", volume: { ...volume, ...change } },
    ];
    if (!volume.made && !mayBeMounted(volume, record, fleet)) return [{ kind: "drop_volume", volume }];
    if (obstacle?.reason === "Removed") return volume.orphaned || !volume.folder ? [] : put({ orphaned: true });
    if (!newest)
      return volume.orphaned || volume.tenant === undefined || volume.tenant === tenant ? [] : put({ tenant });
    const { path } = newest;
    const changes = volume.orphaned
      ? rightTo(volume, record) === "own" && volumeNamed(record, volumeNameOf(volume), fleet) === volume
      : path !== volume.path || tenant !== volume.tenant;
    return changes ? put({ tenant, path, folder: folderOf(path), orphaned: false }) : [];
  });
}

function mayBeMounted(volume: VolumeRecord, record: WorkloadRecord, fleet: FleetView): boolean {
  const names = (version: Version | undefined): boolean =>
    !version || volumeNamesOf(version).includes(volumeNameOf(volume));
  const isFormer = ({ workload, former_tenant }: InstanceRecord): boolean =>
    workload === record.name && former_tenant !== undefined;
  return (
    fleet
      .instancesOf(record.name)
      .some(({ node, revision }) => node === volume.node && names(versionOf(record, revision))) ||
    (volume.orphaned === true && fleet.instancesOn(volume.node).some(isFormer))
  );
}
