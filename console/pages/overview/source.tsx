import type { VNode } from "preact";
import type { Overview } from "../../../model/overview.ts";
import type { SourceStatus } from "../../../model/status.ts";
import { counted, nameOf, repositoryName, visible } from "../../format.ts";
import { ReasonCode } from "../../parts/badges.tsx";
import { Icon } from "../../parts/icon.tsx";
import { Notice } from "../../parts/states.tsx";
import { Ago, CommitLink, Problems, Workloads } from "../../parts/values.tsx";
import { headlineOf } from "./headline.ts";

const PROBLEMS_SHOWN = 5;
const STOPS_SHOWN = 200;

export function Source({ source, overview }: { source: SourceStatus; overview: Overview }): VNode {
  const [tone, headline] = headlineOf(source, overview);
  const { applied, checked_at, branch, repo } = source;
  return (
    <>
      <div class={`hero ${tone}`}>
        <Icon name={tone} />
        <div>
          <h1 aria-live="polite">{headline}</h1>
          {applied ? (
            <p>
              <span class="muted">In force:</span> <CommitLink id={applied.id} /> {visible(applied.subject)}{" "}
              <span class="muted">
                {applied.author && `by ${visible(nameOf(applied.author))}, `}applied <Ago time={applied.applied_at} />
              </span>
            </p>
          ) : (
            <p class="muted">No commit is in force yet.</p>
          )}
        </div>
        <p class="origin muted">
          <code title={repo}>
            {repositoryName(repo)}
            {branch && ` · ${branch}`}
          </code>
          <span>
            {checked_at ? (
              <>
                read <Ago time={checked_at} />
              </>
            ) : (
              "not read yet"
            )}
          </span>
        </p>
      </div>
      <Obstacle source={source} />
    </>
  );
}

function Obstacle({ source }: { source: SourceStatus }): VNode | null {
  const { state, reason, message, latest, problems, would_stop } = source;
  if (state === "Pending" || (state === "Synced" && problems.length === 0)) return null;
  const title = {
    Failed: "What runs keeps running",
    Held: `Held: ${visible(latest?.subject ?? "")}`,
    Synced: `${counted(problems.length, "problem")} in the commit`,
  }[state];
  return (
    <Notice tone={state === "Failed" ? "bad" : "warn"} title={title}>
      <p>
        {state !== "Synced" && <ReasonCode reason={reason} />} {visible(message)}
      </p>
      {would_stop.length > 0 && (
        <div class="row">
          It would stop: <Workloads count={would_stop.length} names={would_stop.slice(0, STOPS_SHOWN)} />
        </div>
      )}
      {problems.length > 0 && <Problems count={problems.length} first={problems.slice(0, PROBLEMS_SHOWN)} />}
    </Notice>
  );
}
