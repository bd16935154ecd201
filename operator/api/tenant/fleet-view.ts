// The fleet as one tenant's token sees it. What derives status from a fleet needs no knowledge of tenants.
import { REASONS, isReason } from "../../../model/reasons.ts";
import type { Tenants } from "../../../model/tenants.ts";
import type { ReadableFleet } from "../../fleet/readable.ts";
import { NO_USAGE, withDemand } from "../../scheduler/usage.ts";
import type { NodeView, WaitReason } from "../../scheduler/view.ts";
import { type InstanceRecord, isFinished, type WorkloadRecord } from "../../store/records.ts";
import type { RunRecord } from "../../store/run-records.ts";

/** It is live: a stream that holds it loses sight of a name the moment that name changes owner. */
export function tenantFleet(fleet: ReadableFleet, tenant: string, tenants: () => Tenants): ReadableFleet {
  const owns = (name: string): boolean => fleet.workloads.get(name)?.tenant === tenant;
  const ownsInstance = ({ workload, former_tenant }: InstanceRecord): boolean =>
    former_tenant === undefined ? owns(workload) : former_tenant === tenant;
  const ownRun = (run: RunRecord | undefined): RunRecord | undefined => (run?.tenant === tenant ? run : undefined);
  const instancesOn = (node: string): InstanceRecord[] => fleet.instancesOn(node).filter(ownsInstance);

  function workload(record: WorkloadRecord): WorkloadRecord | undefined {
    const { obstacle } = record;
    if (record.tenant !== tenant) return undefined;
    if (!obstacle) return record;
    return { ...record, obstacle: { ...obstacle, message: withoutOthersFiles(obstacle.message, tenant, tenants()) } };
  }

  /** A fault's own message may name the sandbox that showed it. */
  function node(view: NodeView): NodeView {
    const usage = instancesOn(view.name).reduce(
      (sum, each) => (isFinished(each) ? sum : withDemand(sum, each.demand, 1)),
      NO_USAGE,
    );
    const classes = view.info.classes.map((offer) =>
      isReason(offer.faultReason) ? { ...offer, faultMessage: REASONS[offer.faultReason] } : offer,
    );
    return { ...view, usage, info: { ...view.info, classes, volumes: [] } };
  }

  function wait(reason: WaitReason): WaitReason {
    if (reason.on !== undefined && !owns(reason.on))
      return { ...reason, message: `it waits for ${reason.on}, which is not up` };
    if (reason.reason === "SharedKernel") return { ...reason, message: REASONS.SharedKernel };
    const holder = /(?<=host port \S+ in use) by (?!a program )([a-z0-9-]+)/g;
    return { ...reason, message: reason.message.replace(holder, (all, name: string) => (owns(name) ? all : "")) };
  }

  return {
    workloads: mapView(() => fleet.workloads, workload),
    instances: mapView(
      () => fleet.instances,
      (each) => (ownsInstance(each) ? each : undefined),
    ),
    nodes: mapView(() => fleet.nodes, node),
    volumes: {
      all: mapView(
        () => fleet.volumes.all,
        (each) => (each.tenant === tenant ? each : undefined),
      ),
      of: (name) => fleet.volumes.of(name).filter((each) => each.tenant === tenant),
    },
    quotas: mapView(
      () => fleet.quotas,
      (quota, profile) => (profile === tenant ? quota : undefined),
    ),
    get stopping() {
      return fleet.stopping.filter(ownsInstance);
    },
    instancesOf: (name) => (owns(name) ? fleet.instancesOf(name).filter(ownsInstance) : []),
    instancesOn,
    workloadsUnder: (profile) => fleet.workloadsUnder(profile).filter((each) => each.tenant === tenant),
    // Nobody knows whose a stray is.
    strays: { of: () => [], on: () => [] },
    waitOf(name) {
      const reason = owns(name) ? fleet.waitOf(name) : undefined;
      return reason && wait(reason);
    },
    roomKeptFor: (name) => (owns(name) ? fleet.roomKeptFor(name) : []),
    // The count of turns would tell how much the others have placed.
    turns: { lastOfTenant: () => 0, lastOfTemplate: () => 0 },
    runs: {
      all: mapView(() => fleet.runs.all, ownRun),
      queuedOf: (name) => (owns(name) ? fleet.runs.queuedOf(name) : []),
      queueLengthOf: (name) => (owns(name) ? fleet.runs.queueLengthOf(name) : 0),
      placedOf: (name) => (owns(name) ? fleet.runs.placedOf(name) : []),
      lastEndedOf: (name) => ownRun(fleet.runs.lastEndedOf(name)),
      parametersOf: (run, version, now) => fleet.runs.parametersOf(run, version, now),
      unclaimed: () => [...fleet.runs.unclaimed()].filter(ownsInstance),
    },
    ranges: fleet.ranges,
    addresses: { of: (name) => (owns(name) ? fleet.addresses.of(name) : undefined) },
    aliases: {
      holderOf(profile, alias) {
        const name = fleet.aliases.holderOf(profile, alias);
        return name !== undefined && owns(name) ? name : undefined;
      },
    },
    secretError: (version) => fleet.secretError(version),
  };
}

/** A message on a name that two files claim names both. */
export function withoutOthersFiles(text: string, tenant: string, tenants: Tenants): string {
  return text
    .replace(/\bworkloads\/[^\n"]*?\.(?:ya?ml|json)\b(?::\d+)*/g, (place) =>
      tenants.of(place.replace(/(:\d+)+$/, "")) === tenant ? place : "a file of another tenant",
    )
    .replace(/the tenant "([^"]+)"/g, (all, name: string) => (name === tenant ? all : "another tenant"));
}

/** Leaves out the values for which `see` gives nothing. `get` and `has` cost no more than the source's. */
function mapView<T>(
  source: () => ReadonlyMap<string, T>,
  see: (value: T, key: string) => T | undefined,
): ReadonlyMap<string, T> {
  function get(key: string): T | undefined {
    const value = source().get(key);
    return value === undefined ? undefined : see(value, key);
  }
  function copy(): Map<string, T> {
    const seen = new Map<string, T>();
    for (const [key, value] of source()) {
      const shown = see(value, key);
      if (shown !== undefined) seen.set(key, shown);
    }
    return seen;
  }
  return {
    get,
    has: (key) => get(key) !== undefined,
    get size() {
      return copy().size;
    },
    keys: () => copy().keys(),
    values: () => copy().values(),
    entries: () => copy().entries(),
    forEach: (each) => copy().forEach(each),
    [Symbol.iterator]: () => copy().entries(),
  };
}
