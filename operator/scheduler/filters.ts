// The filters that decide whether a node can take an instance, and the message that says why no node can.
import { agentFeaturesFor } from "../../model/agent-features.ts";
import { type Feature, FEATURES } from "../../model/classes.ts";
import { needsFence } from "../../model/isolation-fields.ts";
import { volumeMbOf } from "../../model/quota.ts";
import type { WorkloadSpec } from "../../model/resources.ts";
import { count, either } from "../../model/text.ts";
import type { ClassOffer } from "../../proto/gen/paddock/v1/agent.ts";
import { profileSettingsFor, timeLimitOf, type Version, type WorkloadRecord } from "../store/records.ts";
import {
  askedPorts,
  choosePorts,
  isNodesOwn,
  isReserved,
  MAX_PLACED,
  memoryIn,
  portKeys,
  type Usage,
} from "./usage.ts";
import type { NodeView, WaitReason } from "./view.ts";
import { MAX_PLACED_VOLUMES } from "./volume-counts.ts";

/** In the order in which they are tried. A node that fails a later filter came closer to fitting. */
const FILTERS = [
  "volume",
  "class",
  "labels",
  "fault",
  "silent",
  "cordoned",
  "pressure",
  "agent",
  "feature",
  "fence",
  "volume_count",
  "volume_size",
  "disk",
  "node_port",
  "port",
  "auto_port",
  "instances",
  "memory",
  "cpu",
] as const;
type Filter = (typeof FILTERS)[number];

/** What an instance of a version asks of a node. */
export interface Requirements {
  spec: WorkloadSpec;
  /** Best first. */
  classes: readonly string[];
  /** The fixed host ports. */
  ports: readonly string[];
  autoPorts: boolean;
  features: readonly Feature[];
  agentFeatures: readonly string[];
  fence: boolean;
  /** The node that has its volumes. */
  volumeNode?: string;
  /** Only if some of its volumes do not exist yet. */
  takesNewVolumes?: (node: NodeView) => boolean;
  /** The sizes of its named volumes together. */
  volumeMb: number;
  selector: readonly (readonly [string, string])[];
}

export function requirementsOf({
  workload,
  classes,
  terms,
}: Pick<Version, "workload" | "classes" | "terms">): Requirements {
  const { spec } = workload;
  const limited = terms.max_run_seconds ? { ...spec, max_run_seconds: timeLimitOf({ workload, terms }) } : spec;
  return {
    spec,
    classes: classes.filter((name) => spec.runtime_class === undefined || name === spec.runtime_class),
    ports: portKeys(spec, askedPorts(spec)),
    autoPorts: askedPorts(spec).includes("auto"),
    features: featuresOf(spec),
    agentFeatures: agentFeaturesFor(limited, terms.network),
    fence: needsFence(terms.network),
    volumeMb: spec.volumes.length === 0 ? 0 : volumeMbOf(spec),
    selector: Object.entries(spec.node_selector),
  };
}

/** A cache, since they are needed for every instance of a workload, and versions never change in place. */
let lastRequirements: { version: Version; needs: Requirements } | undefined;

/** An older version, even after a rollback to it, must also meet the isolation that the newest one requires. */
export function requirementsIn(record: WorkloadRecord, version: Version): Requirements {
  if (version === record.versions[0]) {
    if (lastRequirements?.version !== version) lastRequirements = { version, needs: requirementsOf(version) };
    return lastRequirements.needs;
  }
  const classes = version.classes.filter((name) => record.versions[0]?.classes.includes(name));
  return requirementsOf({ workload: version.workload, classes, terms: profileSettingsFor(record, version) });
}

function featuresOf({ security, volumes }: WorkloadSpec): Feature[] {
  const asked: Record<Feature, boolean> = {
    host_network: security.host_network,
    privileged: security.privileged,
    host_path: volumes.some(({ host_path }) => host_path !== undefined),
    named_volume: volumes.some(({ name }) => name !== undefined),
  };
  return FEATURES.filter((feature) => asked[feature]);
}

