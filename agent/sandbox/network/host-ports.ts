// A published port is a NAT rule, which takes the traffic of any program that listens there and tells neither side. So
// the agent binds each port itself: that fails if a program has the port, and makes a program that comes later fail.
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";
import { Queue } from "../../../lib/queue.ts";
import { messageOf } from "../../../model/errors.ts";
import type { Log } from "../../../model/log.ts";
import { inPortRanges } from "../../../model/port-ranges.ts";
import type { ContainerSpec, NodePorts } from "../../../proto/gen/paddock/v1/agent.ts";
import { listeningPorts } from "../../host/listeners.ts";
import { forgetUdpFlows } from "./conntrack.ts";

/** The node has the port, so the instance must go elsewhere. */
export class PortInUse extends Error {}

export interface HostPortsDeps {
  reserved: string[];
  changed(): void;
  log: Log;
}

type Unbind = () => Promise<void>;

interface Claim {
  /** Each as "8080/tcp". */
  ports: string[];
  /** The container binds its ports itself. */
  hostNetwork: boolean;
  bound: Map<string, Unbind>;
  /** Those that a program bound while no agent ran. */
  lost?: string[];
}

export class HostPorts {
  readonly #deps: HostPortsDeps;
  /** By instance. */
  readonly #claims = new Map<string, Claim>();
  /** Binds, scans and releases take turns, so that a scan never takes a port of ours for a program's. */
  readonly #work = new Queue();
  #listening: string[] = [];
  /** Ports that could not be bound, whatever a scan shows. */
  readonly #refused = new Set<string>();
  #closed = false;

  constructor(deps: HostPortsDeps) {
    this.#deps = deps;
  }

