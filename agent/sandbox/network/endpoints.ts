import { isDeepStrictEqual } from "node:util";
import { localInterfaces } from "../../host/routes.ts";
import { type Endpoint, fetchDescription, findLink, needsDescription, type Owner } from "./endpoint.ts";
import type { LinkedEndpoint } from "./endpoint-file.ts";
import { isPresent, listInterfaces, type HostInterface } from "./link.ts";

export interface EndpointsDeps {
  /** The name servers of a sandbox whose runtime does not say. */
  usualResolvers: () => string[];
  /** The rules may have to change. */
  changed(): void;
  /** The link of a sandbox can now be looked for. */
  described(): void;
}

/** The node's sandboxes, and the search for the link of each. */
export class Endpoints {
  readonly byInstance = new Map<string, Endpoint>();
  readonly #deps: EndpointsDeps;
  /** By instance that has no sandbox yet. No link that is already there can be its own. */
  readonly #olderLinks = new Map<string, Set<string>>();
  /** The instances whose sandboxes are being made, until their links have been looked for. */
  readonly #expected = new Set<string>();

  constructor(deps: EndpointsDeps) {
    this.#deps = deps;
  }

  get expectsMore(): boolean {
    return this.#expected.size > 0;
  }

  all(): Endpoint[] {
    return [...this.byInstance.values()];
  }

  expect(id: string): void {
    this.#expected.add(id);
  }

  /** The instance has no sandbox. */
  markAbsent(id: string): void {
    this.drop(id);
    if (!this.#olderLinks.has(id)) this.#olderLinks.set(id, localInterfaces());
  }

  /** Returns the endpoint if it is new to this agent, or has another fence now. */
  update(id: string, sandboxId: string | undefined, owner: Owner): Endpoint | undefined {
    const known = this.byInstance.get(id);
    const isSame = sandboxId === undefined || known?.sandboxId === sandboxId;
    const endpoint: Endpoint | undefined = isSame ? known : { sandboxId, olderLinks: this.#olderLinks.get(id) };
    if (!endpoint) return undefined;
    this.#olderLinks.delete(id);
    const fence = owner.fence ?? endpoint.fence;
    const isChanged = !endpoint.owner || !isDeepStrictEqual(fence, endpoint.fence);
    this.byInstance.set(id, Object.assign(endpoint, { owner, fence }));
    return isChanged ? endpoint : undefined;
  }

  drop(id: string): void {
    if (this.byInstance.delete(id)) this.#deps.changed();
  }

  release(id: string): void {
    this.#olderLinks.delete(id);
    if (this.#expected.delete(id)) this.#deps.changed();
    this.drop(id);
  }

  /** Runs apart from the writes, so that a runtime that hangs delays neither another sandbox's fence nor a repair. */
  fetchDescriptions(): void {
    for (const endpoint of this.all().filter(needsDescription)) {
      void fetchDescription(endpoint, this.#deps.usualResolvers).then(
        () => !needsDescription(endpoint) && this.#deps.described(),
      );
    }
  }

  /**
   * Lists the node's interfaces, and finds the links of the sandboxes that have been described. One that is known only
   * from the disk is forgotten once its link is gone. Returns those with a link and a fence, even if the link is gone.
   */
  async findLinks(): Promise<{ linked: LinkedEndpoint[]; interfaces: HostInterface[] }> {
    const entries = [...this.byInstance];
    const endpoints = this.all();
    const described = endpoints.filter((endpoint) => endpoint.description);
    const interfaces = endpoints.length === 0 ? [] : await listInterfaces();
    for (const endpoint of described) findLink(endpoint, interfaces, endpoints);
    this.fetchDescriptions();

    const linked: LinkedEndpoint[] = [];
    for (const [id, endpoint] of entries) {
      const { owner, link, obstacle, fence } = endpoint;
      if (link || obstacle) this.#expected.delete(id);
      if (!link) continue;
      if (!owner && !isPresent(link, interfaces)) this.byInstance.delete(id);
      else if (fence) linked.push({ id, endpoint, link, fence });
    }
    return { linked, interfaces };
  }
}
