// The production operator from Commits to Loop, on a store, a source and sessions that are simulated.
import type { FleetEvent } from "../../model/audit.ts";
import { silentLog as log } from "../../model/log.ts";
import { Commits } from "../../operator/control/commits.ts";
import { Loop } from "../../operator/control/loop.ts";
import { Schedules } from "../../operator/control/schedules/schedules.ts";
import { openSecrets } from "../../operator/control/secrets.ts";
import type { Timers } from "../../operator/control/timers.ts";
import { Fleet, type FleetDeps } from "../../operator/fleet/fleet.ts";
import { Judge } from "../../operator/admission/judge/judge.ts";
import type { Vault } from "../../operator/admission/secrets/vault.ts";
import type { Commit } from "../../operator/admission/source/git-source.ts";
import type { Tree } from "../../operator/admission/source/tree.ts";
import { WriteBuffer } from "../../operator/store/write-buffer.ts";
import type { StoreChange, Store } from "../../operator/store/store.ts";
import type { NodeChanges, NodeState, Orders } from "../../proto/gen/paddock/v1/agent.ts";
import type { Author } from "./author.ts";
import { GRACE_MS } from "./checkers/decisions.ts";
import type { OperatorObserver } from "./checkers/observer.ts";
import { End, type Route } from "./network.ts";
import { configOf, policyLoader, valuesOf } from "./repository.ts";
import type { Process, World } from "./world.ts";

const POLL_MS = 5000;
const MAX_ROUNDS = 100;

export type Up = { sentAt: number; state?: NodeState; changes?: NodeChanges };
/** `heard` is when the message that it answers was sent. */
export type Down = { orders?: Orders; heard?: number };

/** What outlives an operator. The times are those until which a fault lasts. */
export interface Site {
  world: World;
  author: Author;
  observer: OperatorObserver;
  disk: Map<string, unknown>;
  storeFails: number;
  gitFails: number;
  /** How often the tags have moved. */
  tagMoves: number;
  operator?: Operator;
}

export class Operator implements Process {
  dead = false;
  pausedUntil = 0;
  readonly async = true;
  parts: { fleet: Fleet; loop: Loop; commits: Commits } | undefined;
  readonly #site: Site;
  readonly #live = new Map<string, End<Down, Up>>();

