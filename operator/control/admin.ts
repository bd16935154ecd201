// What an administrator may do to the fleet besides committing. Each resolves once it is stored.
import { UserError } from "../../model/errors.ts";
import { isTemplate } from "../../model/run-fields.ts";
import type { VolumeStatus } from "../../model/status.ts";
import { count } from "../../model/text.ts";
import { hasBegun } from "../store/run-records.ts";
import type { Core } from "./core.ts";
import type { ReadableFleet } from "../fleet/readable.ts";
import {
  desiredRevision,
  failureOf,
  isFinished,
  isReady,
  type NodeRecord,
  volumeNameOf,
  volumeNamesOf,
  type VolumeRecord,
  type WorkloadRecord,
} from "../store/records.ts";

type AdminDeps = Pick<Core, "fleet" | "loop" | "commits">;

/** Lets a failed rollout be tried again, or runs a failed job again. With `pull`, its tags are resolved again. */
export function retry({ fleet, loop }: AdminDeps, record: WorkloadRecord, { pull = false } = {}): Promise<void> {
  const [newest] = record.versions;
  if (newest && isTemplate(newest.workload.spec)) return repullTemplate({ fleet, loop }, record, newest.revision, pull);
  const failure = failureOf(record);
  const instances = fleet.instancesOf(record.name).filter(({ stop }) => !stop);
  const failed = new Set(
    instances.filter(
      ({ report, revision }) => report?.state === "Failed" || (revision === failure?.revision && !report?.ready),
    ),
  );
  const revision = pull ? record.versions[0]?.revision : undefined;
  const own = instances.filter((each) => desiredRevision(each) === revision);
  const isDown = revision !== undefined && !own.some((each) => isReady(each) || each.report?.state === "Succeeded");
  if (!failure && failed.size === 0 && !isDown) {
    const hint = pull ? "; to give it another image, commit a new tag or digest" : "";
    throw new UserError(`${record.name} has no failed rollout or job to retry${hint}`);
  }

  // All the instances of a revision run one digest.
  for (const instance of own) if (instance.report?.state !== "Succeeded") failed.add(instance);
  for (const { id } of failed) loop.apply({ kind: "stop", instance: id, reason: "Replaced" });
  const pins = record.pins.filter((pin) => pin.revision !== revision);
  fleet.putWorkload({ ...record, failure: undefined, ...(revision && { pins, repull: revision }) });
  return loop.stored();
}

/** A run is never tried again, but the runs to come may need the image that the tag has now. */
function repullTemplate(
  { fleet, loop }: Pick<AdminDeps, "fleet" | "loop">,
  record: WorkloadRecord,
  revision: string,
  pull: boolean,
): Promise<void> {
  const { name } = record;
  if (!pull)
    throw new UserError(
      `${name} is a template; run it again with "paddock run ${name}", or resolve its tag again with --pull`,
    );
  const own = fleet.instancesOf(name).filter((each) => each.revision === revision && !each.stop);
  // All the instances of a revision run one digest.
  if (own.some((each) => each.run !== undefined && hasBegun(each)))
    throw new UserError(`${name} has runs under way; wait for them, or commit a new tag or digest`);
  for (const { id } of own) loop.apply({ kind: "stop", instance: id, reason: "TemplateChanged" });
  fleet.putWorkload({ ...record, pins: record.pins.filter((pin) => pin.revision !== revision), repull: revision });
  return loop.stored();
}

export function setNodeMode({ fleet, loop }: AdminDeps, node: NodeRecord, mode: NodeRecord["mode"]): Promise<void> {
  fleet.putNode({ ...node, mode });
  return loop.stored();
}

export async function removeNode(
  deps: AdminDeps & Pick<Core, "dispatch">,
  name: string,
  force: boolean,
): Promise<void> {
  const { fleet, loop, dispatch } = deps;
  const { length } = fleet.instancesOn(name).filter((instance) => !isFinished(instance));
  const volumes = [...fleet.volumes.all.values()].filter(({ node }) => node === name).map(({ id }) => id);
  if (!force && (length > 0 || volumes.length > 0)) {
    const has = length > 0 ? `${count(length, "instance")}; drain it first` : `the volumes ${volumes.join(", ")}`;
    throw new UserError(`${name} still has ${has}. With --force, Paddock forgets it, and stops nothing on it`);
  }
  await dispatch.removeNode(name);
  fleet.deleteNode(name);
  return loop.stored();
}

export function volumeStatus(fleet: ReadableFleet, volume: VolumeRecord): VolumeStatus {
  const { id, node, workload, orphaned, deleting } = volume;
  const name = volumeNameOf(volume);
  const mounted =
    !orphaned && fleet.workloads.get(workload)?.versions.some((version) => volumeNamesOf(version).includes(name));
  const inUse = mounted && fleet.instancesOf(workload).some((instance) => !isFinished(instance));
  const owner = { mounted_as: name === "" ? null : `${workload}/${name}`, tenant: volume.tenant ?? null };
  return { id, ...owner, node, state: deleting ? "Deleting" : inUse ? "InUse" : "Unused" };
}

export function deleteVolume({ fleet, loop }: AdminDeps, volume: VolumeRecord): Promise<void> {
  if (volumeStatus(fleet, volume).state === "InUse") {
    throw new UserError(`${volume.id} is in use; remove it from ${volume.workload}, or set replicas to 0, and commit`);
  }
  if (fleet.nodes.get(volume.node)?.info.volumes.includes(volume.id)) fleet.volumes.put({ ...volume, deleting: true });
  else fleet.volumes.delete(volume);
  return loop.stored();
}