/** On the node's own network there is nothing to fence. */
export function canFence(needs: Requirements, offer: ClassOffer | undefined): boolean {
  return offer?.fence === "external" || (offer?.fence === "nftables" && !needs.spec.security.host_network);
}

export function offerOf(node: NodeView, runtimeClass: string): ClassOffer | undefined {
  return node.info.classes.find(({ name }) => name === runtimeClass);
}

export function hasLabels(node: NodeView, needs: Requirements): boolean {
  return needs.selector.every(([key, value]) => node.info.labels[key] === value);
}

function missingAgentFeature(needs: Requirements, node: NodeView): string | undefined {
  return needs.agentFeatures.find((feature) => !node.info.features.includes(feature));
}

/** Why a node takes no new instance of a class, whatever the workload. */
export function whyUnschedulable(node: NodeView, offer: ClassOffer): Filter | undefined {
  if (offer.faultReason) return "fault";
  if (node.connected_at === undefined) return "silent";
  if (node.mode) return "cordoned";
  return node.info.pressure.length > 0 ? "pressure" : undefined;
}

export function failedFilter(
  needs: Requirements,
  node: NodeView,
  offer: ClassOffer | undefined,
  usage: Usage,
): Filter | undefined {
  if (needs.volumeNode !== undefined && needs.volumeNode !== node.name) return "volume";
  if (!offer) return "class";
  if (!hasLabels(node, needs)) return "labels";
  const closed = whyUnschedulable(node, offer);
  if (closed) return closed;
  if (missingAgentFeature(needs, node)) return "agent";
  if (needs.features.some((feature) => offer.lacks.includes(feature))) return "feature";
  if (needs.fence && !canFence(needs, offer)) return "fence";
  if (needs.takesNewVolumes?.(node) === false) return "volume_count";
  const space = needs.volumeMb > 0 ? node.info.volumeSpace : undefined;
  if (space?.fault) return "volume_size";
  // Whether volumes that exist can grow is for their node to find out.
  if (space && needs.volumeNode === undefined && needs.volumeMb > space.freeMb) return "disk";
  if (needs.ports.some((port) => isNodesOwn(node.info, port))) return "node_port";
  if (needs.ports.some((port) => usage.ports.has(port))) return "port";
  if (needs.autoPorts && !choosePorts(needs.spec, node.info, usage, 0)) return "auto_port";
  if (usage.instances >= MAX_PLACED) return "instances";
  if (usage.memory_mb + memoryIn(offer, needs.spec) > node.info.memoryMb) return "memory";
  if (usage.cpu_millicores + needs.spec.cpu_millicores > node.info.cpuMillicores) return "cpu";
  return undefined;
}

/** Names the workload that has a host port on a node, if one does. */
export type HolderOf = (node: string, port: string) => string | undefined;

