import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../model/errors.ts";
import { sweepMasquerades } from "../sandbox/network/masquerade.ts";
import type { NodeContext } from "./context.ts";
import { collectImages } from "../cri/image-collector.ts";
import type { Runtime } from "../cri/runtime.ts";
import { sampleStats } from "../cri/stats.ts";
import { pressureOf, readGauges, type Resource } from "../host/pressure.ts";
import { currentContainer } from "../reconciler/facts.ts";
import { measuredContainer, ScratchMeter } from "../sandbox/storage/scratch-mounts.ts";
import type { Instance } from "./instance.ts";

export interface HousekeepingIntervals {
  /** Between two readings of pressure, and of the writable layers. */
  measureMs: number;
  collectMs: number;
  /** How long an unused image is kept, so that a rollback need not pull. */
  keepImagesMs: number;
}

export const HOUSEKEEPING_INTERVALS: HousekeepingIntervals = {
  measureMs: 10_000,
  collectMs: 300_000,
  keepImagesMs: 86_400_000,
};
const KEEP_UNDER_PRESSURE_MS = 300_000;
const MASQUERADE_SWEEP_MS = 60_000;
const STATS_TIMEOUT_MS = 10_000;
const NO_LAYER = "the runtime does not report the size of a container's writable layer";

export interface HousekeepingDeps {
  context: NodeContext;
  instances(): Instance[];
  pressureChanged(): void;
  intervals: HousekeepingIntervals;
}

/**
 * The node's periodic tasks: measuring pressure, enforcing the limit on writable layers, and removing unused images,
 * old masquerade rules and the output of old runs.
 */
export class Housekeeping {
  pressure: Resource[] = [];
  readonly #deps: HousekeepingDeps;
  readonly #closing = new AbortController();
  #loops: Promise<void>[] = [];
  /** The containers whose writable layers the last round could not measure. */
  readonly #unmeasured = new Map<Runtime, Set<string>>();

  constructor(deps: HousekeepingDeps) {
    this.#deps = deps;
  }

  /** Each in a loop of its own, so that a runtime that hangs holds up nothing else. */
  start(): void {
    const { intervals, context } = this.#deps;
    this.#loops = [
      this.#every(intervals.measureMs, "measure pressure", async () => {
        context.volumes.sweep();
        await this.measurePressure();
        await context.volumes.measure();
      }),
      this.#every(intervals.measureMs, "list the ports in use", () => context.hostPorts.refresh()),
      this.#every(intervals.measureMs, "remove the output of old runs", () =>
        context.keptOutput.sweep(this.pressure.includes("disk")),
      ),
      this.#every(MASQUERADE_SWEEP_MS, "remove old masquerade rules", () =>
        sweepMasquerades(async () => {
          const lists = context.runtimes.map(({ cri }) => cri.call("listPodSandbox", { filter: undefined }));
          return (await Promise.all(lists)).flatMap(({ items }) => items.map(({ id }) => id));
        }),
      ),
    ];
    for (const runtime of context.runtimes) this.addRuntime(runtime);
  }

  /** Does nothing before `start`, which takes every runtime that is known by then. */
  addRuntime(runtime: Runtime): void {
    if (this.#loops.length === 0) return;
    const { measureMs, collectMs } = this.#deps.intervals;
    const scratch = new ScratchMeter(runtime.cri, (error) =>
      this.#deps.context.log.warn({ error: messageOf(error) }, "cannot measure a container's mounts"),
    );
    this.#loops.push(
      this.#every(measureMs, "measure the writable layers", () => this.#measureLayers(runtime, scratch)),
      this.#every(collectMs, "collect unused images", () => this.#collect(runtime)),
    );
  }

  async measurePressure(): Promise<void> {
    const { context } = this.#deps;
    const imageFolders = context.runtimes.flatMap(({ settings }) => settings?.imageFolders ?? []);
    const pressure = pressureOf(await readGauges([context.dataDir.path, ...imageFolders]), this.pressure);
    if (pressure.join() === this.pressure.join()) return;
    this.pressure = pressure;
    if (pressure.length > 0) context.log.warn({ pressure }, "the node is running short, and takes no new instance");
    else context.log.info({}, "the node is no longer under pressure");
    this.#deps.pressureChanged();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all(this.#loops);
  }

  async #measureLayers(runtime: Runtime, scratch: ScratchMeter): Promise<void> {
    const limited = this.#deps.instances().filter((each) => each.runtime === runtime && each.hasDiskLimit());
    if (limited.length === 0 || runtime.fault !== undefined) return;
    const containers = limited.map((instance) => ({
      ...measuredContainer(currentContainer(instance.observed)?.id ?? "", instance.record.assignment),
      runtimeClass: instance.record.assignment?.runtimeClass ?? "",
    }));
    const ids = containers.map(({ id }) => id);
    scratch.measure(containers, this.#closing.signal);
    const { stats } = await sampleStats(runtime.cri, ids, { timeoutMs: STATS_TIMEOUT_MS });
    const sizes = new Map<string, number>();
    for (const [id, { writableLayer }] of stats) {
      if (writableLayer?.usedBytes) sizes.set(id, Number(writableLayer.usedBytes.value));
    }
    const written = new Map(ids.map((id) => [id, (sizes.get(id) ?? 0) + scratch.bytesOf(id)]));
    for (const instance of limited) instance.enforceDiskLimit(written);

    // A container that has just begun or ended has no size either, so one round proves nothing.
    const before = this.#unmeasured.get(runtime);
    this.#unmeasured.set(runtime, new Set(ids.filter((id) => !sizes.has(id))));
    const { unenforced } = this.#deps.context;
    for (const name of new Set(containers.map(({ runtimeClass }) => runtimeClass))) {
      const missing = containers.filter(({ id, runtimeClass }) => runtimeClass === name && !sizes.has(id));
      if (missing.length === 0) unenforced.set(name, ["disk_mb"], undefined);
      else if (missing.some(({ id }) => before?.has(id))) unenforced.set(name, ["disk_mb"], NO_LAYER);
    }
  }

  async #collect(runtime: Runtime): Promise<void> {
    if (runtime.fault !== undefined) return;
    const { context, intervals } = this.#deps;
    await collectImages({
      runtime,
      ledger: context.ledger,
      assigned: () => this.#deps.instances().flatMap((instance) => instance.images()),
      probeImage: context.probeImage,
      keepMs: Math.min(intervals.keepImagesMs, this.pressure.includes("disk") ? KEEP_UNDER_PRESSURE_MS : Infinity),
      log: context.log,
    });
  }

  async #every(ms: number, purpose: string, task: () => Promise<void>): Promise<void> {
    const { signal } = this.#closing;
    let failing = false;
    while (await sleep(ms, true, { signal }).catch(() => false)) {
      try {
        await task();
        failing = false;
      } catch (error) {
        if (!failing && !signal.aborted) this.#deps.context.log.warn({ error: messageOf(error) }, `cannot ${purpose}`);
        failing = true;
      }
    }
  }
}
