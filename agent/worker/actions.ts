import { posix } from "node:path";
import { messageOf } from "../../model/errors.ts";
import type { Assignment } from "../../proto/gen/paddock/v1/agent.ts";
import type { ContainerConfig, Mount, PodSandboxConfig } from "../../proto/gen/runtime/v1/cri.ts";
import { ignoreNotFound } from "../cri/client.ts";
import { containerConfig, imageOf, sandboxConfig, specOf } from "../cri/configs.ts";
import { imageConfigOf, imageUidOf } from "../cri/image-config.ts";
import { instanceLabels } from "../cri/labels.ts";
import type { ContainerName, Created } from "../cri/observe.ts";
import { type Offer, usesSystemd } from "../cri/offer.ts";
import type { CgroupTarget } from "../host/cgroups.ts";
import { sandboxDns } from "../host/dns.ts";
import { probeQuickly } from "../sandbox/kernel/probe.ts";
import type { Action, InstanceRecord } from "../reconciler/facts.ts";
import { afterResizeRefused, afterResize } from "../reconciler/orders.ts";
import { resizeContainer } from "../cri/resize.ts";
import { hostsMount } from "../sandbox/names/hosts-file.ts";
import { hasMounts, keptMounts, makeMounts, provideSizedVolumes } from "../sandbox/storage/mounts.ts";
import { measuredContainer, shrinkEtcFiles } from "../sandbox/storage/scratch-mounts.ts";
import { type NodeContext, offerFor } from "./context.ts";
import { startContainer, type StartTarget } from "./start-container.ts";

/** The instance that an action is taken for. */
export interface ActionTarget extends StartTarget {
  /** Of its present sandbox. Empty if it has none. */
  address(): string;
  /** As `shouldRun`, whether or not its fence stands yet. */
  shouldPrepare(): boolean;
  /** Its container may be created now, and started once `joined` resolves. */
  isJoining: () => boolean;
  joined(): Promise<void>;
  noteCreated(containerId: string, sandboxId: string, config: ContainerConfig): void;
  /** Aborts when the operator says that policy forbids the instance. */
  denial: AbortSignal;
  /** Resolves with whether its network has been cut. */
  cutOff(): Promise<boolean>;
  /** Removes the instance's secret values from text that a runtime, a registry or a container wrote. */
  scrub: (text: string) => string;
  /** Takes effect at once, and resolves when the disk has been tried. */
  updateRecord(change: Partial<InstanceRecord>): Promise<void>;
}

export type RuntimeAction = Exclude<
  Action,
  { kind: "wait" | "remember" | "pullImage" | "removeProbes" | "assess" | "forget" }
>;
type ActionOf<Kind> = Extract<Action, { kind: Kind }>;

/** Returns the sandbox or container that it created, if it changed nothing else. */
export async function performAction(
  context: NodeContext,
  instance: ActionTarget,
  action: RuntimeAction,
): Promise<Created | undefined> {
  const { cri, starts } = instance.runtime;
  switch (action.kind) {
    case "runSandbox":
      return queueStart(instance, () => runSandbox(context, action));
    case "runContainer":
      return runContainer(context, instance, action);
    case "checkKernel":
      return starts.run(async () => (instance.shouldPrepare() ? checkKernel(context, instance, action) : undefined));
    case "startContainer":
      await queueStart(instance, () => startContainer(context, instance, action.containerId, action.isInitStep));
      break;
    case "resizeContainer":
      await resize(context, instance, action);
      break;
    case "stopContainer":
      await stopContainer(instance, action);
      break;
    case "removeContainer":
      await freeEtcFiles(context, instance, action.containerId);
      await cri.removeContainer(action.containerId);
      break;
    case "removeSandbox":
      await cri.destroySandbox(action.sandboxId);
      break;
  }
  return undefined;
}

function queueStart<T>(instance: ActionTarget, task: () => Promise<T>): Promise<T | undefined> {
  return instance.runtime.starts.run(async () => (instance.shouldRun() ? task() : undefined));
}

async function freeEtcFiles({ log }: NodeContext, instance: ActionTarget, containerId: string): Promise<void> {
  const { lastExit, assignment } = instance.record();
  if (!lastExit) return;
  const wroteTooMuch = lastExit.containerId === containerId && lastExit.reason === "DiskLimitExceeded";
  await shrinkEtcFiles(instance.runtime.cri, measuredContainer(containerId, assignment), wroteTooMuch)
    .catch(ignoreNotFound)
    .catch((error: unknown) =>
      log.warn({ instance: instance.id, error: messageOf(error) }, "cannot free its files in /etc"),
    );
}