/** "3 nodes: 2 do not offer edera-zone, 1 lacks 512 MiB" */
export function explainNoFit(
  needs: Requirements,
  nodes: readonly NodeView[],
  usageOf: (node: NodeView) => Usage,
  holderOf: HolderOf,
): WaitReason {
  if (nodes.length === 0)
    return { reason: "NoNodes", message: `no node has joined; it needs ${either(needs.classes)}` };

  const groups = new Map<string, { rank: number; nodes: number; phrase: Phrase }>();
  let sharedKernel: string | undefined;
  for (const node of nodes) {
    const usage = usageOf(node);
    let closest: { rank: number; offer?: ClassOffer } = { rank: 0 };
    for (const name of needs.classes) {
      const offer = offerOf(node, name);
      const found = failedFilter(needs, node, offer, usage);
      const rank = found ? FILTERS.indexOf(found) : 0;
      if (rank > closest.rank) closest = { rank, offer };
      if (found === "fault" && offer?.faultReason === "SharedKernel") {
        sharedKernel ??= `${node.name}: ${offer.faultMessage}`;
      }
    }
    const phrase = phraseFor(FILTERS[closest.rank] ?? "class", needs, node, closest.offer, usage, holderOf);
    groups.set(phrase[0], { rank: closest.rank, phrase, nodes: (groups.get(phrase[0])?.nodes ?? 0) + 1 });
  }

  const causes = [...groups.values()]
    .sort((a, b) => a.rank - b.rank)
    .map(({ nodes: n, phrase }) => `${n} ${phrase[n === 1 ? 0 : 1]}`);
  const message = `${count(nodes.length, "node")}: ${causes.join(", ")}`;
  const unfenced = [...groups.values()].some(({ rank }) => FILTERS[rank] === "fence");
  return sharedKernel === undefined
    ? { reason: unfenced ? "NoFence" : "Unschedulable", message }
    : { reason: "SharedKernel", message: `${message} (${sharedKernel})` };
}

/** The singular and the plural. */
type Phrase = [string, string];

function phraseFor(
  found: Filter,
  needs: Requirements,
  node: NodeView,
  offer: ClassOffer | undefined,
  usage: Usage,
  holderOf: HolderOf,
): Phrase {
  const say = (one: string, many: string, rest: string): Phrase => [`${one} ${rest}`, `${many} ${rest}`];
  if (found === "volume") return say("does", "do", `not have its volume, which is on ${needs.volumeNode}`);
  if (found === "class" || !offer) return say("does", "do", `not offer ${either(needs.classes)}`);
  switch (found) {
    case "labels":
      return say("does", "do", `not match ${needs.selector.map((pair) => pair.join("=")).join(",")}`);
    case "fault":
      return offer.faultReason === "SharedKernel"
        ? say("has", "have", `failed the kernel check for ${offer.name}`)
        : say("has", "have", `no working runtime for ${offer.name}`);
    case "silent":
      return say("is", "are", "unreachable");
    case "cordoned":
      return say("is", "are", "cordoned");
    case "pressure":
      return say("is", "are", `under ${node.info.pressure.join(" and ")} pressure`);
    case "auto_port":
      return say("has", "have", "no host port left to assign");
    case "instances":
      return say("has", "have", `${MAX_PLACED} instances already`);
    case "agent":
      return say("has", "have", `an agent that is too old for ${missingAgentFeature(needs, node)}`);
    case "feature":
      return say("has", "have", `no ${needs.features.find((each) => offer.lacks.includes(each))} in ${offer.name}`);
    case "fence": {
      const why = offer.fence ? "host_network cannot be fenced" : offer.fenceMessage;
      return say("cannot", "cannot", `fence its network in ${offer.name} (${why})`);
    }
    case "volume_count":
      return say("has", "have", `no room for more named volumes, of which a node takes ${MAX_PLACED_VOLUMES}`);
    case "volume_size":
      return say("cannot", "cannot", `limit a volume's size (${node.info.volumeSpace?.fault})`);
    case "disk":
      return say("lacks", "lack", `${needs.volumeMb} MiB of disk`);
    case "node_port": {
      const port = needs.ports.find((each) => isNodesOwn(node.info, each)) ?? "";
      return isReserved(node.info, port)
        ? say("reserves", "reserve", `host port ${port}`)
        : say("has", "have", `host port ${port} in use by a program of the node`);
    }
    case "port": {
      const port = needs.ports.find((each) => usage.ports.has(each)) ?? "";
      const holder = holderOf(node.name, port);
      return say("has", "have", `host port ${port} in use${holder ? ` by ${holder}` : ""}`);
    }
    case "memory":
      return say("lacks", "lack", `${memoryIn(offer, needs.spec)} MiB`);
    case "cpu":
      return say("lacks", "lack", `${needs.spec.cpu_millicores} millicores`);
  }
}
