// One comment on a pull request. All text from the repository is in a code span, after the start of a list item: there
// it is no HTML, link, mention or quick action, and with no table or fence around it, it cannot break out of one.
import { formatProblem } from "../../model/problem.ts";
import { count, shortCommit } from "../../model/text.ts";
import { type PlanChange, FLAGS, type PlanReport } from "../../operator/review/report.ts";
import { plain } from "../terminal.ts";
import { truncate, detailsOf, refusalOutcomeOf, FLAG_TITLES, headlineOf, subjectOf, tallyOf } from "./plan-words.ts";

const MARKER = "<!-- paddock-plan -->";
/** GitHub takes 65,536 characters, the fewest of the forges. The rest is for the headings and the notices of cuts. */
const ROOM_BYTES = 62_000;
const MAX_SPAN = 500;
/** Kept for every section, so that a flood in one cannot hide another. */
const SHARE_BYTES = 3000;

interface Item {
  line: string;
  details?: string[];
}

interface Section {
  title: string;
  items: Item[];
}

export function markdownView(report: PlanReport): string[] {
  const sections = sectionsOf(report).filter(({ items }) => items.length > 0);
  const shown = fit(sections);
  const body = sections.flatMap(({ title, items }) => {
    const lines = items.flatMap((item) => shown.get(item) ?? []);
    const missing = items.filter((item) => !shown.has(item)).length;
    return ["", `### ${title}`, "", ...lines, ...(missing > 0 ? [`- … and ${missing} more`] : [])];
  });
  const all = sections.flatMap(({ items }) => items).reduce((sum, { details = [] }) => sum + 1 + details.length, 0);
  const left = all - [...shown.values()].flat().length;
  const notice = `**Cut to fit in a comment:** ${count(left, "line")} left out. Run \`paddock plan\` to see all.`;
  const head = report.head === null ? "the working folder" : code(shortCommit(report.head));
  return [
    MARKER,
    `## Paddock plan: ${tallyOf(report)}`,
    ...body,
    ...(left > 0 ? ["", notice] : []),
    "",
    `Compares ${head} with ${code(shortCommit(report.base))}.`,
  ];
}

/** The most important comes first. */
function sectionsOf({ alerts, hold, problems, refused, changes, warnings, rule_files, notes }: PlanReport): Section[] {
  const acting = (title: string, action: PlanChange["action"]): Section => ({
    title,
    items: changes
      .filter((change) => change.action === action)
      .map((change) => ({
        line: `- ${code(change.name)}: ${headlineOf(change)}`,
        details: detailsOf(change).map(([label, value]) => `  - ${code(label)}: ${code(value)}`),
      })),
  });
  const refusals = (title: string, isNew: boolean): Section => ({
    title,
    items: refused
      .filter((refusal) => refusal.new === isNew)
      .map((refusal) => ({
        line: `- ${code(refusal.name)}: ${refusalOutcomeOf(refusal)}`,
        details: refusal.denials.map(({ message, rule }) => `  - ${code(message)} (${code(rule)})`),
      })),
  });
  const list = (title: string, lines: string[]): Section => ({
    title,
    items: lines.map((line) => ({ line: `- ${line}` })),
  });
  return [
    ...FLAGS.map((flag) =>
      list(
        `🚨 ${FLAG_TITLES[flag]}`,
        alerts
          .filter((alert) => alert.flag === flag)
          .map((alert) => `${code(subjectOf(alert))}: ${code(alert.message)}`),
      ),
    ),
    list("Held", hold ? [hold.message] : []),
    list("Problems", problems.map(formatProblem).map(code)),
    refusals("Refused", true),
    acting("Stop", "stop"),
    acting("Update", "update"),
    acting("Create", "create"),
    list(
      "New warnings",
      warnings.map(({ name, message, rule }) => `${code(name)}: ${code(message)} (${code(rule)})`),
    ),
    list("Changed rules", rule_files.map(code)),
    refusals("Refused on the base too", false),
    list("Notes", notes.map(code)),
  ];
}

/** The lines of each item that there is room for. Details are the first to go, then the later sections' items. */
function fit(sections: readonly Section[]): Map<Item, string[]> {
  const shown = new Map<Item, string[]>();
  let room = ROOM_BYTES;
  const take = (item: Item, line: string): boolean => {
    const size = Buffer.byteLength(line) + 1;
    if (size > room) return false;
    room -= size;
    shown.set(item, [...(shown.get(item) ?? []), line]);
    return true;
  };
  for (const share of [SHARE_BYTES, Infinity]) {
    for (const { items } of sections) {
      const floor = room - share;
      for (const item of items) if (!shown.has(item) && (room < floor || !take(item, item.line))) break;
    }
  }
  for (const item of sections.flatMap(({ items }) => items)) {
    if (shown.has(item)) item.details?.every((line) => take(item, line));
  }
  return shown;
}

function code(text: string): string {
  const inner = truncate(plain(text), MAX_SPAN) || " ";
  // Renderers give up on a long run of backticks, and a run of three may be taken for a fence.
  const tame = inner.replace(/`{2,}/g, (run) => String.raw`\u0060`.repeat(run.length));
  return tame.includes("`") ? `\`\` ${tame} \`\`` : `\`${tame}\``;
}
