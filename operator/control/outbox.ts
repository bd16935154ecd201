// The orders that are yet to be sent to the nodes.
import { isDenial } from "../../model/reasons.ts";
import type { DirectoryUpdate, Orders } from "../../proto/gen/paddock/v1/agent.ts";
import type { Session } from "../dispatch/listener.ts";
import { orderFor } from "../fleet/assignment.ts";
import type { Directory } from "../fleet/directory/directory.ts";
import type { Fleet } from "../fleet/fleet.ts";
import { type InstanceRecord, isFinished, type WorkloadRecord } from "../store/records.ts";
import type { Vault } from "../admission/secrets/vault.ts";

/** Records never change in place, so a draft made before a write contains only what that write stores. */
interface Draft {
  instances: { instance: InstanceRecord; record: WorkloadRecord | undefined }[];
  deleteVolumes: string[];
  directory?: DirectoryUpdate;
}

export type OrderDrafts = Map<Session, Draft>;

export class OrderOutbox {
  readonly #fleet: Fleet;
  readonly #vault: Vault;
  readonly #directory: Directory;
  /** Instances whose nodes have not been sent their present form. */
  #unsent = new Set<string>();
  /** By volume, the session that was told to delete it. */
  readonly #deletions = new Map<string, Session>();

  constructor(fleet: Fleet, vault: Vault, directory: Directory) {
    this.#directory = directory;
    this.#fleet = fleet;
    this.#vault = vault;
  }

  /** Marks its workload dirty, since the scheduler may find that the instance must stop instead. */
  add({ id, workload }: InstanceRecord): void {
    this.#unsent.add(id);
    this.#fleet.dirty.add(workload);
  }

  take(): Set<string> {
    const taken = this.#unsent;
    this.#unsent = new Set();
    return taken;
  }

  /** For what was taken and will not be sent. */
  putBack(ids: Iterable<string>): void {
    for (const id of ids) {
      const instance = this.#fleet.instances.get(id);
      if (instance) this.add(instance);
    }
    this.#deletions.clear();
  }

  /** A node with no session gets all of its orders with its next one. */
  draft(ids: Iterable<string>, sessions: ReadonlyMap<string, Session>): OrderDrafts {
    const fleet = this.#fleet;
    const drafts: OrderDrafts = new Map();
    const draftFor = (session: Session): Draft => {
      let draft = drafts.get(session);
      if (!draft) drafts.set(session, (draft = { instances: [], deleteVolumes: [] }));
      return draft;
    };

    for (const id of ids) {
      const instance = fleet.instances.get(id);
      const session = instance && sessions.get(instance.node);
      // A node that has forgotten a finished job would run it again.
      if (!session || (isFinished(instance) && !instance.stop)) continue;
      draftFor(session).instances.push({ instance, record: fleet.workloads.get(instance.workload) });
    }
    for (const id of this.#deletions.keys()) if (!fleet.volumes.all.get(id)?.deleting) this.#deletions.delete(id);
    for (const { id, node, deleting } of fleet.volumes.all.values()) {
      const session = deleting && sessions.get(node);
      if (!session || this.#deletions.get(id) === session) continue;
      this.#deletions.set(id, session);
      draftFor(session).deleteVolumes.push(id);
    }
    for (const [node, update] of this.#directory.takeUpdates()) {
      const session = sessions.get(node);
      if (session) draftFor(session).directory = update;
    }
    return drafts;
  }

  /** Call once the drafts are stored. After each node it yields the number of instances that it has dealt with. */
  *send(drafts: OrderDrafts): Generator<number, void> {
    for (const [session, { instances, deleteVolumes, directory }] of drafts) {
      const orders: Orders = { run: [], stop: [], deleteVolumes, ...(directory && { directory }) };
      for (const { instance, record } of instances) {
        if (isDenial(instance.stop)) (orders.denied ??= { ids: [] }).ids.push(instance.id);
        if (instance.stop) orders.stop.push(instance.id);
        // A commit has come since, which is neither scheduled nor stored.
        else if (record !== this.#fleet.workloads.get(instance.workload)) this.add(instance);
        else {
          const assignment = record && orderFor(instance, record, this.#vault, this.#fleet.runs);
          if (assignment) orders.run.push(assignment);
        }
      }
      if (directory || orders.run.length + orders.stop.length + deleteVolumes.length > 0) session.send(orders);
      yield instances.length + (directory ? directory.services.length + directory.endpoints.length : 0);
    }
  }
}
