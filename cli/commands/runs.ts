import type { RunList, RunStatus } from "../../model/run-status.ts";
import { type ApiOptions, Client, withQuery } from "../client.ts";
import { type Io, printResult } from "../io.ts";
import { runPath } from "../run-or-workload.ts";
import { plain, Terminal } from "../terminal.ts";
import { runsView } from "../views/runs.ts";

const PAGE = 1000;

export async function runs(
  options: ApiOptions & { state?: string; limit: number },
  io: Io,
  workload?: string,
): Promise<number> {
  const client = new Client(options);
  const list: RunList = { runs: [], next: null, total: 0 };
  do {
    const limit = Math.min(options.limit - list.runs.length, PAGE);
    const page = await client.get<RunList>(
      withQuery("/runs", { workload, state: options.state, limit, after: list.next ?? undefined }),
    );
    Object.assign(list, page, { runs: [...list.runs, ...page.runs] });
  } while (list.next !== null && list.runs.length < options.limit);
  printResult(io, options, list, runsView(new Terminal(io), list));
  return 0;
}

export async function cancel(options: ApiOptions, io: Io, id: string): Promise<number> {
  const run = await new Client(options).post<RunStatus>(`${runPath(id)}/cancel`, {});
  const line =
    run.reason === "Cancelled" ? `${id} is cancelled` : `${id} had ended already: ${run.state}, ${run.reason}`;
  printResult(io, options, run, [plain(line)]);
  return 0;
}
