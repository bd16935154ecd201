import { readFile, readlink } from "node:fs/promises";
import { z } from "zod";
import { parseIp } from "../../../model/ip.ts";
import type { CriClient } from "../../cri/client.ts";
import { parseJson } from "../../state/files.ts";
import { interfaceTo, localInterfaces } from "../../host/routes.ts";
import type { ObservedSandbox } from "../../reconciler/facts.ts";
import type { HealthTarget } from "./checks.ts";

const ADVICE = "use a command check";

/** What containerd says of a sandbox. Other runtimes may say none of it. */
const descriptionSchema = z.object({
  pid: z.int().optional(),
  cniResult: z.object({ Interfaces: z.record(z.string(), z.object({ Sandbox: z.string() })) }).nullish(),
});
type Description = z.output<typeof descriptionSchema>;

/**
 * An address means something only on the network that gave it out. Behind a socket that leads to another machine, the
 * same address here is somebody else's. So each check first makes sure that this very sandbox is attached to this host.
 */
export function addressOf(
  cri: CriClient,
  sandbox: Pick<ObservedSandbox, "id" | "ip">,
  hostNetwork: boolean,
): HealthTarget["address"] {
  let description: Description | undefined;
  return async () => {
    description ??= await describe(cri, sandbox.id);
    if (hostNetwork) {
      const here = description.pid === undefined || (await sharesOurNetwork(description.pid, sandbox.id));
      return here ? { host: "127.0.0.1" } : { obstacle: `the sandbox is not on the agent's own network; ${ADVICE}` };
    }
    if (!parseIp(sandbox.ip)) return { obstacle: `the runtime gave the sandbox no address; ${ADVICE}` };
    if (isAttachedHere(sandbox.ip, description)) return { host: sandbox.ip };
    return { obstacle: `the agent has no route to the sandbox at ${sandbox.ip}; ${ADVICE}` };
  };
}

async function describe(cri: CriClient, podSandboxId: string): Promise<Description> {
  const { info } = await cri.call("podSandboxStatus", { podSandboxId, verbose: true });
  return descriptionSchema.safeParse(parseJson(info["info"] ?? "")).data ?? {};
}

/** The host's end of a sandbox's link has a random name, so finding it here is finding the sandbox. */
function isAttachedHere(ip: string, { cniResult }: Description): boolean {
  const way = interfaceTo(ip);
  if (way === undefined) return false;
  if (!cniResult) return true;
  const hostEnds = Object.entries(cniResult.Interfaces).flatMap(([name, { Sandbox }]) => (Sandbox ? [] : [name]));
  const present = localInterfaces();
  return hostEnds.includes(way) && hostEnds.every((name) => present.has(name));
}

async function sharesOurNetwork(pid: number, sandboxId: string): Promise<boolean> {
  const [cgroups, theirs, ours] = await Promise.all([
    readFile(`/proc/${pid}/cgroup`, "utf8").catch(() => ""),
    readlink(`/proc/${pid}/ns/net`).catch(() => ""),
    readlink("/proc/self/ns/net"),
  ]);
  return cgroups.includes(sandboxId) && theirs === ours;
}
