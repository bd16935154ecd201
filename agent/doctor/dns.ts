import { createSocket } from "node:dgram";
import { Resolver } from "node:dns/promises";
import { once } from "node:events";
import { silentLog } from "../../model/log.ts";
import type { DNSConfig } from "../../proto/gen/runtime/v1/cri.ts";
import { hostDns, RESOLV_CONFS, sandboxDns } from "../host/dns.ts";
import { runNetworkTool } from "../sandbox/network/programs.ts";
import { locationOf } from "../sandbox/resolver/protocol.ts";
import { failed, passed, skipped, type CheckResult } from "./report.ts";
import type { TestSandbox, TestSandboxes } from "./test-sandboxes.ts";

/** Any server can say that it does not exist, with no way to the internet. */
const NAME = "paddock-doctor.invalid.";
const ANSWERS = ["ENOTFOUND", "ENODATA", "ESERVFAIL", "EREFUSED"];
const NXDOMAIN_FLAGS = 0x8183;
const HEADER_BYTES = 12;

export interface DnsOptions {
  node: string;
  externalNetworkFence: boolean;
  /** Not set: the host's resolv.conf, then those of its local stubs. */
  resolvConfs?: string[];
}

/** As the agent chooses: the node's resolver, or the host's servers where something else fences the network. */
export function testDnsConfig(options: DnsOptions): DNSConfig | undefined {
  if (options.externalNetworkFence) return sandboxDns(options.resolvConfs ?? RESOLV_CONFS, silentLog);
  return { servers: [locationOf(options.node).address], searches: [], options: [] };
}

export async function checkDns(
  testSandboxes: TestSandboxes,
  sandbox: TestSandbox,
  containerId: string,
  { externalNetworkFence, resolvConfs = RESOLV_CONFS }: DnsOptions,
): Promise<CheckResult> {
  const [server] = sandbox.config.dnsConfig?.servers ?? [];
  if (server === undefined) return skipped("not tried: the host has no name server off loopback to give a sandbox");
  const given = await testSandboxes.exec(containerId, "cat /etc/resolv.conf");
  if (!given.split(/\s+/).includes(server)) {
    return failed(
      `the container's /etc/resolv.conf does not name ${server}`,
      "make the runtime apply a sandbox's DNS settings; a fence lets through only the servers that the agent named",
    );
  }
  const isAnswered = async (): Promise<boolean> => {
    const output = await testSandboxes.exec(containerId, `timeout 8 nslookup -type=a ${NAME} 2>&1`);
    return /NXDOMAIN|SERVFAIL|REFUSED|No answer|^Name:/m.test(output);
  };
  if (!externalNetworkFence && !(await withNameServer(server, isAnswered))) {
    return failed(
      "a sandbox cannot reach a resolver on the node",
      "run `paddock setup node`; or in iptables' INPUT chain, accept port 53 from the sandboxes to 169.254.64.0/18",
    );
  }
  const upstream = externalNetworkFence ? server : hostDns(resolvConfs).servers[0];
  if (upstream === undefined || !(await answersTheNode(upstream))) {
    return skipped("a sandbox's DNS is set up, but no name server answers the node itself");
  }
  if (!externalNetworkFence)
    return passed(`a sandbox reaches a resolver on the node, and ${upstream} answers the node`);
  if (await isAnswered()) return passed(`${server} answers a sandbox`);
  return failed(
    `${server} answers the node, but not a sandbox`,
    "let the sandboxes' DNS through their network's firewall",
  );
}

/** Listens where the node's resolver would, and knows no name. The address expires even if the doctor is killed. */
async function withNameServer<T>(address: string, during: () => Promise<T>): Promise<T> {
  const onLoopback = [`${address}/32`, "dev", "lo"];
  await runNetworkTool("ip", [
    "address",
    "add",
    ...onLoopback,
    "scope",
    "host",
    "valid_lft",
    "120",
    "preferred_lft",
    "120",
  ]);
  const socket = createSocket({ type: "udp4", reuseAddr: true }).on("message", (query, from) => {
    if (query.length < HEADER_BYTES) return;
    query.writeUInt16BE(NXDOMAIN_FLAGS, 2);
    socket.send(query, from.port, from.address, () => {});
  });
  try {
    await once(socket.bind(53, address), "listening");
    return await during();
  } finally {
    socket.close();
    await runNetworkTool("ip", ["address", "delete", ...onLoopback]).catch(() => {});
  }
}

async function answersTheNode(server: string): Promise<boolean> {
  const address = server.replace(/%.*/, "");
  if (!(await runNetworkTool("ip", ["route", "get", address]).catch(() => ""))) return false;
  const resolver = new Resolver({ timeout: 1500, tries: 2 });
  resolver.setServers([address]);
  return resolver.resolve4(NAME).then(
    () => true,
    ({ code = "" }: NodeJS.ErrnoException) => ANSWERS.includes(code),
  );
}
