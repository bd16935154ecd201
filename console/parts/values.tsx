import type { ComponentChildren, VNode } from "preact";
import type { Some } from "../../model/overview.ts";
import type { SourceStatus } from "../../model/status.ts";
import { shortCommit } from "../../model/text.ts";
import { number, relative, visible } from "../format.ts";
import { linkTo, linkToWorkload } from "../route.ts";

const NAMES_SHOWN = 8;

/** The page is drawn again at each answer to GET /pulse, which keeps this up to date. */
export function Ago({ time }: { time: string }): VNode {
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) return <span>at an unknown time</span>;
  return (
    <time dateTime={time} title={date.toLocaleString()}>
      {relative(date.getTime(), Date.now())}
    </time>
  );
}

export function CommitLink({ id }: { id: string }): VNode {
  return (
    <a class="hash" href={linkTo("history", { commit: id })} title={id}>
      {shortCommit(id)}
    </a>
  );
}

/** It shows its start, and a click selects all of it. */
export function Digest({ value }: { value: string }): VNode {
  return (
    <code class="digest" title={value}>
      {value}
    </code>
  );
}

export function WorkloadLink({ id }: { id: string }): VNode {
  return (
    <a class="name" href={linkToWorkload(id)}>
      {id}
    </a>
  );
}

/** With `all`, a link to the whole list, the rest are found there. */
export function Workloads({ count, names, all }: Some & { all?: string }): VNode {
  const links = (ids: string[]): VNode[] => ids.map((id) => <WorkloadLink key={id} id={id} />);
  // Folding one or two away would save no room.
  const shown = names.length === count && count <= NAMES_SHOWN + 2 ? count : NAMES_SHOWN;
  const more = `${number(count - shown)} more`;
  return (
    <div class="names">
      {links(names.slice(0, shown))}
      {count > shown &&
        (all ? (
          <a href={all}>and {more}</a>
        ) : names.length <= shown ? (
          <span class="muted">and {more}</span>
        ) : (
          <details>
            <summary>{more}</summary>
            <div class="names">
              {links(names.slice(shown))}
              {count > names.length && <span class="muted">and {number(count - names.length)} not listed</span>}
            </div>
          </details>
        ))}
    </div>
  );
}

export function Problems({ count, first }: { count: number; first: SourceStatus["problems"] }): VNode {
  return (
    <ul class="problems">
      {first.map(({ file, line, message }, index) => (
        <li key={index}>
          <code>
            {visible(file)}:{line}
          </code>{" "}
          {visible(message)}
        </li>
      ))}
      {count > first.length && (
        <li>
          and {number(count - first.length)} more, which <code>paddock check</code> lists
        </li>
      )}
    </ul>
  );
}

/** Leaves out a fact that has no value. */
export function Facts({ facts }: { facts: Record<string, ComponentChildren> }): VNode {
  return (
    <dl class="facts">
      {Object.entries(facts).map(
        ([name, value]) =>
          Boolean(value) && (
            <div key={name}>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  );
}
