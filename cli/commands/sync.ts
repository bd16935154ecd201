import type { Progress, SourceStatus } from "../../model/status.ts";
import { DEFAULT_TENANT } from "../../model/tenants.ts";
import { shortCommit } from "../../model/text.ts";
import { type ApiOptions, Client } from "../client.ts";
import { type Io, printResult } from "../io.ts";
import { withProgress } from "../progress.ts";
import { Terminal } from "../terminal.ts";
import { waitFor } from "../wait.ts";

interface Options extends ApiOptions {
  wait?: boolean;
  timeout: number;
  profile?: string;
}

const OUTCOMES: Record<Progress["state"], string> = {
  pending: "is not done in time",
  running: "is running",
  denied: "is denied",
  failed: "has failed",
};
const ONE_TENANT = 'For a tenant that is not held, run "paddock sync --profile NAME".';

export async function sync(options: Options, io: Io): Promise<number> {
  const client = new Client(options);
  const terminal = new Terminal(io);
  const query = options.profile === undefined ? "" : `?profile=${encodeURIComponent(options.profile)}`;
  const source = await withProgress(io, "reading the branch", () =>
    client.post<SourceStatus>(`/source/sync${query}`, {}),
  );
  if (source.state !== "Synced" || !options.wait) {
    const ok = source.state === "Synced" && source.problems.length === 0;
    // An operator of the first release has no `held_tenants`.
    const isOneOfMany = query === "" && source.held_tenants?.some(({ tenant }) => tenant !== DEFAULT_TENANT);
    printResult(
      io,
      options,
      { ok, source },
      [source.message, ...(isOneOfMany ? [ONE_TENANT] : [])].map((text) => terminal.line(text)),
    );
    return ok ? 0 : 1;
  }

  const ask = (): Promise<Progress> => client.get(`/source/progress${query}`);
  const { answer, timedOut } = await waitFor(
    io,
    options.timeout,
    await ask(),
    ask,
    ({ state, done, total, message }) => (state === "pending" ? `${done}/${total} ${message}` : undefined),
  );
  const ok = answer.state === "running";
  const outcome = `${shortCommit(answer.commit ?? "")} ${OUTCOMES[timedOut ? "pending" : answer.state]}`;
  const open = terminal.table(
    answer.open.map(({ id, reason, message }) => [id, `${reason}: ${message}`]),
    "  ",
  );
  const summary = terminal.line(
    { text: outcome, colour: ok ? "green" : "red" },
    open.length > 0 ? "" : `: ${answer.message}`,
  );
  printResult(io, options, { ok, source, progress: answer }, [summary, ...open]);
  return ok ? 0 : 1;
}
