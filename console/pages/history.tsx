import type { VNode } from "preact";
import type { CommitEntry, CommitList, Effect } from "../../model/overview.ts";
import type { SourceStatus } from "../../model/status.ts";
import { useLive } from "../connection/live.ts";
import { nameOf, number, visible } from "../format.ts";
import { Badge, ReasonCode } from "../parts/badges.tsx";
import { Chip, Pager } from "../parts/filters.tsx";
import type { Tone } from "../parts/icon.tsx";
import { PageHead } from "../parts/layout.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { Ago, CommitLink, Digest, Problems, Workloads } from "../parts/values.tsx";
import { linkTo, type Route, withQuery } from "../route.ts";

const EFFECT_LOOKS: Record<Effect, { did: string; would: string; tone: Tone }> = {
  created: { did: "Created", would: "Would create", tone: "good" },
  updated: { did: "Updated", would: "Would update", tone: "busy" },
  stopped: { did: "Stopped", would: "Would stop", tone: "quiet" },
  denied: { did: "Denied", would: "Would deny", tone: "bad" },
  failed: { did: "Failed", would: "Failed", tone: "bad" },
  rolled_back: { did: "Rolled back", would: "Rolled back", tone: "warn" },
};

export function HistoryPage({ route }: { route: Route }): VNode {
  const { commit, after } = route.query;
  const live = useLive<CommitList>(withQuery("/commits", { commit, after, limit: "25" }));
  const inForce = useLive<SourceStatus>("/source").data?.commit;
  return (
    <>
      <PageHead title="History">Each commit that the operator judged, newest first, and what it did.</PageHead>
      {commit && (
        <div class="filters">
          <Chip route={route} name="commit" />
        </div>
      )}
      <Loaded live={live}>
        {({ commits, next }) => (
          <>
            <div class="card" aria-busy={live.outdated}>
              {commits.length > 0 ? (
                <ol class="list history">
                  {commits.map((entry) => (
                    <Entry key={entry.seq} entry={entry} inForce={entry.commit.id === inForce} />
                  ))}
                </ol>
              ) : commit || after ? (
                <Empty title="Not in the history">
                  Only recent commits are kept here. <a href={linkTo("history")}>Show the newest</a>
                </Empty>
              ) : (
                <Empty title="No commit has been judged yet">
                  <a href={linkTo("")}>The overview</a> says whether the branch can be read.
                </Empty>
              )}
            </div>
            <Pager route={route} next={next} />
          </>
        )}
      </Loaded>
    </>
  );
}

function Entry({ entry, inForce }: { entry: CommitEntry; inForce: boolean }): VNode {
  const { commit, hold, effects, problems, signer, policy_digest } = entry;
  const some = (Object.keys(EFFECT_LOOKS) as Effect[]).filter((effect) => effects[effect].count > 0);
  return (
    <li>
      <div>
        {hold ? (
          <Badge tone="warn">Held</Badge>
        ) : (
          <Badge tone={inForce ? "good" : "quiet"} icon="good">
            {inForce ? "In force" : "Applied"}
          </Badge>
        )}
      </div>
      <div>
        {commit.subject && <h2>{visible(commit.subject)}</h2>}
        <p class="small muted">
          <CommitLink id={commit.id} />
          {commit.author && ` by ${visible(nameOf(commit.author))}`}, judged <Ago time={entry.judged_at} />
          {signer && `, signed by ${visible(signer)}`}
        </p>
        {hold && (
          <p>
            <ReasonCode reason={hold.reason} /> {visible(hold.message)}
          </p>
        )}
        {problems.count > 0 && <Problems {...problems} />}
        <dl class="effects">
          {some.map((effect) => (
            <div key={effect}>
              <dt class={`key ${EFFECT_LOOKS[effect].tone}`}>
                {EFFECT_LOOKS[effect][hold ? "would" : "did"]} {number(effects[effect].count)}
              </dt>
              <dd>
                <Workloads {...effects[effect]} />
              </dd>
            </div>
          ))}
          {entry.policy_changed && policy_digest && (
            <div>
              <dt class="key quiet">New policy</dt>
              <dd>
                <Digest value={policy_digest} />
              </dd>
            </div>
          )}
        </dl>
        {!hold && some.length === 0 && <p class="muted">It changed no workload.</p>}
      </div>
    </li>
  );
}
