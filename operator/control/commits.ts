// Decides when a commit is applied, one at a time: after a fetch, at an administrator's request, or at an expiry.
import { FairQueue } from "../../lib/queue.ts";
import { messageOf, UserError } from "../../model/errors.ts";
import type { SourceStatus } from "../../model/status.ts";
import { describeTenant, type Tenants } from "../../model/tenants.ts";
import { shortCommit } from "../../model/text.ts";
import type { Commit, GitSource } from "../admission/source/git-source.ts";
import type { Store } from "../store/store.ts";
import type { TreesInForce } from "../admission/judge/judge.ts";
import { applyCommit, type ApplyCommitDeps, reapplyCommit } from "./apply-commit.ts";
import { ExpiryTimer } from "./expiry-timer.ts";
import { openSecrets } from "./secrets.ts";
import { SourceState, type SourceStateDeps } from "./source-state.ts";
import { type SourceFailure, sourceStatus } from "./source-status.ts";
import { treesInForce } from "./trees-in-force.ts";

const WHOLE_FLEET = Symbol("the whole fleet");

export interface CommitsDeps extends Omit<ApplyCommitDeps, "state" | "expiryTimer">, SourceStateDeps {
  source: Pick<GitSource, "repo" | "allowedStops" | "verify" | "read" | "refresh"> & ApplyCommitDeps["source"];
}

export class Commits {
  readonly #deps: CommitsDeps & ApplyCommitDeps;
  readonly #state: SourceState;
  /** By tenant, so that a commit does not wait for all that one of them has asked for. */
  readonly #queue = new FairQueue<string | typeof WHOLE_FLEET>();
  #checkedAt: string | null = null;
  /** The poll under way has applied a commit, so its end is too soon for a retry. */
  #appliedInThisPoll = false;
  #pollWaiters: (() => void)[] = [];
  readonly #noticeSources: (() => readonly string[])[] = [];
  #closed = false;

  constructor(deps: CommitsDeps) {
    this.#state = new SourceState(deps);
    const expiryTimer = new ExpiryTimer(deps.now, () => void this.expireExceptions());
    this.#deps = { ...deps, state: this.#state, expiryTimer };
  }

  async load(store: Store): Promise<void> {
    await this.#state.load(store);
    await this.expireExceptions();
  }

  /** The last commit tried. */
  get tip(): Commit | undefined {
    return this.#state.tip;
  }

  get tenants(): Tenants {
    return this.#state.tenants;
  }

  /** The commit whose files are in force for the tenant. */
  commitOf(tenant: string): string | undefined {
    return this.#state.commitOf(tenant);
  }

