import type { RunStatus } from "../../model/run-status.ts";
import type { NodeStatus, WorkloadStatus } from "../../model/status.ts";
import { type ApiOptions, Client } from "../client.ts";
import { type Io, printResult } from "../io.ts";
import { isRun, runPath } from "../run-or-workload.ts";
import { Terminal } from "../terminal.ts";
import { nodesView } from "../views/nodes.ts";
import { runView } from "../views/runs.ts";
import { workloadView } from "../views/workload.ts";

export async function describe(options: ApiOptions, io: Io, name: string): Promise<number> {
  const client = new Client(options);
  if (await isRun(client, name)) {
    const run = await client.get<RunStatus>(runPath(name));
    printResult(io, options, run, runView(new Terminal(io), run));
    return 0;
  }
  const workload = await client.get<WorkloadStatus>(`/workloads/${encodeURIComponent(name)}`);
  printResult(io, options, workload, workloadView(new Terminal(io), workload));
  return 0;
}

export async function nodes(options: ApiOptions, io: Io): Promise<number> {
  const reply = await new Client(options).get<{ nodes: NodeStatus[] }>("/nodes");
  printResult(io, options, reply, nodesView(new Terminal(io), reply.nodes));
  return 0;
}
