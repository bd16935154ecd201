import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout } from "node:timers/promises";
import { messageOf } from "../model/errors.ts";
import { changedLines } from "./changed-lines.ts";
import type { Children, Command } from "./children.ts";
import { getGvisor, type Gvisor, report } from "./gvisor.ts";
import { guide } from "./guide.ts";
import { type Host, startHost } from "./host.ts";
import { hostPorts, publish } from "./ports.ts";
import { copyAsRepository } from "./repository.ts";

const API_PORT = 9080;
/** The host port of the example's "hello". */
const PAGE_PORT = 8080;
/** That of its "customer-site". */
const SITE_PORT = 8090;

export async function runDemo(project: string, folder: string, children: Children): Promise<never> {
  const cli = join(project, "dist/paddock.js");
  const paddock = (...args: string[]): Command => [process.execPath, cli, ...args];
  const repository = join(folder, "repo");
  const dataDir = join(folder, "operator");

  console.log("Starting a private containerd. Its busybox:1.37 is made from this machine's busybox-static and served");
  console.log("from a loopback mirror, so no registry is needed. Other images come from their own registries.");
  const gvisor = getGvisor(project, folder);
  // Its failure is reported below the guide, where the user is looking.
  gvisor.catch(() => {});
  const [host] = await Promise.all([
    startHost(project, folder, children),
    copyAsRepository(join(project, "examples/repo"), repository, children),
  ]);

  // The API has one port number inside and out, so the address in operator.json is right for the user's shell too.
  const api = `127.0.0.1:${await publish(host, API_PORT)}`;
  console.log(`Starting an operator on http://${api} that follows ${repository}, and an agent.`);
  const operator = paddock("operator", "--repo", repository, "--data-dir", dataDir, "--listen", api);
  operator.push("--mirrored-registry", "docker.io");
  children.start("operator", host.inside([...operator, "--agent-listen", "127.0.0.1:0", "--write-api", "direct"]));
  const { agent_port: agentPort } = await children.until(
    "operator",
    async () => JSON.parse(await readFile(join(dataDir, "operator.json"), "utf8")) as { agent_port: number },
  );

  const token = (await children.run(paddock("token", "create", "--data-dir", dataDir))).trim();
  const agent = paddock("agent", "--name", "demo", "--operator", `127.0.0.1:${agentPort}`);
  agent.push("--data-dir", join(folder, "agent"));
  // In the environment, because any user of the machine can read a process's arguments.
  children.start("agent", host.inside(agent), { env: { PADDOCK_TOKEN: token } });

  const page = `http://127.0.0.1:${await publish(host, PAGE_PORT, PAGE_PORT)}`;
  await awaitPage(page, children);
  const reader = await children.run(
    paddock("token", "create", "--role", "read", "--name", "console", "--data-dir", dataDir),
  );
  console.log(guide({ token: reader.trim(), cli, repository, dataDir, logs: folder, page, api: `http://${api}` }));

  // Through a pipe, so that it adds lines and does not redraw the screen over the guide.
  const watch = children.start("status", paddock("status", "--watch", "--data-dir", dataDir), { pipe: true });
  const isNews = changedLines();
  if (watch.stdout) createInterface(watch.stdout).on("line", (line) => isNews(line) && console.log(line));
  serveFromGvisor(gvisor, host, children).catch((error: unknown) => {
    report(`${messageOf(error)}\nThe demo goes on without gVisor, so "customer-site" waits.`);
  });
  return publishNewPorts(host, children);
}

async function serveFromGvisor(gvisor: Promise<Gvisor>, host: Host, children: Children): Promise<void> {
  const programs = await gvisor;
  await host.addGvisor(programs);
  report(`ready, from ${programs.runsc}. The node gains the class gvisor, and "customer-site" starts in it.`);
  const site = `http://127.0.0.1:${await publish(host, SITE_PORT, SITE_PORT)}`;
  await awaitPage(site, children);
  report(`"customer-site" is fenced, has passed the kernel check, and serves its page:\n  curl ${site}`);
}

async function awaitPage(url: string, children: Children): Promise<void> {
  await children.until("agent", async () => (await fetch(url, { signal: AbortSignal.timeout(5000) })).text());
}

/** Lets the user reach the workloads that they add. */
async function publishNewPorts(host: Host, children: Children): Promise<never> {
  const published = new Set([PAGE_PORT, SITE_PORT]);
  for (;;) {
    await setTimeout(1000);
    // Listing the rules can fail while CNI changes them. The next poll tries again.
    for (const port of await hostPorts(host, children).catch(() => [])) {
      if (published.has(port)) continue;
      published.add(port);
      console.log(`Host port ${port} is at http://127.0.0.1:${await publish(host, port, port)}`);
    }
  }
}
