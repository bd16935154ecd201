// What the node knows about fencing one instance's sandbox.
import { messageOf } from "../../../model/errors.ts";
import type { Fence } from "../../../proto/gen/paddock/v1/agent.ts";
import { CriError, isNoAnswer, type CriClient } from "../../cri/client.ts";
import type { FenceProblem } from "../../reconciler/facts.ts";
import { isFenced, keyOf } from "./members.ts";
import { describeNetwork } from "./description.ts";
import { linkOf, type NetworkDescription, type HostInterface, type Link } from "./link.ts";

/** The instance that a sandbox belongs to, as far as fencing needs to know it. */
export interface Owner {
  runtimeClass: string;
  cri: CriClient | undefined;
  /** Not set for a stray. */
  fence: Fence | undefined;
  hostNetwork: boolean;
  /** `problemOf` may have changed. */
  changed(): void;
}

export interface Endpoint {
  sandboxId: string;
  /** Not set while it is known only from the disk. */
  owner?: Owner;
  /** The last that was asked for. */
  fence?: Fence;
  link?: Link;
  /** The sandbox's address, for when its link is not found. */
  ip?: string;
  /** The runtime's answer, until `link` has been found from it. */
  description?: NetworkDescription;
  asking?: boolean;
  /** The runtime has been asked at least once, whatever came of it. */
  asked?: boolean;
  /** Why the last description failed. That says nothing of the link, so it is asked for again. */
  describeError?: string;
  /** The node's interfaces before the sandbox was made, until `link` is found. */
  olderLinks?: Set<string>;
  missedOnce?: boolean;
  /** Why it has no link. `ofClass`: the next sandbox of its class will fare no better. */
  obstacle?: { cause: string; ofClass: boolean };
  /** The fence that the kernel has for it, as far as is known. */
  applied?: Fence;
  /** This run of the agent has tried to put it in the rules. */
  settled?: boolean;
  /** The problem that its owner was last told of. */
  announced?: string;
}

export function wantsFence({ fence }: Endpoint): boolean {
  return fence !== undefined && isFenced(fence);
}

function isApplied({ fence, applied }: Endpoint): boolean {
  return fence !== undefined && applied !== undefined && keyOf(fence) === keyOf(applied);
}

/** `failure` is why the node cannot write rules, if it cannot. */
export function problemOf(endpoint: Endpoint, failure: string | undefined): FenceProblem | undefined {
  // An unfenced sandbox waits only until its peers' rules include it, and does not wait if rules cannot be written.
  if (!wantsFence(endpoint)) return endpoint.settled || failure !== undefined ? undefined : { kind: "joining" };
  if (endpoint.owner?.hostNetwork) return { kind: "absent", cause: "host_network cannot be fenced" };
  if (endpoint.obstacle) return { kind: "absent", cause: endpoint.obstacle.cause };
  if (failure !== undefined) return { kind: isApplied(endpoint) ? "doubtful" : "absent", cause: failure };
  if (endpoint.describeError) return { kind: "doubtful", cause: endpoint.describeError };
  return endpoint.settled && isApplied(endpoint) ? undefined : { kind: "writing" };
}

export function needsDescription({ owner, link, description, obstacle, asking }: Endpoint): boolean {
  return owner?.cri !== undefined && !owner.hostNetwork && !link && !description && !obstacle && !asking;
}

/** A runtime that does not answer is asked again later. */
export async function fetchDescription(endpoint: Endpoint, resolvers: () => string[]): Promise<void> {
  if (!endpoint.owner?.cri) return;
  endpoint.asking = true;
  try {
    endpoint.description = await describeNetwork(endpoint.owner.cri, endpoint.sandboxId, resolvers);
    endpoint.describeError = undefined;
    endpoint.ip = endpoint.description?.reported[0];
    if (!endpoint.description) endpoint.obstacle = { cause: "the sandbox has ended", ofClass: false };
  } catch (error) {
    if (error instanceof CriError && isNoAnswer(error)) return;
    endpoint.describeError = `cannot learn how the sandbox is connected: ${messageOf(error)}`;
    endpoint.settled = true;
  } finally {
    endpoint.asking = false;
    endpoint.asked = true;
  }
}

/** `interfaces` must have been listed after the description. */
export function findLink(endpoint: Endpoint, interfaces: HostInterface[], all: Endpoint[]): void {
  if (!endpoint.description) return;
  const taken = endpoint.description.byAddress ? all.flatMap(({ link }) => link?.name ?? []) : [];
  const found = linkOf(endpoint.description, interfaces, new Set([...taken, ...(endpoint.olderLinks ?? [])]));
  endpoint.description = undefined;
  if (typeof found === "string") miss(endpoint, found);
  else Object.assign(endpoint, { link: found, olderLinks: undefined });
}

/** A sandbox that is just ending has no link either, so one miss proves nothing. */
function miss(endpoint: Endpoint, cause: string): void {
  if (endpoint.missedOnce) endpoint.obstacle = { cause, ofClass: true };
  endpoint.missedOnce = true;
}