  constructor(site: Site) {
    this.#site = site;
    this.soon(() => void this.#start());
  }

  soon(work: () => void, ms = 0) {
    return this.#site.world.after(ms, work, this);
  }

  crash(politely: boolean) {
    this.dead = true;
    for (const end of this.#live.values()) end.close(politely);
  }

  /** What dispatch does for a session. */
  accept(node: string, route: Route) {
    const { world, observer } = this.#site;
    const { loop } = this.parts!;
    const end = new End<Down, Up>(world, this, route, "upCut");
    const session = {
      node,
      send(orders: Orders) {
        if (!end.open) return;
        observer.ordered(node, orders);
        end.send({ orders });
      },
    };
    end.onBeat = () => this.#live.get(node) === end && end.send({});
    end.onClose = () => {
      if (this.#live.get(node) !== end) return;
      this.#live.delete(node);
      observer.sessionEnded(node);
      loop.ended(session);
    };
    end.onMessage = ({ state, changes, sentAt }) => {
      if (state) {
        this.#live.get(node)?.close();
        this.#live.set(node, end);
      }
      if (!changes) end.send({ heard: sentAt });
      if (state) {
        observer.onNodeState(node, state);
        loop.state(session, state);
      } else if (changes) {
        observer.onNodeChanges(node, changes);
        loop.changes(session, changes);
      }
    };
    return end;
  }

  async #start() {
    const { world, observer, author } = this.#site;
    const now = () => world.now;
    const emit = (event: FleetEvent) => {
      const { kind, action, message, reason = "", workload, instance, run, node, commit } = event;
      if (kind !== "decision")
        world.say?.(
          "operator",
          `${kind} ${run ?? instance ?? workload ?? node ?? commit} ${action} ${reason}: ${message}`,
        );
      observer.onEvent(event);
    };
    const [journal, store, vault] = [new WriteBuffer(), this.#store(), memoryVault()];
    const fleet = new LoopGuardFleet({ journal, vault, emit });
    fleet.onEndlessLoop = (names) => world.fail("rest", `the scheduler does not come to rest on ${names.join(", ")}`);
    await fleet.load(store);
    await openSecrets(vault, fleet.workloads.values());

    const timers: Timers = {
      nextTurn: () => new Promise((resolve) => this.soon(resolve, world.between(0, 2))),
      after: (ms, work) => this.soon(work, Math.max(ms, 1)),
    };
    const newInstanceId = (name: string) => `${name}-${world.newId()}`;
    const loop = new Loop(
      { fleet, journal, store, vault, actionContext: { now, graceMs: GRACE_MS, newInstanceId }, emit, log },
      timers,
      // Small slices stand in for a large fleet, in which messages and commits come in the middle of a round.
      world.seed % 2 === 0 ? 1 + (world.seed % 3) : Infinity,
    );
    await new Schedules({ fleet, journal, loop, now: () => observer.schedules.clock.now }, timers).start(store);
    const source = {
      repo: "simulated",
      allowedStops: async (_: string | undefined, id: string) => (author.commits.get(id)!.allowsStops ? Infinity : 0),
      verify: async () => ({}),
      read: async (id: string) => commitOf(id),
      refresh() {},
    };
    const reader = {
      read: async ({ files }: Tree) => {
        // Reading takes time, in which the scheduler goes on.
        await new Promise<void>((resolve) => this.soon(resolve, world.between(1, 200)));
        return configOf(author.commits.get(files[0]!.id)!);
      },
    };
    const judge = new Judge(policyLoader, reader);
    const commits = new Commits({ source, judge, fleet, journal, loop, vault, emit, now, log });
    await commits.load(store);
    this.parts = { fleet, loop, commits };
    observer.operatorStarted();
    loop.wake();
    this.soon(() => void this.#poll(commits), world.between(0, 1000));
  }

  async #poll(commits: Commits, taken?: string) {
    const { world, author, gitFails } = this.#site;
    const { id } = author.tip;
    try {
      if (gitFails > world.now) commits.failed({ reason: "FetchFailed", message: "the remote does not answer" });
      else {
        if (id !== taken) await commits.commit(commitOf(id));
        taken = id;
        commits.checked();
      }
    } catch (error) {
      if (!(error instanceof StoreFault)) throw error;
    }
    this.soon(() => void this.#poll(commits, taken), world.between(100, POLL_MS));
  }

  #store(): Store {
    const { world, observer, disk } = this.#site;
    const copy = (key: string) => JSON.parse(JSON.stringify(disk.get(key)));
    const write = (changes: readonly StoreChange[]) =>
      new Promise<void>((resolve, reject) => {
        const stored = observer.writing(changes);
        const fails = this.#site.storeFails > world.now;
        const ms = changes.length === 0 ? 0 : world.chance(0.02) ? world.between(100, 2000) : world.between(2, 20);
        // A write may take effect though its caller hears of a failure, or does not live to hear of it.
        const apply = () => {
          if (this.dead || (fails && world.chance(0.7))) return;
          for (const { key, value } of changes) {
            if (value === undefined) disk.delete(key);
            else disk.set(key, value);
          }
          stored();
        };
        world.after(ms / 2, apply);
        if (fails && changes.length > 0) world.reach("failed write");
        this.soon(() => (fails ? reject(new StoreFault("the disk is full")) : resolve()), ms);
      });
    return {
      get: async (key) => (disk.has(key) ? copy(key) : undefined),
      scan: async (prefix) =>
        [...disk.keys()]
          .filter((key) => key.startsWith(prefix))
          .sort()
          .map((key) => ({ key, value: copy(key) })),
      write,
      close: async () => {},
    };
  }
}

export class StoreFault extends Error {}

/** Breaks off a pass that would never end. */
class LoopGuardFleet extends Fleet {
  onEndlessLoop = (_names: string[]) => {};

  constructor(deps: FleetDeps) {
    super(deps);
    const take = this.dirty.take.bind(this.dirty);
    let rounds = 0;
    this.dirty.take = () => {
      const dirty = take();
      rounds = dirty.size === 0 ? 0 : rounds + 1;
      if (rounds <= MAX_ROUNDS) return dirty;
      this.onEndlessLoop([...dirty]);
      return new Set();
    };
  }
}

function commitOf(id: string): Commit {
  const tree = { files: [{ path: "", id, size: 0 }], problems: [], read: async () => [] };
  return { id, branch: "main", subject: id, author: "", committer: "", time: "", tree };
}

function memoryVault(): Vault {
  const held = new Set<string>();
  return {
    prepare: async (secrets) => [...secrets].forEach(({ id }) => held.add(id)),
    open: ({ id }) => (held.has(id) ? { values: valuesOf(id) } : { error: "it is not decrypted" }),
    retain: (ids) => held.forEach((id) => ids.has(id) || held.delete(id)),
  };
}
