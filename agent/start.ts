// Builds the agent's services and connects them. Only the objects of one instance or one session are made elsewhere.
import type { Registry } from "prom-client";
import { packagePath } from "../lib/package-path.ts";
import { AGENT_FEATURES } from "../model/agent-features.ts";
import { MAX_KEPT_OUTPUT_BYTES, MAX_RUN_OUTPUT_BYTES } from "../model/wire.ts";
import { RUNTIME_CLASSES, type RuntimeClass } from "../model/classes.ts";
import { UserError } from "../model/errors.ts";
import { type Log, silentLog } from "../model/log.ts";
import { NODE_NAME } from "../model/names.ts";
import { ImageLedger } from "./cri/image-ledger.ts";
import { Images } from "./cri/images.ts";
import type { Offer } from "./cri/offer.ts";
import { Runtime } from "./cri/runtime.ts";
import { capacityOf, readMachine, type Capacity } from "./host/capacity.ts";
import { Cgroups } from "./host/cgroups.ts";
import { RESOLV_CONFS, sandboxDns } from "./host/dns.ts";
import { checkExternalClasses, checkRuntimes, discoverRuntimes, KNOWN_SOCKETS } from "./host/runtimes.ts";
import type { ConfiguredClass, KnownSockets, RuntimeOption } from "./host/runtimes.ts";
import { UnenforcedLimits } from "./host/unenforced-limits.ts";
import { uptimeClock } from "./host/uptime.ts";
import { parseAddress } from "./link/address.ts";
import { startLink } from "./link/link.ts";
import type { Uptime } from "./reconciler/facts.ts";
import { Assessor, type AssessorDeps } from "./sandbox/isolation/assessor.ts";
import { KernelGuard } from "./sandbox/kernel/guard.ts";
import { DEFAULT_PROBE_IMAGE } from "./sandbox/kernel/probe.ts";
import { DEFAULT_CNI_CONFIG } from "./sandbox/mesh/cni-config.ts";
import { DEFAULT_MESH_PORT, Mesh } from "./sandbox/mesh/mesh.ts";
import { Names } from "./sandbox/names/names.ts";
import { Fences } from "./sandbox/network/fences.ts";
import { WriteBatcher } from "./sandbox/network/write-batcher.ts";
import { Resolver } from "./sandbox/resolver/resolver.ts";
import { HostPorts } from "./sandbox/network/host-ports.ts";
import { KeptOutput, MAX_KEPT_RUNS } from "./sandbox/storage/kept-output.ts";
import { LOG_LIMIT_BYTES } from "./sandbox/storage/logs.ts";
import { Volumes } from "./sandbox/storage/volumes.ts";
import { DataDir } from "./state/data-dir.ts";
import { ClassDiscovery, type ClassDiscoveryDeps } from "./worker/class-discovery.ts";
import { allRuntimesListed, type NodeContext } from "./worker/context.ts";
import { Housekeeping, HOUSEKEEPING_INTERVALS, type HousekeepingIntervals } from "./worker/housekeeping.ts";
import { InstanceRegistry } from "./worker/instance-registry.ts";
import { LocalNode, type LocalNodeDeps } from "./worker/local-node.ts";
import { type FixedInfo, nodeInfo } from "./worker/node-info.ts";
import { NodeReporter } from "./worker/node-reporter.ts";
import type { Node } from "./worker/node.ts";
import { RuntimeSync } from "./worker/runtime-sync.ts";

const SSH_PORT = 22;
const PORT_RANGE = { first: 20_000, last: 29_999 };

export interface NodeOptions {
  name: string;
  dataDir: string;
  version: string;
  /** Empty: whatever is found at `knownSockets`. */
  runtimes: RuntimeOption[];
  /** Not set: the built-in ones. */
  classes?: readonly RuntimeClass[];
  probeImage?: string;
  amIIsolatedImage?: string;
  /** Something else fences the sandboxes' networks: of all classes, or of these. */
  externalNetworkFence?: boolean | string[];
  /** Each as HOST:PORT. No fenced workload reaches them, though they may be public. */
  operators?: string[];
  labels: Record<string, string>;
  /** Not set: measured. */
  memoryMb?: number;
  cpuMillicores?: number;
  /** Not set: the address that the operator sees. */
  advertiseAddress?: string;
  /** The host ports that the operator may assign on request. */
  portRange?: { first: number; last: number };
  /** Ports and ranges that no workload gets. Not set: SSH's, and those of `operators`. */
  reservedPorts?: string[];
  /** Set if the node is to join the mesh. */
  mesh?: { port?: number; cniConfig?: string };
  log: Log;
  logLimitBytes?: number;
  runOutputLimitBytes?: number;
  housekeepingIntervals?: Partial<HousekeepingIntervals>;
  assessmentTiming?: AssessorDeps["timing"];
  /** Not set: the machine's own. */
  uptime?: () => Uptime;
  /** Not set: where Edera, containerd and CRI-O listen by default. */
  knownSockets?: KnownSockets;
  /** Not set: the host's resolv.conf, then those of its local stubs. */
  resolvConfs?: string[];
}

