// Decides which statuses each commit gets on the forge: pending with what it waits for, and then one outcome.
import type { SourceStatus } from "../../../model/status.ts";
import { shortCommit } from "../../../model/text.ts";
import type { Core } from "../../control/core.ts";
import { type CommitScope, type Outcome, outcomeOf, passesHold, scopeOf, type Snapshot } from "./commit-scope.ts";
import { type LinkSettings, linkTo } from "./links.ts";
import { StatusOutbox, type StatusOutboxDeps, type QueuedStatus } from "./outbox.ts";
import { Throttle } from "./throttle.ts";

const KEY = "forge";
const PROGRESS_PERIOD_MS = 1000;
/** A pending status is renewed once it is this old and its cause has changed. The time doubles with each renewal. */
const RENEW_MS = 30_000;

interface Tip {
  commit: string;
  branch: string;
  held: boolean;
}

interface TrackedTip extends Tip {
  open: boolean;
  /** Missing in a record of format 1, and once it is of no more use. */
  scope?: CommitScope;
  /** The last pending status, and how many there were. */
  pending?: { message: string; at: number; count: number };
}

interface ForgeRecord {
  /** The repository on the forge that this is about. */
  about: string;
  tip?: TrackedTip;
  queue: readonly QueuedStatus[];
}

export type StatusCore = Pick<Core, "commits" | "fleet" | "loop" | "store" | "now" | "log"> & {
  journal: Pick<Core["journal"], "put">;
};
export type StatusSettings = LinkSettings &
  Pick<StatusOutboxDeps, "token" | "pause" | "timeoutMs"> & { periodMs?: number; renewMs?: number };

export async function startStatuses(core: StatusCore, settings: StatusSettings): Promise<Statuses> {
  const about = `${settings.target.api} ${settings.target.repo}`;
  const stored = await core.store.get<ForgeRecord>(KEY);
  return new Statuses(core, settings, stored?.about === about ? stored : { about, queue: [] });
}

