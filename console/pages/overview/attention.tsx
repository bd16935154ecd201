import type { ComponentChildren, VNode } from "preact";
import { LAPSE_NOTICE_MS } from "../../../model/decision.ts";
import type { Overview } from "../../../model/overview.ts";
import type { SourceStatus } from "../../../model/status.ts";
import { counted, number, visible } from "../../format.ts";
import { Badge, ReasonCode, StateBadge } from "../../parts/badges.tsx";
import { ExpiryBadge } from "../../parts/expiry-badge.tsx";
import { Card } from "../../parts/layout.tsx";
import { Empty } from "../../parts/states.tsx";
import { linkTo, linkToWorkload } from "../../route.ts";

const EXCEPTIONS_SHOWN = 3;

export function Attention({ overview, source }: { overview: Overview; source: SourceStatus }): VNode {
  const { count, workloads } = overview.attention;
  const { troubled } = overview.nodes;
  const lapsing = source.exceptions
    .filter(({ expires }) => Date.parse(expires) - Date.now() <= LAPSE_NOTICE_MS)
    .sort((a, b) => Date.parse(a.expires) - Date.parse(b.expires));
  // The notices list those exceptions too, in a form for terminals.
  const notices = source.notices.filter((text) => !lapsing.some(({ name }) => text.includes(`exception "${name}"`)));
  const aside = count > workloads.length && (
    <a href={linkTo("workloads", { attention: "true" })}>All {number(count)}</a>
  );

  return (
    <Card title="Needs attention" aside={aside}>
      {count + troubled + notices.length + lapsing.length === 0 ? (
        <Empty title="Nothing is denied or stuck">A workload or a node in trouble shows here, with the reason.</Empty>
      ) : (
        <ul class="list">
          {notices.map((notice) => (
            <li key={notice} class="sentence">
              {visible(notice)}
            </li>
          ))}
          {troubled > 0 && (
            <Item
              name={counted(troubled, "node")}
              link={linkTo("nodes", { troubled: "true" })}
              badge={<Badge tone="warn">In trouble</Badge>}
            >
              Silent, under pressure, or with a fault or a stray instance.
            </Item>
          )}
          {workloads.map(({ id, state, reason, message }) => (
            <Item key={id} name={id} link={linkToWorkload(id)} badge={<StateBadge state={state} />}>
              {reason !== "Started" && <ReasonCode reason={reason} />} {visible(message)}
            </Item>
          ))}
          {lapsing.slice(0, EXCEPTIONS_SHOWN).map(({ name, rule, workloads, expires }) => (
            <Item key={name} name={name} link={linkTo("policy")} badge={<ExpiryBadge expires={expires} />}>
              An exception from the rule <code>{rule}</code>, for {workloads.join(", ")}.
            </Item>
          ))}
          {lapsing.length > EXCEPTIONS_SHOWN && (
            <li>
              <a href={linkTo("policy")}>{counted(lapsing.length - EXCEPTIONS_SHOWN, "more exception")}</a>
            </li>
          )}
        </ul>
      )}
    </Card>
  );
}

function Item(props: { name: string; link: string; badge: VNode; children: ComponentChildren }): VNode {
  return (
    <li>
      <div class="row spread">
        <a class="name" href={props.link}>
          {props.name}
        </a>
        {props.badge}
      </div>
      <p class="clamp">{props.children}</p>
    </li>
  );
}