export interface AgentOptions extends NodeOptions {
  operators: string[];
  token?: string;
  /** Not set: the agent keeps no metrics. */
  registry?: Registry;
}

export interface Agent {
  /** Rejects with a UserError when joining is refused for good; resolves after `close()`. */
  done: Promise<void>;
  /** Containers keep running. */
  close(): Promise<void>;
}

/** Starts the node, and then its link to the operator. */
export async function startAgent(options: AgentOptions): Promise<Agent> {
  const { operators, token, name, dataDir, log, registry } = options;
  // The metrics library takes memory, so it is loaded only when it is used.
  const metrics = registry && (await import("./link/metrics.ts"));
  const node = await startNode(options);
  const link = startLink({ operators, token, name, dataDir, node, log });
  const close = async (): Promise<void> => {
    await link.close();
    await node.close();
  };
  try {
    if (registry) metrics?.addAgentMetrics(registry, node, link);
  } catch (error) {
    await close();
    throw error;
  }
  return { done: link.done, close };
}

/** Resolves once the node knows what is on its disk and in every runtime that answers. */
export async function startNode(options: NodeOptions): Promise<Node> {
  const { name, log } = options;
  if (!NODE_NAME.test(name)) {
    throw new UserError(
      `${JSON.stringify(name)} cannot name a node; use up to 64 lower-case letters, digits, "-" and "."`,
    );
  }
  checkExternalClasses(options.externalNetworkFence, options.classes);
  const given = options.runtimes.length > 0;
  const classes = checkRuntimes(
    given ? options.runtimes : await discoverRuntimes(options.knownSockets ?? KNOWN_SOCKETS, log, options.classes),
    options.classes,
  );
  const ports = options.portRange ?? PORT_RANGE;
  const fixedInfo: FixedInfo = {
    agentVersion: options.version,
    labels: options.labels,
    ...(await capacityFor(options, classes)),
    address: options.advertiseAddress ?? "",
    firstAutoPort: ports.first,
    lastAutoPort: ports.last,
    features: [...AGENT_FEATURES],
  };
  const node = buildNode(options, classes, fixedInfo, options.uptime ?? (await uptimeClock()));
  try {
    await node.open();
  } catch (error) {
    await node.close();
    throw error;
  }
  return node;
}

