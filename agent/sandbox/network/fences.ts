import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../../model/errors.ts";
import type { Log } from "../../../model/log.ts";
import type { ClassOffer, NetworkRefusals } from "../../../proto/gen/paddock/v1/agent.ts";
import type { DNSConfig } from "../../../proto/gen/runtime/v1/cri.ts";
import { localInterfaces } from "../../host/routes.ts";
import type { FenceProblem } from "../../reconciler/facts.ts";
import type { Resolver } from "../resolver/resolver.ts";
import { dnsClientsOf } from "./dns-clients.ts";
import { listsDomains } from "./egress-rules.ts";
import { allowHairpins } from "./hairpin.ts";
import { Refusals } from "./refusals.ts";
import { CLOSED, OPEN, type Member } from "./members.ts";
import { ReservedAddresses } from "./reserved.ts";
import { type LinkedEndpoint, loadEndpoints, saveEndpoints } from "./endpoint-file.ts";
import { problemOf, needsDescription, wantsFence, type Endpoint, type Owner } from "./endpoint.ts";
import { Endpoints } from "./endpoints.ts";
import type { WriteBatcher } from "./write-batcher.ts";
import { RuleWriter } from "./rule-writer.ts";
import { listsFences, NftTable } from "./table.ts";
import { isPresent } from "./link.ts";

const TICK_MS = 1000;
const SLOW_TICKS = 30;
/** Between two readings of the refusals' counters, and of the node's links. */
const READING_TICKS = 5;
/** One write that fails may be a machine short of memory for a moment, and stops nothing. */
const TOLERATED_FAILURES = 3;
const LOOKUP_TIMEOUT_MS = 2000;

export interface FencesDeps {
  /** The administrator says that something else fences the sandboxes: all of them, or those of these classes. */
  external: boolean | readonly string[];
  /** The name servers that a sandbox gets where the node's resolver does not serve. */
  hostResolvers: () => string[];
  /** Names or addresses of the operators, and of this node. */
  reservedHosts: string[];
  node: string;
  file: string;
  resolver: Resolver;
  batcher: WriteBatcher;
  /** Whether every runtime has said which sandboxes it holds. */
  allRuntimesListed(): boolean;
  offersChanged(): void;
  log: Log;
}

