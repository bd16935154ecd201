import { UserError } from "../../model/errors.ts";
import { folderOf, volumeNamed } from "../scheduler/volumes.ts";
import { volumeNamesOf, type VolumeRecord, versionOf } from "../store/records.ts";
import { volumeStatus } from "./admin.ts";
import type { Core } from "./core.ts";

/**
 * Hands a volume to a workload, which then knows it by `name`. The data stays where it is, and so does the volume's id.
 * A volume that the workload had under that name is set aside and returned. A workload that does not exist yet gets the
 * volume only if it is of the volume's tenant.
 */
export async function moveVolume(
  { fleet, loop }: Pick<Core, "fleet" | "loop">,
  volume: VolumeRecord,
  { workload, name }: { workload: string; name: string },
): Promise<VolumeRecord | undefined> {
  const { id, node } = volume;
  const { state } = volumeStatus(fleet, volume);
  if (state === "Deleting") throw new UserError(`${id} is being deleted`);
  if (state === "InUse") {
    throw new UserError(`${id} is in use; remove it from ${volume.workload}, or set replicas to 0, and commit`);
  }
  const info = fleet.nodes.get(node)?.info;
  if (!info) throw new UserError(`${id} is on ${node}, which was removed`);
  if (!id.startsWith(`${workload}/`) && !info.features.includes("volume_id")) {
    throw new UserError(`the agent on ${node} is too old to mount another workload's volume; upgrade it`);
  }

  const found = fleet.workloads.get(workload);
  const record = found?.obstacle?.reason === "Removed" ? undefined : found;
  const [newest] = record?.versions ?? [];
  for (const other of record && newest ? volumeNamesOf(newest).filter((each) => each !== name) : []) {
    const sibling = record && volumeNamed(record, other, fleet);
    if (sibling && sibling.id !== id && sibling.node !== node) {
      throw new UserError(`${id} is on ${node}, and ${workload} has its volume ${sibling.id} on ${sibling.node}`);
    }
  }

  const former = volumeNamed(
    record ?? { ...volume, tenant: volume.tenant ?? "", name: workload, versions: [], pins: [] },
    name,
    fleet,
  );
  const aside = former && former.id !== id ? { ...former, name: "", orphaned: true } : undefined;
  if (aside) fleet.volumes.put(aside);
  const path = newest?.path ?? record?.path;
  const owner =
    record && path !== undefined
      ? { tenant: record.tenant, path, folder: folderOf(path), orphaned: false }
      : { orphaned: volume.folder !== undefined };
  fleet.volumes.put({ ...volume, workload, name, ...owner });
  // Their mounts were fixed when they were placed.
  for (const instance of record && former?.id !== id ? fleet.instancesOf(workload) : []) {
    const version = record && versionOf(record, instance.revision);
    if (instance.stop || !version || !volumeNamesOf(version).includes(name)) continue;
    loop.apply({ kind: "stop", instance: instance.id, reason: "Replaced" });
  }
  await loop.stored();
  return aside;
}
