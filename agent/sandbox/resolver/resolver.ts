// The agent's side of the node's resolver.
import { z } from "zod";
import { messageOf } from "../../../model/errors.ts";
import type { Log } from "../../../model/log.ts";
import type { DNSConfig } from "../../../proto/gen/runtime/v1/cri.ts";
import { hostDns } from "../../host/dns.ts";
import { Directory } from "./directory.ts";
import { JournalWriter, readJournal } from "./journal.ts";
import { ResolverConnection, startResolverProcess } from "./process.ts";
import { LOCAL_DOMAIN, locationOf, versionOf } from "./protocol.ts";
import type { Change, Location, RefusedName, Sandbox } from "./protocol.ts";

const TICK_MS = 1000;
/** How often the host's resolv.conf is read again, and a resolver that could not start gets another try. */
const SLOW_TICKS = 15;
/** After a crash, the agent and the supervisor may both start it, and one of them then fails. */
const QUICK_RETRIES = 3;

const greetingSchema = z.object({ version: z.string() });
const refusalsSchema = z.object({
  refusals: z.array(
    z.object({
      instance: z.string(),
      name: z.string().regex(/^[!-~]{0,255}$/),
      reason: z.enum(["NotListed", "NotPublic", "TooManyAddresses", "RateLimited"]),
      count: z.int().positive(),
    }),
  ),
});

/** Who sees a table of names: one instance, or every instance of a profile. An instance's own table comes first. */
export type Scope = { instance: string } | { profile: string };
/** A name in lower case, and its addresses. Undefined removes the name. */
export type NameEntry = readonly [name: string, addresses: string[] | undefined];

/** `profile` is not set for one that may see no names. */
export type SandboxInput = Omit<Sandbox, "tables"> & { profile?: string };

export interface ResolverDeps {
  node: string;
  /** The bundle of main.ts. */
  program: string;
  resolvConfs: string[];
  log: Log;
}

