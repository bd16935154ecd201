import { isDeepStrictEqual } from "node:util";
import { Coalescer } from "../../../lib/coalescer.ts";
import { type Backoff, delayAfter } from "../../../model/backoff.ts";
import { messageOf } from "../../../model/errors.ts";
import type { Log } from "../../../model/log.ts";
import type { Peering } from "../../../model/peers.ts";
import type { DirectoryUpdate } from "../../../proto/gen/paddock/v1/agent.ts";
import type { Mesh } from "../mesh/mesh.ts";
import { DriftWatcher } from "../network/drift-watcher.ts";
import { WriteBatcher } from "../network/write-batcher.ts";
import { runNetworkTool } from "../network/programs.ts";
import type { NameEntry, Resolver } from "../resolver/resolver.ts";
import { CatalogFile } from "./catalog-file.ts";
import { Catalog, type CatalogChange, type LocalInstance, type Stale } from "./catalog.ts";
import { serviceNamed } from "./lookup.ts";
import { NameTable } from "./table.ts";

const RETRY_BACKOFF: Backoff = { firstMs: 500, maxMs: 30_000 };
/** One write that fails may be a machine that is busy for a moment, and leaves the mesh as it is. */
const TOLERATED_FAILURES = 3;

export interface NamesDeps {
  node: string;
  file: string;
  resolver: Pick<Resolver, "setNames" | "replaceNames" | "scopes" | "flush">;
  /** Not set without --mesh. */
  mesh: Mesh | undefined;
  batcher?: WriteBatcher;
  log: Log;
}

/** Keeps the resolver's names, and the kernel's rules behind them, in step with the directory and the node's instances. */
export class Names {
  readonly #deps: NamesDeps;
  readonly #catalog = new Catalog();
  readonly #file: CatalogFile;
  readonly #table: NameTable;
  readonly #driftWatcher: DriftWatcher;
  readonly #writes = new Coalescer(() => this.#write());
  readonly #batcher: WriteBatcher;
  /** Set while changes wait for their write to be asked for. */
  #batched: Promise<void> | undefined;
  /** The parts of an update that is not complete. */
  #parts: DirectoryUpdate[] = [];
  /** The kernel's table is not known to be what was last written. */
  #mustRewrite = true;
  #failures = 0;
  #retry: NodeJS.Timeout | undefined;
  #running = false;

  constructor(deps: NamesDeps) {
    this.#deps = deps;
    this.#batcher = deps.batcher ?? new WriteBatcher();
    this.#file = new CatalogFile(deps.file, this.#catalog);
    this.#table = new NameTable(deps.node);
    this.#driftWatcher = new DriftWatcher(this.#table, () => {
      deps.log.warn({ table: this.#table.name }, "the rules for names were changed from outside; writing them again");
      this.#mustRewrite = true;
      void this.#writes.run();
    });
  }

  /** Changes nothing. */
  load(): Promise<void> {
    return this.#file.load();
  }

