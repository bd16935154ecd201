import { ContainerState, ContainerStatus, PodSandboxState } from "../../proto/gen/runtime/v1/cri.ts";
import type { Container, ContainerConfig, PodSandbox, PodSandboxStatus } from "../../proto/gen/runtime/v1/cri.ts";
import type { Observed, ObservedContainer, ObservedSandbox } from "../reconciler/facts.ts";
import { ignoreNotFound, type CriClient } from "./client.ts";
import { initStepOf, PROBE_CONTAINER } from "./configs.ts";
import { evidenceIn, LABELS, nodeLabels } from "./labels.ts";

type SandboxName = Pick<PodSandbox, "id" | "labels">;
export type ContainerName = Pick<Container, "id" | "podSandboxId" | "metadata">;
/** What a call has just created. */
export type Created = { sandbox: SandboxName } | { container: ContainerName };

/** Reads one instance from the runtime. What cannot have changed since `before` is not asked for again. */
export async function observe(
  cri: CriClient,
  node: string,
  id: string,
  before: Observed,
  scrub: (text: string) => string,
): Promise<Observed> {
  const labelSelector = { ...nodeLabels(node), [LABELS.instance]: id };
  const [sandboxes, containers] = await Promise.all([
    cri
      .call("listPodSandbox", { filter: { labelSelector } })
      .then(({ items }) => Promise.all(items.map((item) => observeSandbox(cri, item, before)))),
    cri
      .call("listContainers", { filter: { labelSelector, podSandboxId: "" } })
      .then((list) => Promise.all(list.containers.map((item) => observeContainer(cri, item, before, scrub)))),
  ]);
  return { sandboxes, containers: containers.filter((container) => container !== undefined) };
}

/** `before` with what was created, in one call. Nothing if that is gone again: then all must be read. */
export async function observeCreated(
  cri: CriClient,
  created: Created,
  before: Observed,
  scrub: (text: string) => string,
): Promise<Observed | undefined> {
  if ("container" in created) {
    const container = await readContainer(cri, created.container, scrub);
    return container && withContainer(before, container);
  }
  const status = await statusOf(cri, created.sandbox);
  if (status?.state !== PodSandboxState.SANDBOX_READY) return undefined;
  return { ...before, sandboxes: [...before.sandboxes, sandboxFrom(created.sandbox, true, status)] };
}

/** `before` with a container that has just been created from this config, and is not started. It takes no call. */
export function withUnstarted(before: Observed, id: string, sandboxId: string, config: ContainerConfig): Observed {
  const status = ContainerStatus.create({ state: ContainerState.CONTAINER_CREATED, labels: config.labels });
  return withContainer(before, containerFrom({ id, podSandboxId: sandboxId, metadata: config.metadata }, status));
}

function withContainer(before: Observed, container: ObservedContainer): Observed {
  return { ...before, containers: [...before.containers.filter(({ id }) => id !== container.id), container] };
}

export function isReady(sandbox: PodSandbox): boolean {
  return sandbox.state === PodSandboxState.SANDBOX_READY;
}

export function stateOf(state: ContainerState): ObservedContainer["state"] {
  if (state === ContainerState.CONTAINER_CREATED) return "created";
  if (state === ContainerState.CONTAINER_RUNNING) return "running";
  return state === ContainerState.CONTAINER_EXITED ? "exited" : "unknown";
}

async function observeSandbox(cri: CriClient, sandbox: PodSandbox, before: Observed): Promise<ObservedSandbox> {
  const ready = isReady(sandbox);
  const known = before.sandboxes.find(({ id }) => id === sandbox.id);
  if (known?.ready) return { ...known, ready };
  return sandboxFrom(sandbox, ready, ready ? await statusOf(cri, sandbox) : undefined);
}

async function statusOf(cri: CriClient, { id }: SandboxName): Promise<PodSandboxStatus | undefined> {
  return (await cri.call("podSandboxStatus", { podSandboxId: id, verbose: false }).catch(ignoreNotFound))?.status;
}

function sandboxFrom(sandbox: SandboxName, ready: boolean, status: PodSandboxStatus | undefined): ObservedSandbox {
  return {
    id: sandbox.id,
    ready,
    ip: status?.network?.ip ?? "",
    workload: sandbox.labels[LABELS.workload] ?? "",
    revision: sandbox.labels[LABELS.revision] ?? "",
    runtimeClass: sandbox.labels[LABELS.class] ?? "",
  };
}

async function observeContainer(
  cri: CriClient,
  container: Container,
  before: Observed,
  scrub: (text: string) => string,
): Promise<ObservedContainer | undefined> {
  const known = before.containers.find(({ id }) => id === container.id);
  return known?.state === stateOf(container.state) ? known : readContainer(cri, container, scrub);
}

async function readContainer(
  cri: CriClient,
  container: ContainerName,
  scrub: (text: string) => string,
): Promise<ObservedContainer | undefined> {
  const status = (await cri.call("containerStatus", { containerId: container.id }).catch(ignoreNotFound))?.status;
  return status && containerFrom(container, { ...status, message: scrub(status.message) });
}

function containerFrom(container: ContainerName, status: ContainerStatus): ObservedContainer {
  return {
    id: container.id,
    sandboxId: container.podSandboxId,
    probe: container.metadata?.name === PROBE_CONTAINER,
    init: initStepOf(container.metadata?.name ?? ""),
    attempt: container.metadata?.attempt ?? 0,
    state: stateOf(status.state),
    startedAt: milliseconds(status.startedAt),
    finishedAt: milliseconds(status.finishedAt),
    exitCode: status.exitCode,
    outOfMemory: status.reason === "OOMKilled",
    message: status.message,
    imageDigest: status.labels[LABELS.imageDigest] ?? "",
    kernel: evidenceIn(status.labels),
  };
}

function milliseconds(nanoseconds: bigint): number {
  return Math.max(Number(nanoseconds / 1_000_000n), 0);
}