async function stopContainer(instance: ActionTarget, action: ActionOf<"stopContainer">): Promise<void> {
  const { denied } = instance.record();
  // A denied container gets time to end only where it can reach nobody meanwhile.
  const seconds = denied && !(await instance.cutOff()) ? 0 : action.graceSeconds;
  // A denial calls off a stop that is under way, and the next step is a quicker one.
  const signal = denied ? undefined : instance.denial;
  await instance.runtime.cri
    .call("stopContainer", { containerId: action.containerId, timeout: BigInt(seconds) }, seconds, signal)
    .catch((error: unknown) => (signal?.aborted ? undefined : ignoreNotFound(error)));
}

async function runSandbox(context: NodeContext, { assignment, attempt }: ActionOf<"runSandbox">): Promise<Created> {
  const { runtime, handler } = offerFor(context, assignment);
  const config = sandboxConfigOf(context, assignment, attempt);
  // On the host's network, the host's own resolv.conf works as it is.
  if (!specOf(assignment).security?.hostNetwork) {
    config.dnsConfig =
      (await context.fences.prepareSandbox(assignment.instanceId, assignment.runtimeClass)) ??
      sandboxDns(context.resolvConfs, context.log);
  }
  // CRI-O binds host ports itself in some releases, and fails if it cannot.
  const bindsPorts = runtime.settings?.description.startsWith("cri-o");
  await context.hostPorts.claim(assignment.instanceId, specOf(assignment), bindsPorts);
  const { podSandboxId } = await context.names.creatingSandbox(() =>
    runtime.cri.call("runPodSandbox", { config, runtimeHandler: handler }),
  );
  await context.hostPorts.forgetFlows(assignment.instanceId);
  return { sandbox: { id: podSandboxId, labels: config.labels } };
}

async function checkKernel(
  context: NodeContext,
  instance: ActionTarget,
  action: ActionOf<"checkKernel">,
): Promise<Created | undefined> {
  const { assignment, attempt, sandboxId } = action;
  const offer = offerFor(context, assignment);
  const sandbox = sandboxConfigOf(context, assignment, attempt);
  const { reading, leftover } = await probeQuickly(offer, context.probeImage, sandboxId, sandbox);
  const refusal = await context.guard.verify(offer, sandboxId, reading, (refused) => {
    const kernel = { bootId: reading.bootId, release: reading.release, checkedAt: new Date().toISOString() };
    // The disk is not waited for: the container carries the evidence, and a sandbox with neither is checked again.
    if (!refused) void instance.updateRecord({ passed: { sandboxId, kernel } });
    return refused;
  });
  if (!refusal) return leftover;

  // If this fails, the reconciler removes it: the refusal must be reported either way.
  await offer.runtime.cri.destroySandbox(sandboxId).catch(() => {});
  // No `await` between these two, so that the operator learns of both in one update.
  const message = context.guard.recordFault(offer, refusal);
  await instance.updateRecord({ outcome: { state: "Pending", reason: "SharedKernel", message } });
  return undefined;
}

/** Every wait comes outside its turn in the queue of starts, so that no other instance waits with it. */
async function runContainer(
  context: NodeContext,
  instance: ActionTarget,
  action: ActionOf<"runContainer">,
): Promise<Created | undefined> {
  const { assignment, step } = action;
  const create = (): Promise<ContainerName> => createContainer(context, instance, action);
  const start = async (container: ContainerName): Promise<Created> => {
    await startContainer(context, instance, container.id, step < specOf(assignment).init.length);
    return { container };
  };
  // A change of size copies the volume.
  await provideSizedVolumes(context.volumes, assignment);
  if (!instance.isJoining()) {
    await context.names.settled();
    return queueStart(instance, async () => start(await create()));
  }
  const container = await instance.runtime.starts.run(async () =>
    instance.isJoining() || instance.shouldRun() ? create() : undefined,
  );
  await instance.joined();
  await context.names.settled();
  return container && queueStart(instance, () => start(container));
}

