// Brings a workload's instances to the number and the revision that it asks for.
import {
  desiredRevision,
  type InstanceRecord,
  isFinished,
  isJob,
  isReady,
  isRunning,
  pinOf,
  versionOf,
  volumeIdsOf,
} from "../store/records.ts";
import { requirementsIn, offerOf } from "./filters.ts";
import { checkGates } from "./gates.ts";
import { presumedStoppedAt } from "./lost.ts";
import { isTradeOff, nameOfHolder, portHolders, tradedPorts, tradeWait, waitFor } from "./port-swaps.ts";
import { failedInTheWay, roomForRollback } from "./rollback-room.ts";
import { retireOrStop, splitCurrent, splitOutdated } from "./surplus.ts";
import { isSteady, soonest, steadyAt, type SchedulingContext } from "./context.ts";
import type { Placing } from "./turns.ts";
import { demandIn } from "./usage.ts";
import type { SchedulerAction, WaitReason, WorkloadSchedule } from "./view.ts";
import { claimVolumes, volumeNeedsOf } from "./volumes.ts";

/** The share of a workload's replicas that is replaced at a time, and at least one. */
const BATCH_SHARE = 0.25;

export function* reconcileReplicas(context: SchedulingContext): Placing<WorkloadSchedule> {
  const { target, now } = context;
  const { kept: current, surplus } = splitCurrent(context);
  const { kept: outdated, surplus: replaced } = splitOutdated(context, current);
  const actions = [
    ...surplus.map((instance) => retireOrStop(instance, "ScaledDown", context)),
    ...replaced.map((instance) => retireOrStop(instance, "Replaced", context)),
  ];
  const wake = soonest(
    current.map((instance) => steadyAt(instance, context)),
    now,
  );

  const missing = current.length < target.workload.spec.replicas;
  const starts = missing || current.some(({ held }) => held);
  const wait = starts ? checkGates(context) : undefined;
  if (!starts || wait) return { actions, wait, wake };

  const filled: WorkloadSchedule = missing ? yield* addInstances(context, current, outdated) : { actions: [] };
  const swaps = advanceSwaps(context, current, outdated);
  return {
    actions: [...actions, ...swaps.actions, ...filled.actions],
    wait: swaps.wait ?? filled.wait,
    deferred: filled.deferred,
    wake,
  };
}

/** The instances that may be running. A lost one with a lease counts until the lease is over and its stop is recorded. */
function possiblyRunning({ record, fleet, now }: SchedulingContext): InstanceRecord[] {
  return fleet.instancesOf(record.name).filter((each) => {
    const presumedStopped = presumedStoppedAt(each, fleet) <= now && (each.stop !== undefined || !each.lease);
    return !each.held && !isFinished(each) && !presumedStopped;
  });
}

/** A swap has three steps: the waiting instance pulls its image, the old one stops, and the waiting one is released. */
function advanceSwaps(
  context: SchedulingContext,
  current: readonly InstanceRecord[],
  outdated: readonly InstanceRecord[],
): WorkloadSchedule {
  const { fleet } = context;
  const present = new Set(possiblyRunning(context).map(({ id }) => id));
  const { singleton } = context.target.workload.spec;
  const wantedAgain = new Set(current.map(({ id }) => id));
  const serving = new Map(outdated.map((instance) => [instance.id, instance]));
  // More may be held than one batch, if the replicas were lowered after they were placed.
  const underWay = current.filter((each) => each.replaces && !serving.has(each.replaces) && !isReady(each));
  let budget = Math.ceil(context.target.workload.spec.replicas * BATCH_SHARE) - underWay.length;
  let wait: WaitReason | undefined;
  const actions = current.flatMap((instance): SchedulerAction[] => {
    const { id, held, replaces = "", report, node, demand } = instance;
    // On a lost node the old instance is only presumed stopped, and may come back with the node.
    if (!held || context.fleet.nodes.get(node)?.lost) return [];
    if (isTradeOff(instance, fleet)) return [{ kind: "stop", instance: id, reason: "Replaced" }];
    const [holder] = portHolders(instance, demand.ports, fleet);
    if (!present.has(replaces)) {
      if (holder) wait ??= waitFor(holder, instance, fleet);
      return holder || (singleton && present.size > 0) ? [] : [{ kind: "release", instance: id }];
    }
    if (wantedAgain.has(replaces)) return [{ kind: "stop", instance: id, reason: "Replaced" }];
    const old = serving.get(replaces);
    const prepared = report?.reason === "Prepared" && context.fleet.nodes.get(node)?.connected_at !== undefined;
    if (!old || !prepared) return [];
    const partner = holder && tradeWait(old, fleet);
    wait ??= partner;
    return partner || (isReady(old) && !isJob(context.target) && budget-- <= 0)
      ? []
      : [retireOrStop(old, "Replaced", context)];
  });
  return { actions, wait };
}

