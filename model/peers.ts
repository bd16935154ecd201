// Which workloads may talk with each other. The operator and the agents must agree on it, so both ask here.
import { z } from "zod";
import { choice, list, reference } from "./fields.ts";
import { fold } from "./spelling.ts";

const MAX_PEER_PROFILES = 64;
const PEERS_WORDS = ["none", "profile", "any"] as const;

export type Peers = (typeof PEERS_WORDS)[number] | string[];

/** A profile and its `peers`, as the agent protocol has them. */
export interface Peering {
  profile: string;
  /** "none", "profile", "any", or "list" for `peerProfiles`. Any other value allows nothing. */
  peers: string;
  peerProfiles: string[];
}

const peersWord = choice(PEERS_WORDS);
const profileList = list(reference, MAX_PEER_PROFILES);

/** Read before the union sees it, since a union that fails does not say which entry is wrong, or why. */
function readPeers(value: unknown, context: z.RefinementCtx): unknown {
  const refuse = (message: string, path: PropertyKey[] = []): void =>
    void context.issues.push({ code: "custom", message, path, input: value });
  if (typeof value !== "string" && !Array.isArray(value)) {
    refuse("write none, profile, any or a list of profiles");
    return value;
  }
  const { data, error } = (Array.isArray(value) ? profileList : peersWord).safeParse(value);
  for (const { message, path } of error?.issues ?? []) {
    refuse(message.replace(/use one of .*/, "$&, or a list of profiles in brackets"), path);
  }
  if (!Array.isArray(data)) return data ?? value;
  for (const [index, name] of data.entries()) {
    if (PEERS_WORDS.some((word) => word === fold(name))) {
      refuse(`"${name}" stands alone, without brackets; a list names profiles`, [index]);
    }
  }
  return data.length === 0 ? "none" : [...new Set(data)].sort();
}

export const peersField: z.ZodType<Peers> = z.preprocess(readPeers, z.union([peersWord, profileList]));

export function peeringOf(profile: string, peers: Peers): Peering {
  return Array.isArray(peers) ? { profile, peers: "list", peerProfiles: peers } : { profile, peers, peerProfiles: [] };
}

/** Equal for peerings that mean the same. */
export function peeringKey({ profile, peers, peerProfiles }: Peering): string {
  return [profile, peers, ...peerProfiles].join(" ");
}

export function hasPeers({ peers }: Peering): boolean {
  return peers === "any" || peers === "profile" || peers === "list";
}

/** Both sides must consent. */
export function mayTalk(a: Peering, b: Peering): boolean {
  return allows(a, b.profile) && allows(b, a.profile);
}

export function allows({ profile, peers, peerProfiles }: Peering, other: string): boolean {
  if (peers === "list") return peerProfiles.includes(other);
  return peers === "any" || (peers === "profile" && profile === other);
}