async function createContainer(
  context: NodeContext,
  instance: ActionTarget,
  action: ActionOf<"runContainer">,
): Promise<ContainerName> {
  const { assignment, attempt, step, sandboxId, kernel } = action;
  const { cri } = instance.runtime;
  const [spec, offer] = [specOf(assignment), offerFor(context, assignment)];
  const sandbox = sandboxConfigOf(context, assignment, attempt);
  const uidOf = async (image: string): Promise<number | undefined> =>
    spec.security?.runAsUser ?? imageUidOf(offer, image, sandboxId, sandbox);
  // First, and alone: a step that has failed must not still be mounting when the next one begins.
  const mounts = hasMounts(assignment)
    ? await mountsOf(context, action, await uidOf(imageOf(assignment, undefined)))
    : [];
  mounts.push(...(await hostsMount(context.dataDir.mountFolder(instance.id), assignment, instance.address(), mounts)));
  const [limited, imageUid] = await Promise.all([
    context.cgroups.limit(cgroupOf(context, assignment), spec),
    spec.security?.runAsGroup === undefined ? undefined : uidOf(imageOf(assignment, step)),
    context.dataDir.prepareLogs(instance.id, attempt),
    noteUnbackedVolumes(offer, instance, assignment),
  ]);
  const limitPids = !limited;
  const config = containerConfig({
    node: context.node,
    assignment,
    attempt,
    kernel,
    limitPids,
    mounts,
    step,
    imageUid,
  });
  const { containerId } = await cri.call("createContainer", {
    podSandboxId: sandboxId,
    config,
    sandboxConfig: sandbox,
  });
  if (spec.restart === "never") instance.noteCreated(containerId, sandboxId, config);
  return { id: containerId, podSandboxId: sandboxId, metadata: config.metadata };
}

/** What an init step writes to a tmpfs is for the steps and the container after it. */
function mountsOf(
  context: NodeContext,
  { assignment, step }: ActionOf<"runContainer">,
  uid: number | undefined,
): Promise<Mount[]> {
  const folder = context.dataDir.mountFolder(assignment.instanceId);
  const tmpfsInCgroup = offerFor(context, assignment).runtimeClass.evidence === "none";
  return (step === 0 ? makeMounts : keptMounts)({ folder, assignment, volumes: context.volumes, tmpfsInCgroup, uid });
}

/** The runtime gives each container a new, empty folder for a VOLUME of its image, so what is written there is lost. */
async function noteUnbackedVolumes(offer: Offer, instance: ActionTarget, assignment: Assignment): Promise<void> {
  const { volumes } = await imageConfigOf(offer, imageOf(assignment, undefined));
  const mounted = specOf(assignment).volumes.map(({ path }) => path);
  const unbackedVolumes = volumes.map((path) => posix.resolve("/", path)).filter((path) => !mounted.includes(path));
  if (unbackedVolumes.length > 0) void instance.updateRecord({ unbackedVolumes });
}

/** The parent cgroup of a class that can be resized limits only processes, so the container's own is all there is. */
async function resize(
  { log }: NodeContext,
  instance: ActionTarget,
  action: ActionOf<"resizeContainer">,
): Promise<void> {
  const { containerId, from, to } = action;
  const refusal = await resizeContainer(instance.runtime.cri, containerId, from, to);
  const fields = { instance: instance.id, ...to };
  if (refusal === undefined) log.info(fields, "resized in place");
  else log.warn({ ...fields, cause: instance.scrub(refusal) }, "cannot be resized in place");
  await instance.updateRecord((refusal === undefined ? afterResize : afterResizeRefused)(instance.record(), to));
}

export function sandboxConfigOf(context: NodeContext, assignment: Assignment, attempt: number): PodSandboxConfig {
  const cgroup = cgroupOf(context, assignment);
  return sandboxConfig({
    node: context.node,
    runtimeClass: cgroup.runtimeClass,
    name: assignment.workload,
    uid: assignment.instanceId,
    attempt,
    labels: instanceLabels(context.node, assignment),
    spec: specOf(assignment),
    classSettings: assignment.classSettings,
    cgroupParent: context.cgroups.parentOf(cgroup),
    logDirectory: context.dataDir.logFolder(assignment.instanceId),
  });
}

function cgroupOf(context: NodeContext, assignment: Assignment): CgroupTarget {
  const offer = offerFor(context, assignment);
  return { id: assignment.instanceId, runtimeClass: offer.runtimeClass, systemd: usesSystemd(offer) };
}
