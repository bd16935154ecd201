import type { RunsView, TurnsView, VolumesView } from "../scheduler/view.ts";
import type { Fleet } from "./fleet.ts";

/**
 * What status and the API may read of the fleet. A tenant's token gets a view of this type, so a member that is added
 * here does not compile until `tenantFleet` says what a tenant sees of it.
 */
export type ReadableFleet = Pick<
  Fleet,
  | "workloads"
  | "instances"
  | "nodes"
  | "stopping"
  | "quotas"
  | "instancesOf"
  | "instancesOn"
  | "workloadsUnder"
  | "waitOf"
  | "roomKeptFor"
  | "secretError"
  | "ranges"
> & {
  addresses: Pick<Fleet["addresses"], "of">;
  aliases: Pick<Fleet["aliases"], "holderOf">;
  volumes: VolumesView;
  strays: Pick<Fleet["strays"], "of" | "on">;
  turns: TurnsView;
  runs: RunsView & Pick<Fleet["runs"], "all" | "lastEndedOf">;
};
