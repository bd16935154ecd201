import { type InstanceRecord, isFinished, type WorkloadRecord } from "../../store/records.ts";
import type { FleetView } from "../view.ts";

/** The instances that count against `max_concurrent`. A run that was cancelled counts until its container has stopped. */
export function activeRuns({ name }: WorkloadRecord, fleet: FleetView): InstanceRecord[] {
  return fleet
    .instancesOf(name)
    .filter((each) => each.run !== undefined && !isFinished(each) && !fleet.nodes.get(each.node)?.lost);
}
