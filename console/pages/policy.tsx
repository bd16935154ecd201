import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { PolicyFile, PolicyStatus, RuleStatus } from "../../model/overview.ts";
import type { ExceptionStatus, SourceStatus } from "../../model/status.ts";
import { useLive } from "../connection/live.ts";
import { number, visible } from "../format.ts";
import { ClassName } from "../parts/badges.tsx";
import { ExpiryBadge } from "../parts/expiry-badge.tsx";
import { Card, type Column, PageHead, Table } from "../parts/layout.tsx";
import { Empty, Loaded } from "../parts/states.tsx";
import { Digest, Workloads } from "../parts/values.tsx";
import { linkTo, withQuery } from "../route.ts";

const HITS = [
  ["denied", "Denies", "bad"],
  ["warned", "Warns", "warn"],
  ["waived", "Waived for", "busy"],
] as const;

const RULE_COLUMNS: Column<RuleStatus>[] = [
  {
    title: "Rule",
    class: "lead",
    cell: ({ name, file }) => (
      <>
        <code class="name">{name}</code>
        <p class="small muted">{file && visible(file)}</p>
      </>
    ),
  },
  {
    title: "Says",
    cell: ({ description, example }) => <p class="clamp">{description ?? visible(example ?? "")}</p>,
  },
  { title: "Hits", class: "wide", cell: (rule) => <Hits rule={rule} /> },
];

const CLASS_COLUMNS: Column<PolicyStatus["classes"][number]>[] = [
  {
    title: "Policy lists, best first",
    class: "wide",
    cell: ({ runtime_classes }) => (
      <div class="names">
        {runtime_classes.map((name) => (
          <ClassName key={name} name={name} />
        ))}
      </div>
    ),
  },
  { title: "For", cell: ({ workloads }) => <Workloads {...workloads} /> },
];

const EXCEPTION_COLUMNS: Column<ExceptionStatus>[] = [
  { title: "Exception", class: "lead", cell: ({ name }) => <span class="name">{name}</span> },
  { title: "Ends", class: "tight", cell: ({ expires }) => <ExpiryBadge expires={expires} /> },
  { title: "Rule", class: "tight titled", cell: ({ rule }) => <code>{rule}</code> },
  { title: "For", class: "titled", cell: ({ workloads }) => <Workloads count={workloads.length} names={workloads} /> },
  { title: "Reason", class: "wide", cell: ({ reason }) => <p>{visible(reason)}</p> },
];

export function PolicyPage(): VNode {
  const policy = useLive<PolicyStatus>("/policy");
  const source = useLive<SourceStatus>("/source");
  const digest = policy.data?.digest;
  return (
    <>
      <PageHead title="Policy" aside={digest && <Digest value={digest} />}>
        The rules of the commit in force, and whom they hit.
      </PageHead>
      <Card title="Exceptions">
        <Loaded live={source}>
          {({ exceptions }) =>
            exceptions.length === 0 ? (
              <Empty title="No exceptions">
                A PolicyException under <code>profiles/</code> sets one rule aside for named workloads, until a date.
              </Empty>
            ) : (
              <Table
                columns={EXCEPTION_COLUMNS}
                rows={exceptions.toSorted((a, b) => Date.parse(a.expires) - Date.parse(b.expires))}
                keyOf={({ name }) => name}
              />
            )
          }
        </Loaded>
      </Card>
      <Loaded live={policy}>
        {({ rules, classes, files, digest }) => (
          <>
            <Card title="Rules">
              {rules.length === 0 ? (
                <Empty title="Policy has judged nothing yet">
                  Its rules show here once a commit with a workload is in force.
                </Empty>
              ) : (
                <Table columns={RULE_COLUMNS} rows={rules} keyOf={({ name }) => name} />
              )}
            </Card>
            {classes.length > 0 && (
              <Card title="Runtime classes">
                <Table columns={CLASS_COLUMNS} rows={classes} keyOf={({ runtime_classes }) => runtime_classes.join()} />
              </Card>
            )}
            {files.length > 0 && (
              <Card title="Files">
                <ul class="list">
                  {files.map((file) => (
                    <File key={`${digest}/${file.path}`} {...file} />
                  ))}
                </ul>
              </Card>
            )}
          </>
        )}
      </Loaded>
    </>
  );
}

function Hits({ rule }: { rule: RuleStatus }): VNode {
  const hits = HITS.filter(([kind]) => rule[kind].count > 0);
  if (hits.length === 0) return <span class="muted">Nobody</span>;
  return (
    <dl class="effects">
      {hits.map(([kind, label, tone]) => (
        <div key={kind}>
          <dt class={`key ${tone}`}>
            {label} {number(rule[kind].count)}
          </dt>
          <dd>
            <Workloads {...rule[kind]} all={linkTo("workloads", { rule: rule.name })} />
          </dd>
        </div>
      ))}
    </dl>
  );
}

function File({ path, shipped }: PolicyStatus["files"][number]): VNode {
  const [open, setOpen] = useState(false);
  const live = useLive<PolicyFile>(open ? withQuery("/policy/file", { path }) : undefined);
  return (
    <li>
      <details onToggle={(event) => setOpen(event.currentTarget.open)}>
        <summary>
          <code>{visible(path)}</code>{" "}
          <span class="small muted">{shipped ? "shipped with Paddock" : "from the repository"}</span>
        </summary>
        {open && <Loaded live={live}>{({ text }) => <pre tabIndex={0}>{visible(text)}</pre>}</Loaded>}
      </details>
    </li>
  );
}
