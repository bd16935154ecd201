// Learns from a runtime how a sandbox is connected. containerd says all of it, CRI-O names the network namespace, and
// others give only an address.
import { status } from "@grpc/grpc-js";
import { z } from "zod";
import { PodSandboxState, type PodSandboxStatusResponse } from "../../../proto/gen/runtime/v1/cri.ts";
import { CriError, ignoreNotFound, type CriClient } from "../../cri/client.ts";
import { interfaceTo } from "../../host/routes.ts";
import { parseJson } from "../../state/files.ts";
import { canonical } from "./addresses.ts";
import { type Attachment, listInterfaces, type NetworkDescription, NO_MAC } from "./link.ts";
import { attachmentsOn, attachmentOf } from "./namespaces.ts";

const cniInterface = z.object({
  Sandbox: z.string(),
  Mac: z.string(),
  IPConfigs: z.array(z.object({ IP: z.string() })).nullish(),
});
const cniSchema = z.object({ cniResult: z.object({ Interfaces: z.record(z.string(), cniInterface) }) });
const dnsSchema = z.object({ config: z.object({ dns_config: z.object({ servers: z.array(z.string()) }) }) });
const specSchema = z.object({
  runtimeSpec: z.object({
    linux: z.object({ namespaces: z.array(z.object({ type: z.string(), path: z.string().optional() })) }),
  }),
});

/** Nothing, if the sandbox has ended. `usualResolvers` gives the name servers of a sandbox whose runtime names none. */
export async function describeNetwork(
  cri: CriClient,
  podSandboxId: string,
  usualResolvers: () => string[] = () => [],
): Promise<NetworkDescription | undefined> {
  const reply = await statusOf(cri, podSandboxId).catch(ignoreNotFound);
  if (reply?.status?.state !== PodSandboxState.SANDBOX_READY) return undefined;
  const info = parseJson(reply.info["info"] ?? "");
  const { ip = "", additionalIps = [] } = reply.status.network ?? {};
  const reported = [ip, ...additionalIps.map((each) => each.ip)].flatMap((each) => canonical(each) ?? []);
  const route = interfaceTo(ip);
  const servers = dnsSchema.safeParse(info).data?.config.dns_config.servers ?? usualResolvers();
  const resolvers = servers.flatMap((server) => canonical(server.replace(/%.*/, "")) ?? []);
  const named = fromCniResult(info) ?? (await fromNamespace(info, reported));
  const attachment = named ?? (await fromAddress(reported, route));
  return { reported, route, resolvers, attachment, byAddress: named === undefined };
}

async function statusOf(cri: CriClient, podSandboxId: string): Promise<PodSandboxStatusResponse> {
  try {
    return await cri.call("podSandboxStatus", { podSandboxId, verbose: true });
  } catch (error) {
    const unsupported =
      error instanceof CriError && [status.UNIMPLEMENTED, status.INVALID_ARGUMENT].includes(error.code);
    if (!unsupported) throw error;
    return cri.call("podSandboxStatus", { podSandboxId, verbose: false });
  }
}

function fromCniResult(info: unknown): Attachment | string | undefined {
  const result = cniSchema.safeParse(info).data?.cniResult;
  if (!result) return undefined;
  const interfaces = Object.entries(result.Interfaces).filter(([name]) => name !== "lo");
  const [inner, ...others] = interfaces.flatMap(([, each]) => (each.Sandbox ? [each] : []));
  if (!inner || others.length > 0) return "the sandbox has other than one network interface";
  return {
    hostNames: interfaces.flatMap(([name, each]) => (each.Sandbox ? [] : [name])),
    mac: inner.Mac,
    addresses: (inner.IPConfigs ?? []).flatMap(({ IP }) => canonical(IP) ?? []),
  };
}

async function fromNamespace(info: unknown, reported: string[]): Promise<Attachment | string | undefined> {
  const namespaces = specSchema.safeParse(info).data?.runtimeSpec.linux.namespaces;
  const path = namespaces?.find(({ type }) => type === "network")?.path ?? "";
  // A process's number means nothing on another machine, and is used again.
  if (path === "" || path.startsWith("/proc/")) return undefined;
  const found = await attachmentOf(path);
  // gVisor takes the addresses off the interface, into its own network stack.
  return typeof found === "object" && found.addresses.length === 0 ? { ...found, addresses: reported } : found;
}

async function fromAddress(reported: string[], route: string | undefined): Promise<Attachment | string> {
  const [address] = reported;
  if (address === undefined) return "the runtime does not give the sandbox's addresses";
  if (route === undefined) return `the agent cannot see the sandbox's network: it has no link that leads to ${address}`;
  const device = (await listInterfaces()).find(({ ifname }) => ifname === route);
  // Only rules for a bridge need the sandbox's MAC.
  if (device?.linkinfo?.info_kind !== "bridge") return { hostNames: [route], mac: NO_MAC, addresses: reported };
  // Who answers for an address on a bridge proves nothing, since any unfenced sandbox there can.
  const [holder, ...others] = (await attachmentsOn(route)).filter(({ addresses }) => addresses.includes(address));
  if (holder && others.length === 0) return holder;
  return `the agent cannot see the sandbox's network: ${holder ? "more than one" : "no"} namespace on ${route} has ${address}`;
}
