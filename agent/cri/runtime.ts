import { statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { status } from "@grpc/grpc-js";
import { messageOf } from "../../model/errors.ts";
import type { Log } from "../../model/log.ts";
import {
  type Container,
  type ContainerEventResponse,
  ContainerEventType,
  type PodSandbox,
} from "../../proto/gen/runtime/v1/cri.ts";
import { CriClient } from "./client.ts";
import { labelsOnceEnded, watchTaskDeletions } from "./exits.ts";
import { LABELS, nodeLabels, type Labels } from "./labels.ts";
import { readSettings, type RuntimeSettings } from "./settings.ts";
import { StartQueue } from "./start-queue.ts";

const TICK_MS = 1000;
/** While events come, a list only makes up for one that was lost. */
const TICK_WITH_EVENTS_MS = 5000;
/** Containers that end together share a list. */
const LEAST_GAP_MS = 100;
/** Containers end by themselves and sandboxes seldom do, so only now and then does a tick list sandboxes instead. */
const SANDBOXES_EVERY_MS = 10_000;
/** After a stream that broke while the runtime went on answering. */
const LISTEN_AGAIN_MS = 60_000;
const ENDINGS = [ContainerEventType.CONTAINER_STOPPED_EVENT, ContainerEventType.CONTAINER_DELETED_EVENT];
/** containerd 1.7 gives each event to only one of its listeners, which may be one that has hung up. 1.6 has none. */
const UNRELIABLE_EVENTS = /^containerd v?1\./;

export interface RuntimeWatcher {
  onSandboxes(runtime: Runtime, sandboxes: PodSandbox[]): void;
  onContainers(runtime: Runtime, containers: Container[]): void;
  /** A container of this instance has just ended. */
  onContainerEnded(instanceId: string): void;
  /** The runtime began or ceased to answer, or was restarted. */
  availabilityChanged(runtime: Runtime): void;
}

/**
 * One socket, watched with one list call a tick, however many classes and instances use it.
 * An event only says when to look: what is running is always read from the runtime.
 */
export class Runtime {
  readonly socket: string;
  readonly cri: CriClient;
  readonly starts = new StartQueue();
  /** Why it cannot be used now, if it cannot. */
  fault: string | undefined;
  /** Read anew each time the runtime comes back, since it may have been set up anew. */
  settings: RuntimeSettings | undefined;
  readonly #labelSelector: Labels;
  readonly #log: Log;
  readonly #tickWithEventsMs: number;
  #ticks = 0;
  /** Of the socket's file when `settings` were read. A restart between two ticks shows only in this. */
  #socketVersion = "";
  #listening = false;
  #listenAt = 0;
  #watchingTasks = false;
  /** What to list at once, since an event said so. */
  readonly #due = { containers: false, sandboxes: false };
  #tickEnded = 0;
  #sandboxesListed = 0;
  /** Set between two ticks. */
  #next: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(socket: string, node: string, log: Log, tickWithEventsMs = TICK_WITH_EVENTS_MS) {
    this.socket = socket;
    this.cri = new CriClient(socket);
    this.fault = `the runtime at ${socket} has not answered yet`;
    this.#labelSelector = nodeLabels(node);
    this.#log = log;
    this.#tickWithEventsMs = tickWithEventsMs;
  }

  /** Resolves after the first tick, whether or not the runtime answered. */
  async watch(watcher: RuntimeWatcher): Promise<void> {
    const wasAvailable = this.fault === undefined;
    const settingsBefore = this.settings;
    this.#next = undefined;
    try {
      await this.#tick(watcher);
      this.fault = undefined;
    } catch (error) {
      // The first cause stands for the whole outage: the later ones differ only in their time stamps.
      if (wasAvailable || this.#ticks === 0) {
        this.fault = `the runtime at ${this.socket} does not answer: ${messageOf(error)}`;
        if (!this.#closed) this.#log.warn({ socket: this.socket }, this.fault);
      }
    }
    if (this.#closed) return;
    this.#ticks++;
    const isAvailable = this.fault === undefined;
    if (wasAvailable !== isAvailable || (isAvailable && this.settings !== settingsBefore))
      watcher.availabilityChanged(this);
    this.#tickEnded = performance.now();
    this.#next = () => void this.watch(watcher);
    this.#schedule();
  }

  get #hasExitEvents(): boolean {
    return this.#listening || (this.#watchingTasks && this.settings?.reportsTaskDeletions === true);
  }

  #schedule(): void {
    if (!this.#next || this.#closed) return;
    const { containers, sandboxes } = this.#due;
    const idle = this.#hasExitEvents ? this.#tickWithEventsMs : TICK_MS;
    const gap = this.fault !== undefined ? TICK_MS : containers || sandboxes ? LEAST_GAP_MS : idle;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.#next, Math.max(this.#tickEnded + gap - performance.now(), 0));
  }

  async #tick(watcher: RuntimeWatcher): Promise<void> {
    const labelSelector = this.#labelSelector;
    const socketVersion = versionOf(this.socket);
    const returning = this.fault !== undefined || socketVersion !== this.#socketVersion;
    if (returning) {
      this.settings = await readSettings(this.cri);
      this.#socketVersion = socketVersion;
      this.#log.info({ socket: this.socket, runtime: this.settings.description }, "the runtime answers");
      this.#listenAt = 0;
    }
    if (!this.#listening && performance.now() >= this.#listenAt) void this.#listen(watcher);
    const stale = performance.now() - this.#sandboxesListed >= SANDBOXES_EVERY_MS;
    if (returning || stale || this.#due.sandboxes) {
      this.#due.sandboxes = false;
      // The containers would otherwise go unlisted for two long ticks.
      this.#due.containers ||= this.#hasExitEvents && !returning;
      watcher.onSandboxes(this, (await this.cri.call("listPodSandbox", { filter: { labelSelector } })).items);
      this.#sandboxesListed = performance.now();
    } else {
      this.#due.containers = false;
      const { containers } = await this.cri.call("listContainers", { filter: { labelSelector, podSandboxId: "" } });
      watcher.onContainers(this, containers);
    }
  }

  async #listen(watcher: RuntimeWatcher): Promise<void> {
    this.#listening = true;
    const hasEvents = !UNRELIABLE_EVENTS.test(this.settings?.description ?? "");
    const end = hasEvents ? await this.cri.events((event) => this.#onEvent(event, watcher)) : status.UNIMPLEMENTED;
    this.#listening = false;
    this.#listenAt = end === status.UNIMPLEMENTED ? Infinity : performance.now() + LISTEN_AGAIN_MS;
    this.#schedule();
    if (end !== status.UNIMPLEMENTED || this.#closed || this.#watchingTasks) return;
    this.#watchingTasks = true;
    await watchTaskDeletions(this.cri, (containerId) => void this.#confirmEnd(containerId, watcher));
    this.#watchingTasks = false;
    this.#schedule();
  }

  async #confirmEnd(containerId: string, watcher: RuntimeWatcher): Promise<void> {
    const labels = await labelsOnceEnded(this.cri, containerId);
    const instance = labels?.[LABELS.node] === this.#labelSelector[LABELS.node] && labels?.[LABELS.instance];
    if (instance && !this.#closed) watcher.onContainerEnded(instance);
    if (!this.#watchingTasks || labels) return;
    // The task was a sandbox's, or its container has been removed already. A sandbox counts as ended a moment later.
    await sleep(LEAST_GAP_MS, undefined, { ref: false });
    this.#due.sandboxes = true;
    this.#schedule();
  }

  #onEvent(
    { containerId, containerEventType, podSandboxStatus: sandbox }: ContainerEventResponse,
    watcher: RuntimeWatcher,
  ): void {
    if (!ENDINGS.includes(containerEventType)) return;
    if (sandbox && sandbox.labels[LABELS.node] !== this.#labelSelector[LABELS.node]) return;
    const stopped = containerEventType === ContainerEventType.CONTAINER_STOPPED_EVENT;
    if (stopped && sandbox && sandbox.id !== containerId) void this.#confirmEnd(containerId, watcher);
    // An event comes with no sandbox once that is gone.
    this.#due[!sandbox || sandbox.id === containerId ? "sandboxes" : "containers"] = true;
    this.#schedule();
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.cri.close();
  }
}

function versionOf(socket: string): string {
  try {
    const { ino, mtimeMs } = statSync(socket);
    return `${ino} ${mtimeMs}`;
  } catch {
    return "";
  }
}