class Statuses {
  readonly #core: StatusCore;
  readonly #settings: StatusSettings;
  readonly #outbox: StatusOutbox;
  readonly #progress: Throttle;
  readonly #unsubscribe: () => void;
  #record: ForgeRecord;
  /** As the last commit that took effect left things. */
  #baseline: Snapshot | undefined;
  /** As the last tip left things, whether it took effect or not. */
  #previous: Snapshot | undefined;
  #renewal: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(core: StatusCore, settings: StatusSettings, record: ForgeRecord) {
    const { commits, loop, now, log } = core;
    this.#core = core;
    this.#settings = settings;
    this.#record = record;
    const source = commits.status();
    // If the stored fleet has a commit that has no status yet, what that commit changed is already in it.
    if (!source.latest || source.latest.id === record.tip?.commit) this.#baseline = this.#snapshot(source);
    const save = (queue: readonly QueuedStatus[]): void => this.#save({ queue });
    this.#outbox = new StatusOutbox({ ...settings, save, stored: () => loop.stored(), now, log }, record.queue);
    this.#progress = new Throttle(() => this.#reportProgress(), settings.periodMs ?? PROGRESS_PERIOD_MS);
    this.#unsubscribe = loop.subscribe(() => this.#onChange());
  }

  fault(): string | undefined {
    return this.#outbox.fault;
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#unsubscribe();
    this.#progress.close();
    clearTimeout(this.#renewal);
    await this.#outbox.close();
  }

  #onChange(): void {
    const { commits, loop } = this.#core;
    const before = this.#record.tip;
    const source = commits.status();
    const tip = tipOf(source);
    if (!tip) return;
    if (isSame(tip, before)) {
      // After a restart, the tip's files are known only once it has been read again.
      if (!this.#previous?.files) {
        this.#previous = this.#snapshot(source);
        if (source.commit === tip.commit) this.#baseline = this.#previous;
      }
      if (before?.open) this.#progress.request();
      return;
    }

    // The state Failed hides the state Held, so it does not mean that the commit was released.
    if (source.state === "Failed" && before?.commit === tip.commit) return;

    const again = before?.commit === tip.commit && before.branch === tip.branch ? before : undefined;
    if (before?.open && !again) {
      const message = `${shortCommit(tip.commit)} came before it finished`;
      this.#outbox.push({ commit: before.commit, branch: before.branch, state: "superseded", message });
    }
    const snapshot = this.#snapshot(source);
    const scope = scopeOf(tip.commit, this.#baseline, snapshot);
    scope.passesHold = passesHold(this.#previous, snapshot, commits.tenants);
    this.#previous = snapshot;
    if (source.commit === tip.commit) this.#baseline = snapshot;
    // A commit that the brake held for one tenant has changed the others' workloads already.
    scope.workloads = [...new Set([...scope.workloads, ...(again?.scope?.workloads ?? [])])];
    scope.problem ??= again?.scope?.problem;
    this.#save({ tip: { ...tip, open: true, scope, pending: again?.open ? again.pending : undefined } });
    // This bypasses the throttle, so that a commit with nothing to wait for has its outcome before the next one comes.
    loop.stored().then(
      () => this.#reportProgress(),
      () => {},
    );
  }

  #snapshot({ problems, held_tenants }: SourceStatus): Snapshot {
    const { commits, fleet } = this.#core;
    return {
      records: new Map(fleet.workloads),
      problems,
      heldTenants: held_tenants.map(({ tenant }) => tenant),
      files: commits.tip && new Map(commits.tip.tree.files.map(({ path, id }) => [path, id])),
    };
  }

  #reportProgress(): void {
    const { commits, fleet } = this.#core;
    const { tip } = this.#record;
    const source = commits.status();
    if (this.#closed || !tip?.open || !isSame(tip, tipOf(source))) return;
    const scope = tip.scope ?? scopeOf(tip.commit, undefined, this.#snapshot(source));
    const outcome = outcomeOf(fleet, source, scope);
    if (outcome.state === "pending") return this.#reportPending(tip, outcome);
    if (!tip.pending) this.#report(tip, { state: "pending", message: "the commit is being judged" });
    this.#save({ tip: { ...tip, open: false, scope: tip.held ? scope : undefined } });
    this.#report(tip, outcome);
  }

  #reportPending(tip: TrackedTip, outcome: Outcome): void {
    const { message } = outcome;
    const last = tip.pending;
    if (last?.message === message) return;
    const at = this.#core.now();
    const wait = last ? last.at + (this.#settings.renewMs ?? RENEW_MS) * 2 ** (last.count - 1) - at : 0;
    clearTimeout(this.#renewal);
    if (wait > 0) {
      this.#renewal = setTimeout(() => this.#reportProgress(), Math.min(wait, RENEW_MS));
      return;
    }
    this.#save({ tip: { ...tip, pending: { message, at, count: (last?.count ?? 0) + 1 } } });
    this.#report(tip, outcome);
  }

  #report({ commit, branch }: Tip, outcome: Outcome): void {
    const { state, message } = outcome;
    this.#outbox.push({ commit, branch, state, message, link: linkTo(this.#settings, commit, outcome) });
  }

  #save(change: Partial<ForgeRecord>): void {
    this.#record = { ...this.#record, ...change };
    this.#core.journal.put(KEY, this.#record);
    this.#core.loop.wake();
  }
}

/** Nothing while it cannot be told whether the last commit tried is held, as when a fetch has failed since. */
function tipOf({ state, latest, branch, commit }: SourceStatus): Tip | undefined {
  if (!latest || !branch || state === "Pending") return undefined;
  const held = state === "Held";
  return held || commit === latest.id ? { commit: latest.id, branch, held } : undefined;
}

function isSame(tip: Tip, other: Tip | undefined): boolean {
  return tip.commit === other?.commit && tip.branch === other.branch && tip.held === other.held;
}
