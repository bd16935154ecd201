import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { Coalescer } from "../../../lib/coalescer.ts";
import { messageOf } from "../../../model/errors.ts";
import type { Log } from "../../../model/log.ts";
import type { MeshAssignment, MeshInfo, MeshPeer } from "../../../proto/gen/paddock/v1/agent.ts";
import { PodSandboxState } from "../../../proto/gen/runtime/v1/cri.ts";
import { nodeLabels } from "../../cri/labels.ts";
import type { Runtime } from "../../cri/runtime.ts";
import { readSubnet, writeSubnet } from "./cni-config.ts";
import { type KeyPair, openKey } from "./key.ts";
import { conflictingRoute, configureLink, createLink, hasLink, removeLink } from "./wireguard.ts";

export const DEFAULT_MESH_PORT = 51_820;

const TICK_MS = 1000;
/** How often a node with a problem tries again, and how often a link is set up anew to undo changes from outside. */
const RETRY_TICKS = 3;
const REPAIR_TICKS = 60;
const RELOAD_TIMEOUT_MS = 5000;
const RELOAD_POLL_MS = 20;

export interface MeshDeps {
  node: string;
  keyFile: string;
  cniConfig: string;
  port: number;
  runtimes: readonly Runtime[];
  /** `info` may have changed. */
  changed(): void;
  log: Log;
}

export interface MeshPlan {
  /** Not set: the operator has given the node no subnet. */
  assignment: MeshAssignment | undefined;
  peers: MeshPeer[];
  /** Why the rules that guard the link are not in force, if they are not. */
  failure: string | undefined;
}

/** The node's part in the mesh: its link to the other nodes, and the subnet of its sandboxes. */
export class Mesh {
  readonly #deps: MeshDeps;
  readonly #syncs = new Coalescer(() => this.#sync());
  #key: KeyPair = { privateKey: "", publicKey: "" };
  /** Not set until a directory has come. Until then, the link stays as an earlier agent left it. */
  #plan: MeshPlan | undefined;
  /** The plan that the link was last set up for, and its MTU. */
  #linked: { plan: MeshPlan; mtu: number } | undefined;
  #subnet = "";
  #problem = "";
  readonly #sandboxes = { begun: 0, ended: 0 };
  #timer: NodeJS.Timeout | undefined;

  constructor(deps: MeshDeps) {
    this.#deps = deps;
  }

  info(): MeshInfo {
    return { publicKey: this.#key.publicKey, port: this.#deps.port, subnet: this.#subnet, problem: this.#problem };
  }

  async load(): Promise<void> {
    this.#key = await openKey(this.#deps.keyFile);
    this.#subnet = await readSubnet(this.#deps.cniConfig).catch(() => "");
  }

  /** Resolves once `info` is accurate, so that a restart of the agent does not take the node out of the mesh. */
  async start(): Promise<void> {
    let ticks = 0;
    this.#timer = setInterval(() => void this.#tick(++ticks).catch(() => {}), TICK_MS);
    await this.#syncs.done();
  }

  configure(plan: MeshPlan): void {
    this.#plan = plan;
    void this.#syncs.run();
  }

  /** A node with no sandbox joins first, so that a new node's first sandbox is in its subnet. */
  async creatingSandbox<T>(create: () => Promise<T>): Promise<T> {
    if (this.#isOutside()) await this.#syncs.run();
    this.#sandboxes.begun++;
    return create().finally(() => this.#sandboxes.ended++);
  }

  /** The link stays. */
  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#syncs.done();
  }

  #isOutside(): boolean {
    const subnet = this.#plan?.assignment?.subnet;
    return subnet !== undefined && subnet !== this.#subnet;
  }

  async #tick(ticks: number): Promise<void> {
    if (this.#linked && (ticks % REPAIR_TICKS === 0 || !hasLink())) this.#linked = undefined;
    else if (this.#problem === "" || ticks % RETRY_TICKS !== 0) return;
    await this.#syncs.run();
  }

  async #sync(): Promise<void> {
    if (!this.#plan) return;
    const before = this.#problem;
    try {
      this.#subnet = await this.#join(this.#plan);
      this.#problem = "";
    } catch (error) {
      // A link that could not be changed still carries what it did.
      if (this.#isOutside() || !isLinkKnownToExist()) this.#subnet = "";
      this.#problem = messageOf(error);
      if (this.#problem !== before) this.#deps.log.warn({ cause: this.#problem }, "this node is not in the mesh");
    }
    this.#deps.changed();
  }

  /** Returns the subnet that it has joined with, or rejects with why it has not. */
  async #join(plan: MeshPlan): Promise<string> {
    const { cniConfig, port, log } = this.#deps;
    const { assignment, peers, failure } = plan;
    if (!assignment || failure !== undefined) {
      this.#linked = undefined;
      if (hasLink()) await removeLink();
      throw new Error(failure ?? "the operator has given it no subnet");
    }
    const present = await readSubnet(cniConfig);
    if (this.#linked?.plan !== plan) {
      const route = present === assignment.subnet ? undefined : await conflictingRoute(assignment, present);
      if (route)
        throw new Error(`its network ${route} overlaps ${assignment.range}; change the operator's --mesh-range`);
      if (!hasLink()) await createLink();
      this.#linked = { plan, mtu: await configureLink({ privateKey: this.#key.privateKey, port, assignment, peers }) };
    }
    const { mtu } = this.#linked;
    if (present === assignment.subnet) {
      // The copy in force is good, so an original that is half edited is no reason to leave the mesh.
      await writeSubnet(cniConfig, present, mtu).catch((error: unknown) =>
        log.warn({ error: messageOf(error) }, "cannot renew the mesh's CNI configuration"),
      );
      return present;
    }
    if (!(await this.#isEmpty())) throw new Error(`it has sandboxes in ${present}; drain it, and it joins by itself`);
    await writeSubnet(cniConfig, assignment.subnet, mtu);
    await Promise.all(this.#deps.runtimes.map((runtime) => this.#reloaded(runtime, present)));
    log.info({ subnet: assignment.subnet }, "joined the mesh");
    return assignment.subnet;
  }

  async #isEmpty(): Promise<boolean> {
    const { begun, ended } = this.#sandboxes;
    if (begun !== ended) return false;
    const filter = { labelSelector: nodeLabels(this.#deps.node) };
    const lists = await Promise.all(this.#deps.runtimes.map(({ cri }) => cri.call("listPodSandbox", { filter })));
    const isLive = lists.some(({ items }) => items.some(({ state }) => state === PodSandboxState.SANDBOX_READY));
    return !isLive && this.#sandboxes.begun === begun;
  }

  /** containerd watches the file, and shows what it has read. */
  async #reloaded({ cri }: Runtime, oldSubnet: string): Promise<void> {
    for (let waited = 0; waited < RELOAD_TIMEOUT_MS && oldSubnet !== ""; waited += RELOAD_POLL_MS) {
      const status = await cri.call("status", { verbose: true }).catch(() => undefined);
      if (!status?.info["cniconfig"]?.includes(oldSubnet)) return;
      await sleep(RELOAD_POLL_MS);
    }
  }
}

/** Never throws, since it is asked after a failure whose cause may be that no file can be opened. */
function isLinkKnownToExist(): boolean {
  try {
    return hasLink();
  } catch {
    return false;
  }
}

/** For an agent without --mesh: takes down the link that it had with the flag. */
export async function leaveMesh(keyFile: string): Promise<void> {
  if (!existsSync(keyFile)) return;
  if (hasLink()) await removeLink();
  await rm(keyFile);
}