  get info(): NodePorts {
    return { listening: this.#listening, reserved: this.#deps.reserved };
  }

  /**
   * Call before a sandbox is made. Rejects with PortInUse if the node has one of the ports. `leaveUnbound` is for a
   * runtime that binds them itself.
   */
  async claim(id: string, spec: ContainerSpec, leaveUnbound = false): Promise<void> {
    const claim = claimFor(spec);
    if (claim.ports.length === 0) return;
    await this.#work.run(async () => {
      await this.#drop(id);
      for (const [other, { ports }] of this.#claims) {
        const port = claim.ports.find((each) => ports.includes(each));
        if (port) throw new Error(`waiting for the host port ${port}, which ${holderOf(id, other)} still has`);
      }
      const reserved = claim.ports.find((port) => inPortRanges(this.#deps.reserved, Number.parseInt(port)));
      if (reserved) throw new PortInUse(`the agent reserves the host port ${reserved}`);
      const [taken] = await this.#bind(claim);
      if (taken || claim.hostNetwork || leaveUnbound) await unbindAll(claim);
      if (!taken) return void this.#claims.set(id, claim);
      this.#refused.add(taken);
      await this.#scan();
      throw new PortInUse(`a program of the node has the host port ${taken}`);
    });
  }

  /** For a sandbox that an earlier agent made. It keeps running even if a program has bound one of its ports since. */
  adopt(id: string, spec: ContainerSpec): void {
    if (this.#claims.has(id)) return;
    const claim = claimFor(spec);
    if (claim.ports.length === 0) return;
    this.#claims.set(id, claim);
    void this.#work.run(async () => {
      const ports = (claim.lost = claim.hostNetwork ? [] : await this.#bind(claim));
      if (ports.length > 0) this.#deps.log.warn({ instance: id, ports }, "another program has bound its host ports");
    });
  }

  /** Call once the port mappings have been made or removed. Never rejects. */
  async forgetFlows(id: string): Promise<void> {
    const claim = this.#claims.get(id);
    const ports = claim?.ports.filter((port) => port.endsWith("/udp")).map((port) => Number.parseInt(port)) ?? [];
    if (ports.length === 0) return;
    await forgetUdpFlows(ports).catch((error: unknown) => {
      const fields = { instance: id, ports, error: messageOf(error) };
      this.#deps.log.warn(fields, "cannot clear the UDP flows, so a steady sender may not reach the port's new owner");
    });
  }

  /** Call once the sandbox is gone. */
  async release(id: string): Promise<void> {
    if (!this.#claims.has(id)) return;
    await this.forgetFlows(id);
    await this.#work.run(() => this.#drop(id));
  }

  /** Looks again at what listens on the node. */
  refresh(): Promise<void> {
    return this.#work.run(async () => {
      for (const port of this.#refused) {
        const testClaim: Claim = { ports: [port], hostNetwork: false, bound: new Map() };
        if ((await this.#bind(testClaim)).length === 0) this.#refused.delete(port);
        await unbindAll(testClaim);
      }
      for (const claim of this.#claims.values()) {
        if (claim.lost?.length) claim.lost = await this.#bind({ ...claim, ports: claim.lost });
      }
      await this.#scan();
    });
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.#work.run(async () => {
      for (const claim of this.#claims.values()) await unbindAll(claim);
    });
  }

  async #scan(): Promise<void> {
    const found = await listeningPorts();
    for (const port of this.#refused) found.add(port);
    for (const { ports } of this.#claims.values()) for (const port of ports) found.delete(port);
    const listening = [...found].toSorted();
    if (listening.join() === this.#listening.join()) return;
    this.#listening = listening;
    this.#deps.changed();
  }

  /** Returns the ports that a program has. */
  async #bind({ ports, bound }: Claim): Promise<string[]> {
    const taken: string[] = [];
    // A bind does not fail for a program that listens on IPv6 alone, and an agent may lack the right to bind low ports.
    const listening = await listeningPorts();
    for (const port of this.#closed ? [] : ports) {
      try {
        if (listening.has(port)) taken.push(port);
        else bound.set(port, await bind(port));
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code === "EADDRINUSE") taken.push(port);
        else this.#deps.log.warn({ port, error: messageOf(error) }, "cannot keep other programs off a host port");
      }
    }
    return taken;
  }

  async #drop(id: string): Promise<void> {
    const claim = this.#claims.get(id);
    this.#claims.delete(id);
    if (claim) await unbindAll(claim);
  }
}

function claimFor({ ports, security }: ContainerSpec): Claim {
  const hostNetwork = security?.hostNetwork ?? false;
  const keys = ports.flatMap(({ container, host, protocol }) => {
    const port = hostNetwork ? container : host;
    return port === 0 ? [] : `${port}/${protocol === "udp" ? "udp" : "tcp"}`;
  });
  return { ports: [...new Set(keys)], hostNetwork, bound: new Map() };
}

/** The message is shown to the workload's tenant, who must not learn of another's instances. */
function holderOf(id: string, other: string): string {
  const workloadOf = (instance: string): string => instance.slice(0, instance.lastIndexOf("-"));
  return workloadOf(id) === workloadOf(other) ? `the instance ${other}` : "another workload";
}

async function unbindAll({ bound }: Claim): Promise<void> {
  await Promise.all([...bound.values()].map((unbind) => unbind()));
  bound.clear();
}

/**
 * IPv4 alone: no rule leads on from ::1, and a client that tries it first for "localhost" must be refused there to go on
 * to 127.0.0.1. A program that binds both families at once still fails.
 */
async function bind(key: string): Promise<Unbind> {
  const port = Number.parseInt(key);
  const socket = key.endsWith("/udp")
    ? createSocket("udp4").bind(port, "0.0.0.0")
    : createServer((connection) => connection.on("error", () => {}).resetAndDestroy()).listen(port, "0.0.0.0");
  const close = (): Promise<void> => new Promise((resolve) => socket.close(() => resolve()));
  try {
    await once(socket, "listening");
  } catch (error) {
    await close();
    throw error;
  }
  socket.on("error", () => {}).unref();
  return close;
}
