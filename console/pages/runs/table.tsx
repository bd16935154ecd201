import type { VNode } from "preact";
import type { RunStatus } from "../../../model/run-status.ts";
import { duration, visible } from "../../format.ts";
import { ReasonCode, StateBadge } from "../../parts/badges.tsx";
import { type Column, Table } from "../../parts/layout.tsx";
import { Ago } from "../../parts/values.tsx";
import { linkTo } from "../../route.ts";

function RunLink({ id }: { id: string }): VNode {
  return (
    <a class="name" href={linkTo(`runs/${encodeURIComponent(id)}`)}>
      {id}
    </a>
  );
}

export function tookOf({ started_at, finished_at }: RunStatus): string | undefined {
  return started_at && finished_at ? duration(Date.parse(finished_at) - Date.parse(started_at)) : undefined;
}

const COLUMNS: Column<RunStatus>[] = [
  {
    title: "Run",
    class: "lead",
    cell: ({ id, caller, created_at }) => (
      <>
        <RunLink id={id} />
        <p class="small muted">
          by {visible(caller)}, <Ago time={created_at} />
        </p>
      </>
    ),
  },
  { title: "State", class: "tight", cell: ({ state }) => <StateBadge state={state} /> },
  { title: "Exit code", class: "tight titled", cell: ({ exit_code }) => exit_code?.toString() },
  { title: "Took", class: "tight titled", cell: tookOf },
  {
    title: "Why",
    class: "wide",
    cell: ({ reason, message }) =>
      reason !== "Started" &&
      reason !== "Completed" && (
        <p class="clamp">
          <ReasonCode reason={reason} /> {visible(message)}
        </p>
      ),
  },
];

export function RunTable({ runs }: { runs: RunStatus[] }): VNode {
  return <Table columns={COLUMNS} rows={runs} keyOf={({ id }) => id} />;
}
