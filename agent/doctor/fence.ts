import { once } from "node:events";
import { connect, createServer, type AddressInfo } from "node:net";
import { runNetworkTool } from "../sandbox/network/programs.ts";
import { NftTable } from "../sandbox/network/table.ts";
import { withTestFence } from "./test-fence.ts";
import { SERVED_PORT, type TestSandboxes, type TestSandbox } from "./test-sandboxes.ts";
import { answersHttp } from "./ports.ts";
import { failed, passed, skipped, type CheckResult } from "./report.ts";

export const FENCE_FIX =
  "run as root with nftables and iproute2, with sandboxes on a bridge or on routed links; " +
  "or fence the sandboxes by other means, and give --external-network-fence";

export interface FenceCheckDeps {
  testSandboxes: TestSandboxes;
  sandboxes: [TestSandbox, TestSandbox];
  /** In the first sandbox. */
  containerId: string;
  /** Its published port, if that answers without a fence. */
  port: number | undefined;
}

/**
 * The first sandbox calls the second and a listener on the node, with a fence and then without. A failed call behind
 * the fence counts only if the same call succeeds without it.
 */
export async function checkFence({
  testSandboxes,
  sandboxes: [first, second],
  containerId,
  port,
}: FenceCheckDeps): Promise<CheckResult> {
  const peer = await testSandboxes.container(second, await testSandboxes.limit(second));
  await testSandboxes.exec(peer, `until nc -w 1 127.0.0.1 ${SERVED_PORT} </dev/null; do sleep 0.1; done`);
  const listener = createServer((connection) => connection.on("error", () => {}).end());
  const targets = new Map([["another sandbox", `${second.ip} ${SERVED_PORT}`]]);
  const reached = async (): Promise<string[]> => {
    // A kernel accepts a connection however busy the listener is, so a slow node cannot pass for a fenced one.
    const calls = [...targets].map(([name, address]) => `{ nc -w 2 ${address} </dev/null && echo "${name}"; } &`);
    const output = await testSandboxes.exec(containerId, `${calls.join("\n")}\nwait; echo end`);
    if (!output.endsWith("end\n")) throw new Error("the sandbox's calls came to no end");
    return [...targets.keys()].filter((name) => output.includes(name));
  };
  try {
    const fenced = await withTestFence(testSandboxes.offer.runtime.cri, first.id, async () => {
      // Only now is the sandbox's address known to be on this machine.
      const host = await nodeAddressFor(first.ip);
      await once(listener.listen(0, host), "listening");
      targets.set("the node", `${host} ${(listener.address() as AddressInfo).port}`);
      return { reached: await reached(), published: port === undefined || (await answersHttp(port)) };
    });
    const report = "look in `nft list ruleset` for rules that offload or skip filtering, and report this with --json";
    if (fenced.reached.length > 0) return failed(`a fenced sandbox reached ${fenced.reached.join(" and ")}`, report);
    if (!fenced.published) return failed("a published port does not answer behind the fence", report);
    const open = await reached();
    if (open.length === 0) return skipped("the rules were loaded, but the sandbox reaches nothing without them either");
    return passed(`it cut a sandbox off from ${open.join(" and ")}${port ? ", and its published port answered" : ""}`);
  } finally {
    listener.close();
  }
}

/** A killed run's rules would cut off the next sandbox that gets its address. No node's name has a "_". */
export async function removeTestFences(): Promise<void> {
  const tables = await runNetworkTool("nft", ["list", "tables"]).catch(() => "");
  for (const owner of new Set(tables.match(/(?<= paddock-)trial_[\da-f]+$/gm))) {
    const table = new NftTable(owner);
    await table.write(table.script([], []));
  }
}

async function nodeAddressFor(ip: string): Promise<string> {
  const connection = connect({ host: ip, port: SERVED_PORT, signal: AbortSignal.timeout(10_000) });
  try {
    await once(connection, "connect");
    return (connection.address() as AddressInfo).address;
  } finally {
    connection.destroy();
  }
}