  /** Call once the instances have been tracked. `exists` tells those that went while no agent ran. */
  async start(exists: (id: string) => boolean): Promise<void> {
    for (const id of this.#catalog.locals.keys()) if (!exists(id)) this.track(id, undefined);
    this.#running = true;
    await this.#writes.run();
    await this.#deps.mesh?.start();
  }

  take(update: DirectoryUpdate): void {
    // A session that broke off may have left some parts.
    if (update.reset) this.#parts = [];
    this.#parts.push(update);
    if (update.more) return;
    const parts = this.#parts.splice(0);
    const all = <T>(listOf: (part: DirectoryUpdate) => T[]): T[] => parts.flatMap(listOf);
    const { reset, mesh } = parts[0] ?? update;
    this.#change({
      update: {
        reset,
        more: false,
        mesh: this.#deps.mesh && mesh,
        services: all((part) => part.services),
        goneServices: all((part) => part.goneServices),
        endpoints: all((part) => part.endpoints),
        goneEndpoints: all((part) => part.goneEndpoints),
        nodes: all((part) => part.nodes),
        goneNodes: all((part) => part.goneNodes),
      },
    });
  }

  /** `local` is not set for an instance that is gone, or that has no peers. */
  track(id: string, local: LocalInstance | undefined): void {
    const known = this.#catalog.locals.get(id);
    if (!isDeepStrictEqual(known, local)) this.#change({ id, local });
  }

  /** The instance's sandbox has this address now, so no other has, whatever a runtime that is away last said. */
  claim(id: string, address: string): void {
    if (address === "" || this.#catalog.locals.get(id)?.address === address) return;
    for (const [other, local] of this.#catalog.locals) {
      if (local.address === address) this.track(other, { ...local, address: "", ready: false });
    }
  }

  /** What was last known of the instance, also by an earlier agent. */
  localOf(id: string): LocalInstance | undefined {
    return this.#catalog.locals.get(id);
  }

  /** Resolves once all that is known so far is in force, or has been tried. */
  async settled(): Promise<void> {
    await this.#batched;
    await this.#writes.done();
  }

  /** Runs the creation of a sandbox, which waits if the node is just changing its subnet. */
  async creatingSandbox<T>(create: () => Promise<T>): Promise<T> {
    const { mesh } = this.#deps;
    if (!mesh) return create();
    await this.settled();
    return mesh.creatingSandbox(create);
  }

  /** The rules stay. */
  async close(): Promise<void> {
    await this.settled();
    this.#running = false;
    await Promise.all([this.settled(), this.#deps.mesh?.close()]);
    clearTimeout(this.#retry);
    this.#driftWatcher.stop();
  }

  #change(change: CatalogChange): void {
    this.#catalog.apply(change);
    if (this.#catalog.hasDirectory) this.#file.add(change);
    this.#batched ??= this.#batcher.wait().then(() => {
      this.#batched = undefined;
      void this.#writes.run();
    });
  }

  async #write(): Promise<void> {
    const catalog = this.#catalog;
    const { log, mesh, resolver } = this.#deps;
    if (!this.#running || !catalog.hasDirectory) return;
    const stale = catalog.takeStale();
    stale.all ||= this.#mustRewrite;
    const saved = this.#file.save().catch((error: unknown) => {
      log.error({ error: messageOf(error) }, "cannot keep the names on disk");
    });
    this.#publishNames(stale);
    const assignment = catalog.mesh;
    const peers = stale.nodes || stale.all ? [...catalog.nodes.values()] : undefined;
    const failure = await this.#writeTable(stale);
    // After the rules, so that the link never carries what they would not let through.
    if (peers && (failure === undefined || this.#failures >= TOLERATED_FAILURES))
      mesh?.configure({ assignment, peers, failure });
    await Promise.all([saved, resolver.flush()]);
  }

  /** Returns why it failed, if it did. */
  async #writeTable(stale: Stale): Promise<string | undefined> {
    const { script, rules, deadFlows } = this.#table.next(this.#catalog, stale);
    clearTimeout(this.#retry);
    try {
      const write = (): Promise<void> => this.#table.write(script);
      if (rules !== undefined) await this.#driftWatcher.replace(rules, write);
      else if (script !== "") await this.#driftWatcher.edit(write);
    } catch (error) {
      this.#mustRewrite = true;
      const delay = delayAfter(this.#failures + 1, RETRY_BACKOFF);
      this.#retry = setTimeout(() => void this.#writes.run(), delay);
      if (this.#failures++ === 0) this.#deps.log.error({ error: messageOf(error) }, "cannot write the rules for names");
      return messageOf(error);
    }
    this.#mustRewrite = false;
    this.#failures = 0;
    void this.#forgetFlows(deadFlows);
    return undefined;
  }

  /** UDP has no end of a connection, so a client that keeps sending would stay with an instance that is gone. */
  async #forgetFlows(flows: [string, string][]): Promise<void> {
    for (const [service, instance] of flows) {
      const args = ["--delete", "--proto", "udp", "--orig-dst", service, "--reply-src", instance];
      await runNetworkTool("conntrack", args).catch((error: unknown) => {
        if (/ 0 flow entries/.test(messageOf(error))) return;
        this.#deps.log.warn({ error: messageOf(error) }, "cannot move UDP flows off an instance that has left");
      });
    }
  }

  #publishNames({ all, names }: Stale): void {
    const catalog = this.#catalog;
    const { resolver } = this.#deps;
    const byProfile = new Map([...catalog.peerings.values()].map((peering) => [peering.profile, peering]));
    const entriesFor = (peering: Peering, some: Iterable<string>): NameEntry[] =>
      [...some].map((name) => {
        const service = serviceNamed(catalog, peering, name);
        return [name, service && [service.address]];
      });
    if (!all) {
      for (const [profile, peering] of byProfile) resolver.setNames({ profile }, entriesFor(peering, names));
      return;
    }
    const every = [...catalog.services.values()].flatMap(({ workload, aliases }) => [workload, ...aliases]);
    for (const [profile, peering] of byProfile) resolver.replaceNames({ profile }, entriesFor(peering, every));
    for (const scope of resolver.scopes()) {
      if ("profile" in scope && !byProfile.has(scope.profile)) resolver.replaceNames(scope, []);
    }
  }
}