/** Keeps the node's rules in step with its instances. All that changes during one write shares the next. */
export class Fences {
  readonly #deps: FencesDeps;
  readonly #table: NftTable;
  readonly #writer: RuleWriter;
  readonly #reserved: ReservedAddresses;
  readonly #refusals: Refusals;
  readonly #endpoints: Endpoints;
  /**
   * Why a class's sandboxes cannot be fenced. It outlasts the instance that showed it, or the operator would at once
   * send another.
   */
  readonly #classProblems = new Map<string, string>();
  /** There are rules, or there should be. While this is false, no rule is written and no sandbox is described. */
  #active = false;
  /** An earlier agent left rules, which may hold sandboxes that this one knows nothing of. */
  #inherited = false;
  /** For those. What they were allowed is not known, only whether the node had fences. */
  #strayFence = CLOSED;
  #refusalsDue = false;
  /** As it was last announced. */
  #resolverFailure: string | undefined;
  /** Those in the kernel's rules. Not set while that is not known. */
  #members: Member[] | undefined;
  #failure: string | undefined;
  #failures = 0;
  #dirty = false;
  #working: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(deps: FencesDeps) {
    this.#deps = deps;
    this.#table = new NftTable(deps.node);
    this.#endpoints = new Endpoints({
      usualResolvers: () => this.#usualResolvers(),
      changed: () => this.#schedule(),
      described: () => void deps.batcher.wait().then(() => this.#schedule()),
    });
    this.#refusals = new Refusals(this.#table, deps.resolver);
    this.#reserved = new ReservedAddresses(deps.reservedHosts, () => this.#schedule());
    this.#writer = new RuleWriter(this.#table, this.#refusals, () => {
      deps.log.warn({ table: this.#table.name }, "the fence's rules were changed from outside; writing them again");
      this.#members = undefined;
      for (const endpoint of this.#endpoints.all()) endpoint.applied = endpoint.announced = undefined;
      this.#schedule();
    });
  }

  /** Changes nothing. */
  async load(): Promise<void> {
    const { file, log } = this.#deps;
    const external = this.#deps.external === true;
    const { endpoints, reserved } = await loadEndpoints(file);
    this.#reserved.add(reserved);
    const [listing, obstacle] = await Promise.all([
      this.#table.read().catch(() => undefined),
      external ? undefined : this.#table.whyUnsupported(),
      Promise.race([this.#reserved.refresh(), sleep(LOOKUP_TIMEOUT_MS, undefined, { ref: false })]),
    ]);
    this.#failure = obstacle;
    if (obstacle !== undefined) log.warn({ cause: obstacle }, "this node cannot fence networks");
    for (const [id, endpoint] of external ? [] : endpoints) this.#endpoints.byInstance.set(id, endpoint);
    if (listing === "") for (const endpoint of this.#endpoints.all()) endpoint.applied = undefined;
    this.#inherited = Boolean(listing);
    this.#strayFence = listsFences(listing ?? "") ? CLOSED : OPEN;
    this.#active = this.#inherited || this.#deps.resolver.isWanted || this.#endpoints.all().some(wantsFence);
  }

  /** Call once every instance has been tracked, so that the first write leaves none out. */
  start(): void {
    let ticks = 0;
    this.#timer = setInterval(() => void this.#tick(++ticks).catch(() => {}), TICK_MS);
    this.#schedule();
  }

  /** `sandboxId` is "" if the instance has no sandbox, and not set if that is not known. */
  track(id: string, sandboxId: string | undefined, owner: Owner): void {
    if (this.#isExternal(owner.runtimeClass)) return this.#endpoints.drop(id);
    if (sandboxId === "") return this.#endpoints.markAbsent(id);
    this.#refusals.watch(id, () => owner.changed());
    const updated = this.#endpoints.update(id, sandboxId, owner);
    if (!updated) return;
    updated.announced = undefined;
    this.#active ||= wantsFence(updated) || this.#deps.resolver.isWanted;
    updated.settled ||= !this.#active || owner.hostNetwork;
    // A new sandbox changes no rule until it has been described, and a write now would only delay the one then.
    if (this.#active && this.#timer && needsDescription(updated)) this.#endpoints.fetchDescriptions();
    else this.#schedule();
  }

  release(id: string): void {
    this.#refusals.forget(id);
    this.#endpoints.release(id);
  }

  /** The link of the instance's sandbox, if the rules have needed it. */
  linkOf(id: string): Endpoint["link"] {
    return this.#endpoints.byInstance.get(id)?.link;
  }

  /** Nothing, if the network is no reason to hold up the instance's container. */
  problemOf(id: string): FenceProblem | undefined {
    const endpoint = this.#endpoints.byInstance.get(id);
    return endpoint && this.#problemOf(endpoint);
  }

  /**
   * Call before a sandbox is made. Gives its DNS settings, unless the resolver could not tell sandboxes apart or cannot
   * start. The tables are written meanwhile, so that the sandbox need only be added to them.
   */
  async prepareSandbox(id: string, runtimeClass: string): Promise<DNSConfig | undefined> {
    if (this.#isExternal(runtimeClass) || this.#failure !== undefined) return undefined;
    const dnsConfig = await this.#deps.resolver.dnsConfig();
    if (!dnsConfig) return undefined;
    this.#endpoints.expect(id);
    this.#active = true;
    if (!this.#writer.hasTables) this.#schedule();
    return dnsConfig;
  }

  /** Whether the instance's sandbox was given the node's resolver. Not set while its link is not known. */
  usesResolver(id: string): boolean | undefined {
    return this.#endpoints.byInstance.get(id)?.link?.resolvers.includes(this.#deps.resolver.location.address);
  }

  refusalsOf(id: string): NetworkRefusals | undefined {
    return this.#refusals.of(id);
  }

  offerOf(runtimeClass: string): Pick<ClassOffer, "fence" | "fenceMessage"> {
    if (this.#isExternal(runtimeClass)) return { fence: "external", fenceMessage: "" };
    const cause = this.#failure ?? this.#classProblems.get(runtimeClass);
    return { fence: cause === undefined ? "nftables" : "", fenceMessage: cause ?? "" };
  }

  /** The class's runtime is back, perhaps set up anew, so it gets another try. */
  retry(runtimeClass: string): void {
    this.#classProblems.delete(runtimeClass);
    this.#announce();
  }

  /** The rules stay. */
  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    await this.#working;
    this.#writer.close();
  }

  #isExternal(runtimeClass: string): boolean {
    const { external } = this.#deps;
    return typeof external === "boolean" ? external : external.includes(runtimeClass);
  }

  async #tick(ticks: number): Promise<void> {
    const slow = ticks % SLOW_TICKS === 0;
    if (slow && this.#failure !== undefined && !this.#active) {
      this.#failure = await this.#table.whyUnsupported();
      this.#announce();
    }
    if (slow ? this.#active : !this.#reserved.isComplete) void this.#reserved.refresh();
    if (!this.#active) return;
    if (this.#resolverFailure !== this.#deps.resolver.failure) this.#announce();
    const reads = ticks % READING_TICKS === 0;
    if (reads) {
      this.#refusalsDue = true;
      this.#working ??= this.#work();
    }
    const unwritten = !this.#members && (slow || this.#failures < 2 * TOLERATED_FAILURES);
    if (unwritten || this.#endpoints.all().some(needsDescription)) return this.#schedule();
    if (!reads) return;
    // A sandbox that was removed without the agent must not leave its rules to the next owner of its address.
    const present = localInterfaces();
    if (this.#members?.some(({ link }) => !present.has(link.name))) this.#schedule();
  }

  /** What `prepareSandbox` gave a sandbox whose runtime does not say. */
  #usualResolvers(): string[] {
    const { resolver, hostResolvers } = this.#deps;
    return resolver.isWanted && resolver.failure === undefined ? [resolver.location.address] : hostResolvers();
  }

  #problemOf(endpoint: Endpoint): FenceProblem | undefined {
    const { failure } = this.#deps.resolver;
    const lacksResolver = failure !== undefined && endpoint.fence && listsDomains(endpoint.fence);
    return problemOf(endpoint, this.#failure ?? (lacksResolver ? `the resolver cannot start: ${failure}` : undefined));
  }

  #schedule(): void {
    if (!this.#active || !this.#timer) return;
    this.#dirty = true;
    this.#working ??= this.#work();
  }

  async #work(): Promise<void> {
    while ((this.#dirty || this.#refusalsDue) && this.#timer) {
      await nextTurn();
      this.#refusalsDue = false;
      if (!this.#dirty) {
        await this.#refusals.collect();
        continue;
      }
      this.#dirty = false;
      try {
        await this.#apply();
      } catch (error) {
        this.#members = undefined;
        this.#writer.forget();
        if (++this.#failures >= TOLERATED_FAILURES) this.#failure ??= messageOf(error);
        if (this.#failures <= TOLERATED_FAILURES)
          this.#deps.log.error({ error: messageOf(error) }, "cannot write the fences");
      }
      this.#announce();
    }
    this.#working = undefined;
  }

  async #apply(): Promise<void> {
    this.#endpoints.fetchDescriptions();
    const endpoints = this.#endpoints.all();
    if (this.#mustKeepInherited(endpoints)) return;
    for (const endpoint of this.#inherited ? endpoints : []) endpoint.fence ??= this.#strayFence;
    const { linked, interfaces } = await this.#endpoints.findLinks();
    const members = linked.filter(({ link }) => isPresent(link, interfaces));
    const reserved = this.#reserved.addresses;
    const needed = this.#endpoints.expectsMore || members.some((member) => this.#table.isNeededBy(member));
    const rules = this.#table.ruleSet(members, reserved, needed);
    const { resolver } = this.#deps;
    resolver.setSandboxes(dnsClientsOf(this.#endpoints.byInstance, members, resolver), reserved);
    if (!this.#writer.has(rules)) {
      const written = this.#writer.write(rules, members);
      // Saved before any container starts, or a restarted agent could leave out a sandbox whose runtime is down.
      await Promise.allSettled([written, this.#save(linked, written), allowHairpins(members, interfaces)]);
      await written;
    }
    this.#members = members;
    this.#inherited = false;
    this.#failure = undefined;
    this.#failures = 0;
    // One whose link is gone has no network, and so needs no rule.
    for (const { endpoint, fence } of linked) endpoint.applied = fence;
    // A container's first query must find its sandbox known. A resolver that hangs must not hold up the next fence.
    await Promise.race([resolver.flush(), sleep(LOOKUP_TIMEOUT_MS, undefined, { ref: false })]);
    for (const endpoint of endpoints) endpoint.settled ||= endpoint.obstacle !== undefined;
    for (const { endpoint } of linked) endpoint.settled = true;
    this.#active = needed || resolver.isWanted || this.#endpoints.all().some(wantsFence);
    if (!this.#active) for (const endpoint of this.#endpoints.all()) endpoint.settled = true;
  }

  /**
   * An earlier agent's rules stay until every sandbox that they may cover is known, or until an instance needs new
   * ones.
   */
  #mustKeepInherited(endpoints: Endpoint[]): boolean {
    if (!this.#inherited || this.#deps.external === true) return false;
    if (endpoints.some((endpoint) => endpoint.asking && !endpoint.asked)) return true;
    if (this.#deps.allRuntimesListed() && endpoints.every((endpoint) => endpoint.fence)) return false;
    return endpoints.every((endpoint) => !endpoint.fence);
  }

  async #save(linked: LinkedEndpoint[], written: Promise<void>): Promise<void> {
    const { file, log } = this.#deps;
    await saveEndpoints(file, linked, this.#reserved.addresses, written).catch(async (error: unknown) => {
      await written;
      log.error({ file, error: messageOf(error) }, "cannot keep the fences on disk");
    });
  }

  /** In one turn, so that the operator learns of a refused instance and of its class in one update. */
  #announce(): void {
    this.#resolverFailure = this.#deps.resolver.failure;
    for (const endpoint of this.#endpoints.all()) {
      const { owner, obstacle } = endpoint;
      if (owner && obstacle?.ofClass && wantsFence(endpoint))
        this.#classProblems.set(owner.runtimeClass, obstacle.cause);
      const problem = JSON.stringify(this.#problemOf(endpoint) ?? {});
      if (problem !== endpoint.announced) owner?.changed();
      endpoint.announced = problem;
    }
    this.#deps.offersChanged();
  }
}
