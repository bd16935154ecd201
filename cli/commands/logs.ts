import { StringDecoder } from "node:string_decoder";
import type { LogLine, LogsFrame } from "../../model/calls.ts";
import { type ApiOptions, Client, withQuery } from "../client.ts";
import { type Io, printJson, UsageError } from "../io.ts";
import { isRun } from "../run-or-workload.ts";
import { plain } from "../terminal.ts";
import { ContainerOutput } from "../views/container-output.ts";
import { drained } from "../views/flow.ts";

interface Options extends ApiOptions {
  follow?: boolean;
  previous?: boolean;
  tail?: number;
  since?: string;
  instance?: string;
  timestamps?: boolean;
}

const NEWLINE = Buffer.from("\n");

export async function logs(options: Options, io: Io, workload: string): Promise<number> {
  const { follow, previous, tail, since, instance } = options;
  if (follow && previous) throw new UsageError("a previous container has ended; leave out --follow or --previous");
  const client = new Client(options);
  const kind = (await isRun(client, workload)) ? "runs" : "workloads";
  const path = withQuery(`/${kind}/${encodeURIComponent(workload)}/logs`, { follow, previous, tail, since, instance });
  const output = new ContainerOutput(io.stdout);
  let instances = 0;
  let status = 0;
  /** The instance and stream whose line has no end yet. */
  let open: string | undefined;

  function bytesOf(id: string, { time, stream, data, partial }: LogLine): Buffer[] {
    const source = `${id} ${stream}`;
    const lead = `${instances > 1 ? `[${id}] ` : ""}${options.timestamps ? `${time} ` : ""}`;
    const start = open === source ? "" : `${open === undefined ? "" : "\n"}${plain(lead)}`;
    open = partial ? source : undefined;
    return [Buffer.from(start), Buffer.from(data, "base64"), ...(partial ? [] : [NEWLINE])];
  }

  /** By instance and stream. A long line comes in pieces, which may end within a character. */
  const decoders = new Map<string, StringDecoder>();
  function textOf(source: string, data: string, partial: boolean | undefined): string {
    const decoder = decoders.get(source) ?? new StringDecoder();
    const bytes = Buffer.from(data, "base64");
    if (partial) decoders.set(source, decoder);
    else decoders.delete(source);
    return partial ? decoder.write(bytes) : decoder.end(bytes);
  }

  for await (const frame of client.stream<LogsFrame>(path)) {
    if (frame.type === "instance") instances++;
    else if (frame.type !== "lines") {
      io.stderr.write(`${plain(`${frame.instance}: ${frame.message}`)}\n`);
      if (frame.type === "failure") status = 1;
    } else if (options.json) {
      for (const { data, ...line } of frame.lines) {
        const text = textOf(`${frame.instance} ${line.stream}`, data, line.partial);
        printJson(io, { instance: frame.instance, node: frame.node, ...line, text }, 0);
      }
      await drained(io.stdout);
    } else await output.write(Buffer.concat(frame.lines.flatMap((line) => bytesOf(frame.instance, line))));
  }
  await output.end();
  return status;
}
