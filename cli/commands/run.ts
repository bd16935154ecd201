import { randomUUID } from "node:crypto";
import { constants } from "node:os";
import { messageOf, UserError } from "../../model/errors.ts";
import type { RunStatus } from "../../model/run-status.ts";
import { type ApiOptions, ApiRefusal, Client } from "../client.ts";
import { retryAcrossFailover } from "../failover.ts";
import { type Io, printResult, UsageError } from "../io.ts";
import { RunInput } from "../run-input.ts";
import { runPath } from "../run-or-workload.ts";
import { plain } from "../terminal.ts";
import { followRun } from "./attach.ts";

interface Options extends ApiOptions {
  parameter?: [string, string][];
  detach?: boolean;
  emptyInput?: boolean;
  idempotencyKey?: string;
}

/** How long to wait for the end of input that may already be in the pipe. */
const INPUT_WAIT_MS = 50;
/** How long to wait for the first byte, where input is better stored with the run than streamed. */
const LONG_INPUT_WAIT_MS = 1000;
const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

export async function run(options: Options, io: Io, workload: string): Promise<number> {
  const stdin = options.emptyInput || io.stdin?.isTTY ? undefined : io.stdin;
  const client = new Client(options);
  const input = new RunInput(stdin);
  const done = new AbortController();
  try {
    const { run: made, isStreamed } = await create(client, options, io, workload, input);
    const passing = isStreamed ? passInput(options, made.id, input, done.signal) : undefined;
    if (options.detach) {
      printResult(io, options, made, [plain(made.id)]);
      await passing;
      return 0;
    }
    // The run's own result says whether its input was whole.
    passing?.catch((error: unknown) => done.signal.aborted || io.stderr.write(`${plain(messageOf(error))}\n`));
    return await cancelOnSignal(client, io, made.id, () => followRun(client, options, io, made.id));
  } finally {
    done.abort();
    stdin?.destroy();
  }
}

async function create(
  client: Client,
  options: Options,
  io: Io,
  workload: string,
  input: RunInput,
): Promise<{ run: RunStatus; isStreamed: boolean }> {
  const names = (options.parameter ?? []).map(([name]) => name);
  const repeated = names.find((name, n) => names.indexOf(name) < n);
  if (repeated !== undefined) throw new UsageError(`the parameter ${repeated} is given twice`);
  const request = {
    parameters: Object.fromEntries(options.parameter ?? []),
    // Always a key, so that a request whose answer is lost can be made again.
    idempotency_key: options.idempotencyKey ?? randomUUID(),
  };
  const path = `/workloads/${encodeURIComponent(workload)}/runs`;
  const ask = async (): Promise<{ run: RunStatus; isStreamed: boolean }> => {
    const isStreamed = !input.isWhole;
    const body = {
      ...request,
      ...(isStreamed ? { stream_input: true } : { input_base64: input.whole.toString("base64") }),
    };
    return { run: await retryAcrossFailover(() => client.post<RunStatus>(path, body)), isStreamed };
  };

  const prefersWhole = options.detach || options.idempotencyKey !== undefined;
  await input.gather(prefersWhole ? LONG_INPUT_WAIT_MS : INPUT_WAIT_MS);
  if (prefersWhole && !input.isEmpty) await input.gather();
  return ask().catch(async (error: unknown) => {
    // The template takes no streamed input, so the input must go with the request.
    if (!(error instanceof ApiRefusal && error.status === 422) || input.isTooLarge) throw error;
    await input.gather(LONG_INPUT_WAIT_MS);
    if (!input.isWhole) io.stderr.write("waiting for the end of the input; --empty-input gives the run none\n");
    await input.gather();
    return ask();
  });
}

async function passInput(options: ApiOptions, id: string, input: RunInput, signal: AbortSignal): Promise<void> {
  const { openStream } = await import("../open-stream.ts");
  let isOpen = false;
  const attempt = async (): Promise<void> => {
    if (signal.aborted) return;
    const stream = await openStream(options, `${runPath(id)}/input`);
    if (signal.aborted) return stream.close();
    signal.addEventListener("abort", () => stream.close(new UserError("the run has ended")));
    try {
      for await (const { type } of stream.output()) {
        if (type !== "opened") continue;
        isOpen = true;
        void stream.pipeFrom(input.stream());
      }
    } catch (error) {
      throw isOpen ? new UserError(`the input was cut off: ${messageOf(error)}`) : error;
    }
  };
  await retryAcrossFailover(attempt, { wasReached: () => true });
}

/** Whoever interrupts the command, or stops reading its output, wants the run to end too. */
async function cancelOnSignal(client: Client, io: Io, id: string, work: () => Promise<number>): Promise<number> {
  const cancel = (): Promise<unknown> =>
    client
      .post(`${runPath(id)}/cancel`, {})
      .catch((error: unknown) => io.stderr.write(`${plain(`${id} was not cancelled: ${messageOf(error)}`)}\n`));
  let status: number | undefined;
  const onSignal = (signal: NodeJS.Signals): void => {
    // A second signal ends this program at once.
    for (const each of SIGNALS) process.off(each, onSignal);
    status = 128 + constants.signals[signal];
    void cancel();
  };
  for (const each of SIGNALS) process.on(each, onSignal);
  try {
    const own = await work();
    return status ?? own;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EPIPE") throw error;
    await cancel();
    return 128 + constants.signals.SIGPIPE;
  } finally {
    for (const each of SIGNALS) process.off(each, onSignal);
  }
}
