// The WireGuard interface: the kernel's if it has one, and else that of wireguard-go. `wg` sets up both alike.
import { lookup } from "node:dns/promises";
import { existsSync } from "node:fs";
import { z } from "zod";
import { blockOf, overlaps, WIREGUARD_KEY } from "../../../model/address-ranges.ts";
import { messageOf } from "../../../model/errors.ts";
import { formatHostPort } from "../../../model/host-port.ts";
import type { MeshAssignment, MeshPeer } from "../../../proto/gen/paddock/v1/agent.ts";
import { localInterfaces } from "../../host/routes.ts";
import { parseJson } from "../../state/files.ts";
import { MESH_LINK } from "../network/mesh-link.ts";
import { runNetworkTool } from "../network/programs.ts";

/** WireGuard's headers, over IPv6. */
const OVERHEAD_BYTES = 80;
/** Jumbo frames on this node say nothing about the path to the others. */
const MAX_PATH_MTU = 1500;

const routesSchema = z.array(z.object({ dst: z.string(), dev: z.string().optional(), gateway: z.string().optional() }));
const linksSchema = z.array(z.object({ ifname: z.string(), mtu: z.int() }));

export function hasLink(): boolean {
  return localInterfaces().has(MESH_LINK);
}

export async function createLink(): Promise<void> {
  try {
    await runNetworkTool("ip", ["link", "add", MESH_LINK, "type", "wireguard"]);
  } catch (kernelError) {
    // It puts itself in the background. It must also leave the agent's unit or session, to outlive the agent.
    const underSystemd = process.env["INVOCATION_ID"] !== undefined && existsSync("/run/systemd/system");
    const unit = ["--unit=paddock-wireguard", "--collect", "--quiet", "--property=Type=forking"];
    const started = underSystemd
      ? runNetworkTool("systemd-run", [...unit, "wireguard-go", MESH_LINK])
      : runNetworkTool("setsid", ["--wait", "wireguard-go", MESH_LINK]);
    await started.catch((error: unknown) => {
      throw new Error(
        `the kernel has no WireGuard (${messageOf(kernelError)}), and wireguard-go does not start: ${messageOf(error)}`,
      );
    });
  }
}

/** wireguard-go ends when its interface goes. */
export async function removeLink(): Promise<void> {
  await runNetworkTool("ip", ["link", "delete", MESH_LINK]);
}

export interface LinkSettings {
  privateKey: string;
  port: number;
  assignment: MeshAssignment;
  peers: readonly MeshPeer[];
}

/** Changes only what differs, so the sessions with other peers go on. Returns the link's MTU. */
export async function configureLink({ privateKey, port, assignment, peers }: LinkSettings): Promise<number> {
  const valid = peers.filter(({ publicKey, subnet }) => WIREGUARD_KEY.test(publicKey) && blockOf(subnet));
  const addresses = await Promise.all(
    valid.map(({ host }) =>
      lookup(host).then(
        ({ address }) => address,
        () => undefined,
      ),
    ),
  );
  // WireGuard drops what a peer sends from outside its AllowedIPs. One whose name does not resolve can still call.
  const sections = valid.flatMap((peer, n) => [
    "[Peer]",
    `PublicKey = ${peer.publicKey}`,
    `AllowedIPs = ${peer.subnet}`,
    ...(addresses[n] === undefined ? [] : [`Endpoint = ${formatHostPort(addresses[n], peer.port)}`]),
  ]);
  const config = ["[Interface]", `PrivateKey = ${privateKey}`, `ListenPort = ${port}`, ...sections, ""].join("\n");
  await runNetworkTool("wg", ["syncconf", MESH_LINK, "/dev/stdin"], config);
  const mtu = (await pathMtu(addresses.find((address) => address !== undefined))) - OVERHEAD_BYTES;
  const commands = [`link set ${MESH_LINK} mtu ${mtu} up`, `route replace ${assignment.range} dev ${MESH_LINK}`];
  await runNetworkTool("ip", ["-batch", "-"], `${commands.join("\n")}\n`);
  return mtu;
}

/** A route of the node's own that the mesh's would hide or be hidden by, if there is one. */
export async function conflictingRoute(
  { range, subnet }: MeshAssignment,
  present: string,
): Promise<string | undefined> {
  const isOurs = (dst: string): boolean => dst === subnet || dst === present || blockOf(dst)?.size === 1;
  const others = (await routesOf("show")).filter(({ dst, dev }) => dev !== MESH_LINK && !isOurs(dst));
  // A wider route through a router, such as one for 10.0.0.0/8, says nothing about what is in use.
  const isInUse = ({ dst, gateway }: { dst: string; gateway?: string }): boolean =>
    overlaps(dst, range) && (gateway === undefined || (blockOf(dst)?.size ?? 0) <= (blockOf(range)?.size ?? 0));
  return others.find(isInUse)?.dst;
}

/** Of the interface that leads to a peer, or with none, of the default route's. */
async function pathMtu(peer: string | undefined): Promise<number> {
  const [route] = await (peer === undefined ? routesOf("show", "default") : routesOf("get", peer).catch(() => []));
  if (route?.dev === undefined || route.dev === MESH_LINK) return MAX_PATH_MTU;
  const [link] = linksSchema.parse(parseJson(await runNetworkTool("ip", ["-json", "link", "show", "dev", route.dev])));
  return Math.min(link?.mtu ?? MAX_PATH_MTU, MAX_PATH_MTU);
}

async function routesOf(...args: string[]): Promise<z.output<typeof routesSchema>> {
  return routesSchema.parse(parseJson(await runNetworkTool("ip", ["-json", "route", ...args])));
}
