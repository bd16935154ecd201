// The resolver's process: `resolver.js NODE`. It starts as root to open its sockets, and parses no query until it has
// become nobody. It prints one line: "ready", or why it cannot start.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import { networkInterfaces } from "node:os";
import { messageOf } from "../../../model/errors.ts";
import { localInterfaces } from "../../host/routes.ts";
import { Answerer } from "./answers.ts";
import { Grants } from "./grants.ts";
import { Helper } from "./helper.ts";
import { readJournal } from "./journal.ts";
import { CANNOT_START, locationOf, readLines, versionOf, type Reply, type Request } from "./protocol.ts";
import { RefusedNames } from "./refused-names.ts";
import { DnsServer } from "./server.ts";
import { Upstream } from "./upstream.ts";

const NOBODY = 65_534;
const DNS_PORT = 53;
const TICK_MS = 2000;
const UNUSED_TICKS_BEFORE_END = 3;
/** Long enough for the queries under way to be answered. */
const RETIRE_MS = 5000;

const [, program = "", node = ""] = process.argv;
const location = locationOf(node);
const version = versionOf(program);
const directory = readJournal(location.journal);
const refusals = new RefusedNames();
const upstream = new Upstream();
const agents = new Set<Socket>();
let isRetired = false;
let unusedTicks = 0;
let nodeAddresses: { at: number; addresses: string[] } | undefined;

const helper = new Helper(location, () => process.exit(isRetired ? 0 : 1));
const grants = new Grants((family, elements) => helper.writeElements(family, elements));
const answerer = new Answerer({
  directory,
  grants,
  ask: (query) => upstream.ask(directory.settings.upstreams, query),
  nodeAddresses: () => {
    if (nodeAddresses && performance.now() - nodeAddresses.at < TICK_MS) return nodeAddresses.addresses;
    const addresses = Object.values(networkInterfaces()).flatMap((each = []) => each.map(({ address }) => address));
    nodeAddresses = { at: performance.now(), addresses };
    return addresses;
  },
  refused: (instance, name, reason) => refusals.add(instance, name, reason),
});
const unprivileged = new AbortController();
const server = new DnsServer({
  ownerOf: (address) => directory.ownerOf(address),
  admitted: once(unprivileged.signal, "abort"),
  answer: (instance, query) => answerer.answer(instance, query),
  limited: (instance) => refusals.add(instance, "", "RateLimited"),
});

function serveAgent(socket: Socket): void {
  agents.add(socket.on("error", () => {}).on("close", () => agents.delete(socket)));
  unusedTicks = 0;
  const send = (reply: Reply): void => void socket.write(`${JSON.stringify(reply)}\n`);
  send({ version });
  readLines(socket, (line) => {
    const request: Request = JSON.parse(line);
    if ("retire" in request) return retire();
    if ("takeRefusals" in request) return send({ refusals: refusals.take() });
    for (const change of request.changes) directory.apply(change);
    send({});
  });
}

function retire(): void {
  isRetired = true;
  server.closeTcp();
  for (const agent of agents) agent.destroy();
  setTimeout(() => process.exit(0), RETIRE_MS);
}

/** Resolves once the resolver that ran before, if any, has let go of its TCP port. */
async function retirePredecessor(): Promise<void> {
  const socket = connect(location.socket).on("error", () => {});
  socket.setTimeout(RETIRE_MS, () => socket.destroy());
  socket.resume().write(`${JSON.stringify({ retire: true } satisfies Request)}\n`);
  await new Promise((resolve) => socket.on("close", resolve));
}

/** With no agent and no sandbox, nobody is left to serve. */
async function endIfUnused(): Promise<void> {
  grants.prune((instance) => directory.sandboxes.has(instance));
  if (agents.size > 0) return;
  const present = localInterfaces();
  const isUsed = [...directory.sandboxes.values()].some(({ link }) => link === "" || present.has(link));
  unusedTicks = isUsed || isRetired || agents.size > 0 ? 0 : unusedTicks + 1;
  if (unusedTicks < UNUSED_TICKS_BEFORE_END) return;
  await helper.removeAddress();
  process.exit(0);
}

async function start(): Promise<void> {
  // Tried first, so that a resolver which could not give up root never displaces one that works.
  process.setgroups?.([]);
  process.seteuid?.(NOBODY);
  process.seteuid?.(0);
  execFileSync("ip", ["address", "replace", `${location.address}/32`, "dev", "lo", "scope", "host"], { stdio: "pipe" });
  await server.listenUdp(location.address, DNS_PORT);
  await retirePredecessor();
  await server.listenTcp(location.address, DNS_PORT);
  rmSync(location.socket, { force: true });
  await once(createServer(serveAgent).listen(location.socket), "listening");
  process.setgid?.(NOBODY);
  process.setuid?.(NOBODY);
  if (process.getuid?.() !== NOBODY) throw new Error("it cannot give up root");
  unprivileged.abort();
  setInterval(() => void endIfUnused().catch(() => {}), TICK_MS);
}

// After a crash, the agent that read the first start's line may be gone.
process.stdout.on("error", () => {});
try {
  await start();
  process.stdout.write("ready\n");
} catch (error) {
  process.stdout.write(`${messageOf(error).replaceAll("\n", " ")}\n`, () => process.exit(CANNOT_START));
}
