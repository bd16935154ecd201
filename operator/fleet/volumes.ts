import { Groups } from "../../lib/groups.ts";
import type { VolumesView } from "../scheduler/view.ts";
import type { VolumeRecord } from "../store/records.ts";
import type { Store } from "../store/store.ts";
import type { WriteBuffer } from "../store/write-buffer.ts";
import type { DirtyWorkloads } from "./dirty-workloads.ts";

const VOLUMES = "volume/";

/** The records of the named volumes, in memory. */
export class Volumes implements VolumesView {
  readonly #journal: WriteBuffer;
  readonly #dirty: DirtyWorkloads;
  readonly #all = new Map<string, VolumeRecord>();
  readonly #byWorkload = new Groups<VolumeRecord>();

  constructor(journal: WriteBuffer, dirty: DirtyWorkloads) {
    this.#journal = journal;
    this.#dirty = dirty;
  }

  async load(store: Store): Promise<void> {
    for (const { value } of await store.scan<VolumeRecord>(VOLUMES)) this.#index(value);
  }

  copy(from: Volumes): void {
    for (const volume of from.#all.values()) this.#index(volume);
  }

  get all(): ReadonlyMap<string, VolumeRecord> {
    return this.#all;
  }

  of(workload: string): VolumeRecord[] {
    return this.#byWorkload.of(workload);
  }

  put(volume: VolumeRecord): void {
    const old = this.#all.get(volume.id);
    if (old && old.workload !== volume.workload) this.delete(old);
    this.#index(volume);
    this.#journal.put(VOLUMES + volume.id, volume);
  }

  delete({ id, workload }: VolumeRecord): void {
    this.#all.delete(id);
    this.#byWorkload.delete(workload, id);
    this.#dirty.add(workload);
    this.#dirty.onRoomChange();
    this.#journal.delete(VOLUMES + id);
  }

  #index(volume: VolumeRecord): void {
    this.#all.set(volume.id, volume);
    this.#byWorkload.set(volume.workload, volume.id, volume);
    this.#dirty.add(volume.workload);
  }
}