/** The process is started when the first sandbox needs it. All that is set here outlasts it, and the agent too. */
export class Resolver {
  readonly location: Location;
  /** Why the process cannot start, if it cannot. */
  failure: string | undefined;
  readonly #deps: ResolverDeps;
  readonly #journal: JournalWriter;
  #directory = new Directory();
  #unsent: Change[] = [];
  #delivered: Promise<unknown> = Promise.resolve();
  #connection: ResolverConnection | undefined;
  #connecting: Promise<void> | undefined;
  #failures = 0;
  #isWanted = false;
  #isClosed = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(deps: ResolverDeps) {
    this.#deps = deps;
    this.location = locationOf(deps.node);
    this.#journal = new JournalWriter(this.location.journal);
  }

  /** Whether a sandbox has needed it, in this run of the agent or the one before. */
  get isWanted(): boolean {
    return this.#isWanted;
  }

  /** Takes over what an earlier agent had set. Call it before anything else. */
  load(): void {
    this.#directory = readJournal(this.location.journal);
    if (this.#directory.sandboxes.size > 0) void this.start();
  }

  /** Resolves with whether the process serves. */
  async start(): Promise<boolean> {
    if (this.#isClosed) return false;
    let ticks = 0;
    this.#timer ??= setInterval(() => this.#tick(++ticks % SLOW_TICKS === 0), TICK_MS);
    this.#isWanted = true;
    if (this.failure === undefined) await this.#ensureConnected();
    return this.failure === undefined;
  }

  /** For a new sandbox. Nothing, if the resolver cannot start. */
  async dnsConfig(): Promise<DNSConfig | undefined> {
    if (!(await this.start())) return undefined;
    const host = this.#readHostDns();
    return { servers: [this.location.address], searches: [LOCAL_DOMAIN, ...host.searches], options: host.options };
  }

  /** Makes these, by instance, the sandboxes that are answered. */
  setSandboxes(sandboxes: Map<string, SandboxInput>, reserved: string[]): void {
    for (const id of this.#directory.sandboxes.keys()) if (!sandboxes.has(id)) this.#change({ kind: "sandbox", id });
    for (const [id, { profile, ...sandbox }] of sandboxes) {
      const tables = profile === undefined ? [] : [tableOf({ instance: id }), tableOf({ profile })];
      this.#change({ kind: "sandbox", id, sandbox: { ...sandbox, tables } });
    }
    this.#change({ kind: "settings", settings: { ...this.#directory.settings, reserved } });
    if (sandboxes.size > 0 && !this.#isWanted) void this.start();
  }

  /** Changes only these names. */
  setNames(scope: Scope, entries: Iterable<NameEntry>): void {
    const table = tableOf(scope);
    for (const [name, addresses] of entries) this.#change({ kind: "name", table, name, addresses });
  }

  /** Makes these the only names of the table. */
  replaceNames(scope: Scope, entries: Iterable<NameEntry>): void {
    const wanted = new Map(entries);
    const present = this.#directory.tables.get(tableOf(scope))?.keys() ?? [];
    for (const name of present) if (!wanted.has(name)) wanted.set(name, undefined);
    this.setNames(scope, wanted);
  }

  /** Those that have a table. */
  scopes(): Scope[] {
    return [...this.#directory.tables.keys()].map((table) => {
      const name = table.slice(table.indexOf("/") + 1);
      return table.startsWith("instance/") ? { instance: name } : { profile: name };
    });
  }

  /** Resolves once the process has every change, or is found to be away. It then gets them when it is back. */
  async flush(): Promise<void> {
    this.#send();
    await this.#connecting;
    await this.#delivered;
  }

  /** What was refused since the last call. */
  async takeRefusals(): Promise<RefusedName[]> {
    return refusalsSchema.safeParse(await this.#connection?.request({ takeRefusals: true })).data?.refusals ?? [];
  }

  /** The process goes on for as long as a sandbox needs it. */
  async close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#timer);
    await this.flush();
    this.#connection?.close();
  }

  #change(change: Change): void {
    if (this.#directory.apply(change) && this.#unsent.push(change) === 1) queueMicrotask(() => this.#send());
  }

  #send(): void {
    const changes = this.#unsent.splice(0);
    if (changes.length === 0 || !this.#isWanted) return;
    try {
      this.#journal.write(changes, this.#directory);
    } catch (error) {
      this.#deps.log.error({ error: messageOf(error) }, "cannot write the resolver's journal");
    }
    if (this.#connection) this.#delivered = this.#connection.request({ changes });
  }

  #tick(slow: boolean): void {
    if (slow) this.#readHostDns();
    if (slow || this.#failures < QUICK_RETRIES) void this.#ensureConnected();
  }

  #readHostDns(): DNSConfig {
    const host = hostDns(this.#deps.resolvConfs);
    const searches = host.searches.map((domain) => domain.toLowerCase().replace(/\.$/, ""));
    this.#change({ kind: "settings", settings: { ...this.#directory.settings, upstreams: host.servers, searches } });
    return host;
  }

  async #ensureConnected(): Promise<void> {
    if (!this.#connection?.isOpen) this.#connecting ??= this.#connect().finally(() => (this.#connecting = undefined));
    await this.#connecting;
  }

  async #connect(): Promise<void> {
    const { program, node, log } = this.#deps;
    let connection = new ResolverConnection(this.location.socket);
    let running = greetingSchema.safeParse(await connection.greeting).data;
    let cause = "it does not answer";
    try {
      this.#readHostDns();
      this.#journal.rewrite(this.#directory);
      if (running?.version !== versionOf(program)) {
        // The new process takes over from the old one, which serves until then.
        await startResolverProcess(program, node);
        log.info({ address: this.location.address }, "started the resolver");
      }
    } catch (error) {
      cause = messageOf(error);
      if (running) log.warn({ cause }, "cannot replace the resolver, so the earlier one goes on");
    }
    connection.close();
    connection = new ResolverConnection(this.location.socket);
    running = greetingSchema.safeParse(await connection.greeting).data;
    if (!running) {
      connection.close();
      if (cause !== this.failure)
        log.error({ cause }, "the resolver cannot start, so new sandboxes get the host's DNS");
      this.failure = cause;
      this.#failures++;
      return;
    }
    this.failure = undefined;
    this.#failures = 0;
    this.#connection = connection;
    await connection.request({ changes: this.#directory.snapshot() });
  }
}

function tableOf(scope: Scope): string {
  return "instance" in scope ? `instance/${scope.instance}` : `profile/${scope.profile}`;
}
