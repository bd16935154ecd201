import type { AuditEntry, Replay } from "../../model/audit.ts";
import { shortCommit } from "../../model/text.ts";
import { type Cell, heading, type Terminal } from "../terminal.ts";

export function auditView(terminal: Terminal, entries: readonly AuditEntry[]): string[] {
  return terminal.table([
    heading("TIME", "KIND", "ACTION", "WORKLOAD", "NODE", "COMMIT", "DETAILS"),
    ...entries.map((entry) => [
      secondOf(entry.time),
      entry.kind,
      entry.action,
      entry.workload ?? "-",
      entry.node ?? "-",
      entry.commit ? shortCommit(entry.commit) : "-",
      detailsOf(entry),
    ]),
  ]);
}

/** Lays out one line without regard to the others, since more may follow. */
export function eventLine(terminal: Terminal, entry: AuditEntry): string {
  const { time, kind, action, reason, message, run, instance, workload, node } = entry;
  const subject = run ?? instance ?? workload;
  const where = subject && node ? `${subject} on ${node}` : (subject ?? node ?? "-");
  return terminal.line(
    { text: `${secondOf(time)}  `, colour: "dim" },
    `${`${kind} ${action}`.padEnd(20)}  `,
    { text: where, colour: "bold" },
    `  ${reason ? `${reason}: ` : ""}${message}`,
  );
}

export function replayView(terminal: Terminal, replay: Replay): string[] {
  const { result, decision_id, workload, commit, stored, differences, cause } = replay;
  const rows = differences.flatMap((difference): Cell[][] => [
    [difference.field, "stored", JSON.stringify(difference.stored)],
    ["", "replayed", JSON.stringify(difference.replayed)],
  ]);
  return [
    terminal.line(
      { text: result.padEnd(9), colour: result === "confirmed" ? "green" : "red" },
      `  ${decision_id}  ${workload} was ${stored.verdict} at ${shortCommit(commit)}`,
    ),
    ...terminal.table(cause === undefined ? rows : [[cause]], "  "),
  ];
}

function detailsOf(entry: AuditEntry): string {
  const facts = {
    by: entry.actor,
    author: entry.author,
    committer: entry.committer === entry.author ? undefined : entry.committer,
    signer: entry.signer,
    run: entry.run,
    instance: entry.instance,
    class: entry.runtime_class,
    image: shortDigest(entry.image_digest),
    policy: shortDigest(entry.policy_digest),
    decision: entry.decision_id,
  };
  const known = Object.entries(facts).flatMap(([name, value]) => (value ? [`${name} ${value}`] : []));
  return `${entry.reason ? `${entry.reason}: ` : ""}${entry.message}${known.length > 0 ? ` (${known.join(", ")})` : ""}`;
}

function shortDigest(digest: string | undefined): string | undefined {
  return digest?.replace("sha256:", "").slice(0, 12);
}

function secondOf(time: string): string {
  return time.replace(/\.\d+Z$/, "Z");
}