/** Some callbacks name objects that are made further down. None of them is called before `open`. */
function buildNode(
  options: NodeOptions,
  classes: ConfiguredClass[],
  fixedInfo: FixedInfo,
  uptime: () => Uptime,
): LocalNode {
  const { name, log, probeImage = DEFAULT_PROBE_IMAGE, amIIsolatedImage, advertiseAddress } = options;
  const operatorHosts = (options.operators ?? []).map((address) => parseAddress(address).host);
  const dataDir = new DataDir(options.dataDir);
  const ledger = new ImageLedger(dataDir.imagesFile, log);
  const offers = offersOf(classes, name, ledger, log);
  const publish = (): void => reporter.publishSoon();

  const guard = new KernelGuard({
    node: name,
    file: dataDir.kernelsFile,
    probeImage,
    offers,
    kernelsInUse: () => instances.all().flatMap((instance) => instance.kernelsInUse()),
    faultsChanged: publish,
    log,
  });
  const volumes = new Volumes({
    folder: dataDir.volumesFolder,
    inUse: (key) => instances.all().some((instance) => instance.usesVolume(key)),
    changed: publish,
    log,
  });
  const resolvConfs = options.resolvConfs ?? RESOLV_CONFS;
  const resolver = new Resolver({ node: name, program: packagePath("dist", "resolver.js"), resolvConfs, log });
  const batcher = new WriteBatcher(() => context.runtimes.map(({ starts }) => starts));
  const fences = new Fences({
    batcher,
    node: name,
    resolver,
    file: dataDir.fencesFile,
    external: options.externalNetworkFence ?? false,
    hostResolvers: () => sandboxDns(context.resolvConfs, silentLog)?.servers ?? [],
    reservedHosts: advertiseAddress ? [...operatorHosts, advertiseAddress] : operatorHosts,
    allRuntimesListed: () => allRuntimesListed(context),
    offersChanged: publish,
    log,
  });
  const runtimes = [...new Set([...offers.values()].map(({ runtime }) => runtime))];
  const { port = DEFAULT_MESH_PORT, cniConfig = DEFAULT_CNI_CONFIG } = options.mesh ?? {};
  const mesh =
    options.mesh &&
    new Mesh({ node: name, keyFile: dataDir.meshKeyFile, cniConfig, port, runtimes, changed: publish, log });
  const ownPorts = [SSH_PORT, ...(options.operators ?? []).map((address) => parseAddress(address).port)];
  const reserved = [...(options.reservedPorts ?? new Set(ownPorts.map(String))), ...(mesh ? [String(port)] : [])];
  const context: NodeContext = {
    node: name,
    offers,
    runtimes,
    dataDir,
    ledger,
    guard,
    volumes,
    fences,
    names: new Names({ node: name, file: dataDir.namesFile, resolver, mesh, batcher, log }),
    mesh,
    resolver,
    hostPorts: new HostPorts({ reserved, changed: publish, log }),
    cgroups: new Cgroups(name),
    unenforced: new UnenforcedLimits(publish, log),
    assessor: new Assessor({ probeImage, amIIsolatedImage, log, timing: options.assessmentTiming }),
    uptime,
    logLimitBytes: options.logLimitBytes ?? LOG_LIMIT_BYTES,
    runOutputLimitBytes: options.runOutputLimitBytes ?? MAX_RUN_OUTPUT_BYTES,
    keptOutput: new KeptOutput({ dataDir, limitBytes: MAX_KEPT_OUTPUT_BYTES, limitRuns: MAX_KEPT_RUNS, log }),
    probeImage,
    resolvConfs,
    log,
  };

  const housekeeping = new Housekeeping({
    context,
    instances: () => instances.all(),
    pressureChanged: publish,
    intervals: { ...HOUSEKEEPING_INTERVALS, ...options.housekeepingIntervals },
  });
  const reporter = new NodeReporter({
    info: () => nodeInfo(context, fixedInfo, housekeeping.pressure),
    instances: () => instances.all(),
    // An instance that changed may have freed a volume.
    onBatch: () => volumes.sweep(),
    log,
  });
  const instances: InstanceRegistry = new InstanceRegistry(context, reporter);
  const runtimeSync = new RuntimeSync({ context, instances, phase: () => node.phase, offersChanged: publish });
  const parts = { context, instances, reporter, runtimeSync, housekeeping };
  const discovery =
    options.runtimes.length > 0 ? undefined : new ClassDiscovery(discoveryDeps(options, parts, fixedInfo));
  const node: LocalNode = new LocalNode({ ...parts, discovery });
  return node;
}

function discoveryDeps(options: NodeOptions, parts: LocalNodeDeps, fixedInfo: FixedInfo): ClassDiscoveryDeps {
  const { context, instances, runtimeSync, housekeeping } = parts;
  const { node, ledger, offers, log } = context;
  return {
    context,
    sockets: options.knownSockets ?? KNOWN_SOCKETS,
    classes: options.classes ?? RUNTIME_CLASSES,
    classesInUse: () => instances.all().map((instance) => instance.report().runtimeClass),
    async addRuntime(socket) {
      const runtime = new Runtime(socket, node, log);
      context.runtimes.push(runtime);
      housekeeping.addRuntime(runtime);
      await runtime.watch(runtimeSync);
      return runtime;
    },
    async addOffer(configured, runtime) {
      const { runtimeClass, handler } = configured;
      // Zones have memory that the agent's own kernel does not see.
      if (runtimeClass.servedBy === "edera") Object.assign(fixedInfo, await capacityFor(options, [configured]));
      const images = new Images(runtime, handler, ledger, log);
      offers.set(runtimeClass.name, { runtimeClass, runtime, handler, images });
      runtimeSync.availabilityChanged(runtime);
    },
  };
}

async function capacityFor(
  { memoryMb, cpuMillicores, log }: NodeOptions,
  classes: ConfiguredClass[],
): Promise<Capacity> {
  if (memoryMb !== undefined && cpuMillicores !== undefined) return { memoryMb, cpuMillicores };
  const offersZones = classes.some(({ runtimeClass }) => runtimeClass.servedBy === "edera");
  const measured = capacityOf(await readMachine(offersZones), log);
  return { memoryMb: memoryMb ?? measured.memoryMb, cpuMillicores: cpuMillicores ?? measured.cpuMillicores };
}

function offersOf(classes: ConfiguredClass[], node: string, ledger: ImageLedger, log: Log): Map<string, Offer> {
  const runtimes = new Map<string, Runtime>();
  const offers = new Map<string, Offer>();
  for (const { runtimeClass, socket, handler } of classes) {
    const runtime = runtimes.get(socket) ?? new Runtime(socket, node, log);
    runtimes.set(socket, runtime);
    offers.set(runtimeClass.name, {
      runtimeClass,
      runtime,
      handler,
      images: new Images(runtime, handler, ledger, log),
    });
  }
  return offers;
}
