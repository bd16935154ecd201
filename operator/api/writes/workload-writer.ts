// Checks a write request against policy, and commits it to Git.
import { hash, randomInt } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import { FairQueue } from "../../../lib/queue.ts";
import { messageOf } from "../../../model/errors.ts";
import { findingSchema } from "../../../model/status.ts";
import { count, shortCommit } from "../../../model/text.ts";
import type { Core } from "../../control/core.ts";
import { Judge } from "../../admission/judge/judge.ts";
import type { Judgement } from "../../admission/judge/judge.ts";
import { applyBrake, concerns } from "../../admission/brake.ts";
import type { Tree } from "../../admission/source/tree.ts";
import { brakeViewOf } from "../../fleet/brake-view.ts";
import { WriteError } from "../../admission/source/writing/write-error.ts";
import { changeFor, overlay } from "./change.ts";
import { objectionsTo } from "./objections.ts";
import type { Objections } from "./objections.ts";
import type { WriteRequest } from "./request.ts";

export const writtenSchema = z
  .object({
    id: z.string(),
    action: z.enum(["create", "update", "delete", "none"]),
    commit: z.string(),
    branch: z.string(),
    pull_request: z.string().optional().describe("In review mode, the address of its page on the forge."),
    file: z.string(),
    runtime_classes: z.array(z.string()),
    warnings: z.array(findingSchema),
    brake: z.object({ holds: z.boolean(), would_stop: z.array(z.string()) }),
    message: z.string(),
  })
  .meta({ id: "Written" });

export type Written = z.output<typeof writtenSchema>;

export interface PullRequestDraft {
  branch: string;
  base: string;
  title: string;
  body: string;
}

/** Gives the address of the branch's pull request, which may have been open already. */
export type OpenPullRequest = (draft: PullRequestDraft) => Promise<string>;

const ATTEMPTS = 8;
/** For each tenant. */
const MAX_WAITING = 100;
const VERBS = { create: "Create", update: "Update", delete: "Delete" };

export class WorkloadWriter {
  readonly #core: Core;
  readonly #review: boolean;
  readonly #openPullRequest: OpenPullRequest | undefined;
  readonly #judge: Judge;
  /** By the tenant of the caller's token. */
  readonly #queue = new FairQueue<string | undefined>();

  constructor(core: Core, review: boolean, openPullRequest?: OpenPullRequest) {
    this.#openPullRequest = openPullRequest;
    this.#core = core;
    this.#review = review;
    this.#judge = new Judge(core.loader);
  }

  async write(request: WriteRequest, allowStop: number | undefined): Promise<Written | Objections> {
    const { tenant } = request;
    if (this.#queue.sizeOf(tenant) >= MAX_WAITING) throw new WriteError("busy", `${MAX_WAITING} writes are waiting`);
    return this.#queue.run(tenant, () => this.#writeWithRetries(request, allowStop));
  }

  idle(): Promise<void> {
    return this.#queue.idle();
  }

  async #writeWithRetries(request: WriteRequest, allowStop: number | undefined): Promise<Written | Objections> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#attempt(request, allowStop);
      } catch (error) {
        if (!(error instanceof WriteError) || error.kind !== "busy" || attempt === ATTEMPTS) throw error;
        await setTimeout(randomInt(100 * attempt));
      }
    }
  }

  async #attempt(request: WriteRequest, allowStop: number | undefined): Promise<Written | Objections> {
    const { source, commits, fleet } = this.#core;
    const { name } = request;
    const base = await source.writer.tip();
    // The brake counts from what is in force, and the write before this one may not be yet.
    if (commits.status().latest?.id !== base.id) await source.caughtUp();

    const before = await this.#judge.judge(base.tree, fleet.workloads, Date.now(), undefined, commits.inForce);
    const change = await changeFor(request, base.tree, before.config);
    const tree = overlay(base.tree, change);
    const after = await this.#judge.judge(tree, fleet.workloads, Date.now(), undefined, commits.inForce);
    const objections = objectionsTo(request, before, after);
    if (objections) return objections;

    const { runtime_classes = [], warnings = [] } = after.latest.get(name)?.decision ?? {};
    const brake = await this.#brake(after, tree, base.id, change.path, allowStop);
    const common = { id: name, file: change.path, runtime_classes, warnings, brake };
    const [was, is] = [before, after].map(({ config }) => config.workloads.get(name)?.resource);
    if (is !== undefined && isDeepStrictEqual(was, is)) {
      return { ...common, action: "none", commit: base.id, branch: base.branch, message: "Git has this already" };
    }

    const { action } = change;
    const title = `${VERBS[action]} workload ${name}`;
    const trailer = allowStop === undefined ? "" : `\n\nAllow-Stop: ${allowStop}`;
    const message = title + trailer;
    let newBranch: string | undefined;
    if (this.#review) {
      // The same write gets the same branch, for as long as nobody changes its file.
      const since = await source.writer.lastChangeOf(base, change.path);
      const suffix = hash("sha256", JSON.stringify([base.branch, since, change.path, message, is]), "hex");
      newBranch = `paddock/${action}-${name}-${suffix.slice(0, 12)}`;
    }
    const commit = await source.writer.commit(base, { ...change, message, newBranch });
    source.refresh();

    const branch = newBranch ?? base.branch;
    const notes = [`${shortCommit(commit)} is on ${branch}`];
    if (this.#review) notes.push(`it takes effect once merged into ${base.branch}`);
    let pull_request: string | undefined;
    if (newBranch !== undefined && this.#openPullRequest) {
      // Gitea makes the message of a squash merge from this text, so the trailer is in it too.
      const body = `Proposed through Paddock's write API.${trailer}`;
      try {
        pull_request = await this.#openPullRequest({ branch, base: base.branch, title, body });
        notes.push(`review it at ${pull_request}`);
      } catch (error) {
        notes.push(`no pull request could be opened (${messageOf(error)}), so send this again, or open it by hand`);
      }
    }
    if (brake.holds) {
      const approve = `paddock approve ${this.#review ? "COMMIT" : shortCommit(commit)}`;
      notes.push(
        `the brake will hold it, as it stops ${count(brake.would_stop.length, "workload")}, until "${approve}"`,
      );
    }
    if (action === "delete" && after.config.unread.tenants.has(after.config.tenants.of(change.path))) {
      notes.push("nothing is pruned while a file of its tenant has a problem");
    }
    const { reason } = commits.status();
    if (reason === "BadSignature") notes.push("the branch is held for want of a signature");
    if (reason === "Suspended") notes.push("the source is suspended");
    return { ...common, action, commit, branch, pull_request, message: notes.join("; ") };
  }

  /** Only the tenant of the file that is written counts, since the commit changes nothing for any other. */
  async #brake(after: Judgement, tree: Tree, base: string, file: string, allowStop = 0): Promise<Written["brake"]> {
    const { source, commits, fleet } = this.#core;
    const { tenants } = after.config;
    const own = tenants.of(file);
    const { holds, stops } = await applyBrake({
      records: fleet.workloads,
      commit: base,
      judgement: after,
      judgeHolding: (held) => this.#judge.judge(tree, fleet.workloads, after.at, held, this.#core.commits.inForce),
      view: brakeViewOf(fleet),
      async allowedStops(tenant) {
        const earlier = await source.allowedStops(commits.commitOf(tenant), base, concerns(tenant, tenants));
        return Math.max(source.ignoresTrailers ? 0 : allowStop, earlier);
      },
    });
    const would_stop = stops.filter((name) => fleet.workloads.get(name)?.tenant === own);
    return { holds: holds.some(({ tenant }) => tenant === own), would_stop };
  }
}