function* addInstances(
  context: SchedulingContext,
  current: readonly InstanceRecord[],
  outdated: readonly InstanceRecord[],
): Placing<WorkloadSchedule> {
  const { record, target, fleet, placer, ledger, allowance } = context;
  const { replicas, singleton } = target.workload.spec;
  const needs = { ...requirementsIn(record, target), ...volumeNeedsOf(context) };
  const siblings = new Map<string, number>();
  for (const { node } of current) siblings.set(node, (siblings.get(node) ?? 0) + 1);
  // Two revisions of a job would do its work twice at once, and two on one volume would corrupt it.
  const exclusive = singleton || isJob(target) || volumeIdsOf(target).length > 0;
  // For the same reason, the next must not start beside one that is still leaving.
  const staying = new Set([...current, ...outdated]);
  const leaving = exclusive ? possiblyRunning(context).filter((instance) => !staying.has(instance)) : [];

  const actions: SchedulerAction[] = [];
  const kept = fleet.roomKeptFor(record.name);
  let [stuck, deferred] = [false, false];
  let overQuota: WaitReason | undefined;
  function* place(replacing: InstanceRecord | undefined): Placing<boolean> {
    deferred ||= allowance.left <= 0;
    if (!deferred)
      actions.push(...placer.using(kept, () => context.warm.giveWay(context, { needs, siblings, replacing })));
    // Where the quota has no room for both, the old instance stops first, as it does on a full node.
    const notBeside = ledger.refusal(record, target);
    const refusal = notBeside && replacing ? ledger.refusal(record, target, replacing) : notBeside;
    overQuota ??= refusal;
    if (deferred || refusal) return false;
    const traded = replacing && needs.ports.length > 0 ? tradedPorts(replacing, fleet) : undefined;
    const own = replacing && roomForRollback(record, replacing, kept, actions);
    const found = placer.using(kept, () => placer.place({ needs, siblings, replacing, traded, own }));
    stuck ||= !found;
    if (!found) return false;
    const { swap, ...placement } = found;
    siblings.set(placement.node, (siblings.get(placement.node) ?? 0) + 1);
    const held = swap || exclusive || notBeside !== undefined;
    const replacement = replacing && { replaces: replacing.id, held };
    ledger.add(record, target, held ? replacing : undefined);
    const { claims, ...volumes } = claimVolumes(context, placement.node);
    actions.push({ kind: "place", workload: record.name, ...placement, ...replacement, ...volumes }, ...claims);
    allowance.left--;
    yield;
    return true;
  }
  const resize = (old: InstanceRecord): boolean => {
    const action = placer.using(kept, () => resizeOf(old, context));
    if (action) actions.push(action);
    return action !== undefined;
  };

  const unsteady = current.filter((instance) => !isSteady(instance, context));
  const claimed = new Set(unsteady.map(({ replaces }) => replaces));
  const missing = replicas - current.length;
  const toReplace = outdated
    .filter(({ id }) => !claimed.has(id))
    .toReversed()
    .slice(0, missing);
  const toFollow = leaving.filter(({ id }) => !claimed.has(id));
  for (
    let added = toReplace.length;
    added < missing && (yield* place(toFollow.pop() ?? (singleton ? leaving[0] : undefined)));
    added++
  );

  // Instances that are not steady yet use up the budget, so a revision that never comes up replaces no more.
  // So does one that was lost with its node before it was ready, until another has taken its place.
  const lostUnready = context.classified.lost.filter(
    (each) => desiredRevision(each) === target.revision && !isReady(each),
  );
  let budget =
    Math.ceil(replicas * BATCH_SHARE) - unsteady.length - Math.min(lostUnready.length, missing - toReplace.length);
  // One of this revision that is down counts too, even if it is outdated by its node and can go to no other.
  const isDown = (old: InstanceRecord): boolean => old.revision === target.revision && !isReady(old);
  for (const old of toReplace) if (budget > 0 && (resize(old) || (yield* place(old)) || isDown(old))) budget--;
  const isBlocked = (stuck || overQuota) && actions.length === 0 && unsteady.length === 0;
  const inTheWay = isBlocked ? failedInTheWay(record, outdated, context.classified.stopping) : undefined;
  if (inTheWay) actions.push({ kind: "stop", instance: inTheWay.id, reason: "Replaced" });

  const holderOf = (node: string, port: string): string | undefined => {
    const [holder] = portHolders({ node, workload: record.name }, [port], fleet);
    return holder && nameOfHolder(holder, record.name, fleet);
  };
  const noRoom = stuck ? placer.using(kept, () => placer.explain(needs, holderOf)) : undefined;
  return { actions, wait: overQuota ?? noRoom, deferred };
}

function resizeOf(
  old: InstanceRecord,
  { record, target, classified, fleet, placer, ledger }: SchedulingContext,
): SchedulerAction | undefined {
  const node = fleet.nodes.get(old.node);
  const offer = node && offerOf(node, old.runtime_class);
  if (!node || !offer?.supportsResize || node.connected_at === undefined || !classified.inPlace.has(old))
    return undefined;
  if (versionOf(record, old.revision)?.shape !== target.shape) return undefined;
  if (!isRunning(old) || old.report?.refusedRevision === target.revision) return undefined;
  // A resize cannot change the image, and the size is unknown until an earlier resize has been answered.
  const pinned = pinOf(record, target.revision);
  if (old.resize || record.repull === target.revision || (pinned && pinned !== pinOf(record, old.revision)))
    return undefined;
  const demand = demandIn(offer, target.workload.spec, old.host_ports);
  if (ledger.refusal(record, target, old) || !placer.grow(node, old.demand, demand)) return undefined;
  ledger.add(record, target, old);
  return { kind: "resize", instance: old.id, revision: target.revision, demand };
}