  /** The source calls this when a poll finds a new tip. */
  commit(commit: Commit): Promise<void> {
    return this.#queue.run(WHOLE_FLEET, async () => {
      await this.#apply(commit);
      this.#appliedInThisPoll = true;
    });
  }

  /** The source calls this at the end of every poll that succeeds. */
  checked(): void {
    const { state, vault, fleet, loop, now } = this.#deps;
    this.#checkedAt = new Date(now()).toISOString();
    state.recordFetched();
    const retry = state.shouldRetry && !this.#appliedInThisPoll;
    this.#appliedInThisPoll = false;
    const waiters = this.#pollWaiters.splice(0);
    void this.#queue
      .run(WHOLE_FLEET, async () => {
        for (const workload of await openSecrets(vault, fleet.secretUsers)) loop.reschedule(workload);
        if (retry && state.tip) await this.#apply(state.tip);
      })
      // A failure is in the status, and the next poll tries again.
      .catch(() => {})
      .then(() => waiters.forEach((done) => done()));
  }

  /** The source calls this at the end of every poll that fails. */
  failed(failure: SourceFailure): void {
    this.#state.recordFailure(failure);
    for (const done of this.#pollWaiters.splice(0)) done();
  }

  /** Resolves once a poll that began after the call has read the branch and acted on it. */
  async sync(): Promise<void> {
    // It waits for two polls, since the first to end may have been under way already.
    for (let n = 0; n < 2 && !this.#closed; n++) {
      await new Promise<void>((done) => {
        this.#pollWaiters.push(done);
        this.#deps.source.refresh();
      });
    }
  }

  /** Lets a commit past the brake, for one tenant or for all. Given the commit in force, it stops the strays. */
  approve(prefix: string, tenant?: string): Promise<void> {
    return this.#queue.run(WHOLE_FLEET, async () => {
      const { state, fleet, loop } = this.#deps;
      const { latest } = state.record;
      if (!latest || !state.tip) throw new UserError("the operator has not read the branch yet");
      if (!latest.id.startsWith(prefix)) {
        throw new UserError(`the branch's tip is ${shortCommit(latest.id)}, and only the tip can be approved`);
      }
      if (tenant !== undefined && !state.held.some((held) => held.tenant === tenant)) {
        throw new UserError(`the brake does not hold ${describeTenant(tenant)}`);
      }
      if (latest.hold?.reason === "TooManyStops") return this.#apply(state.tip, (held) => (tenant ?? held) === held);
      if (latest.hold) throw new UserError(latest.hold.message);

      const strays = [...fleet.nodes.keys()].flatMap((node) => fleet.strays.on(node));
      if (strays.length === 0) throw new UserError(`${shortCommit(latest.id)} is in force; nothing is held`);
      for (const stray of strays) loop.apply({ kind: "stop_stray", stray, reason: "Removed" });
      return loop.stored();
    });
  }

  suspend(suspended: boolean): Promise<void> {
    return this.#queue.run(WHOLE_FLEET, () => {
      const { state, loop } = this.#deps;
      state.setSuspended(suspended);
      return state.tip && state.record.latest?.hold ? this.#apply(state.tip) : loop.stored();
    });
  }

  suspendWorkload(name: string, suspended: boolean): Promise<void> {
    const { fleet } = this.#deps;
    const tenant = fleet.workloads.get(name)?.tenant;
    return this.#queue.run(tenant ?? WHOLE_FLEET, async () => {
      // The caller's right to it was checked before the commits that were ahead in the queue.
      const now = fleet.workloads.get(name)?.tenant ?? tenant;
      if (now !== tenant) throw new UserError(`${name} has passed to another tenant since the request came`);
      const set = (value: boolean | undefined): void => {
        const record = fleet.workloads.get(name);
        if (record) fleet.putWorkload({ ...record, suspended: value });
      };
      const before = fleet.workloads.get(name)?.suspended;
      set(suspended);
      await this.#reapply().catch((error: unknown) => {
        set(before);
        throw new UserError(`cannot judge the commit in force again: ${messageOf(error)}`);
      });
    });
  }

  /** Judges the commit in force again if one of its exceptions has expired. */
  expireExceptions(): Promise<void> {
    const { state, expiryTimer, now } = this.#deps;
    return this.#queue
      .run(WHOLE_FLEET, async () => {
        if (state.nextExpiry <= now()) await this.#reapply();
      })
      .catch((error: unknown) => {
        const message = `an exception has lapsed, and cannot be acted on: ${messageOf(error)}`;
        state.recordFailure({ reason: "ApplyFailed", message });
      })
      .finally(() => expiryTimer.set(state.nextExpiry));
  }

  /** The status shows what `read` gives at the time. */
  addNotices(read: () => readonly string[]): void {
    this.#noticeSources.push(read);
  }

  status(): SourceStatus {
    const { source, state, loop, now } = this.#deps;
    const failure: SourceFailure | undefined = loop.storeError
      ? { reason: "ApplyFailed", message: `cannot write the store: ${loop.storeError}` }
      : state.failure;
    return sourceStatus(state.record, {
      repo: source.repo,
      hasRead: state.tip !== undefined,
      failure,
      checked_at: this.#checkedAt,
      notices: [...loop.notices, ...this.#noticeSources.flatMap((read) => read())],
      now: now(),
    });
  }

  get inForce(): TreesInForce {
    return treesInForce(this.#deps.source, this.#state);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#deps.expiryTimer.close();
    for (const done of this.#pollWaiters.splice(0)) done();
    await this.#queue.idle();
  }

  async #apply(commit: Commit, approves?: (tenant: string) => boolean): Promise<void> {
    try {
      await applyCommit(this.#deps, commit, approves);
    } catch (error) {
      const message = `cannot apply ${shortCommit(commit.id)}: ${messageOf(error)}`;
      this.#state.recordFailure({ reason: "ApplyFailed", message }, { retry: true });
      throw error;
    }
  }

  async #reapply(): Promise<void> {
    const { applied, tip } = this.#state;
    if (!applied) return;
    await reapplyCommit(this.#deps, async (id) => (tip?.id === id ? tip : this.#deps.source.read(id)));
  }
}
