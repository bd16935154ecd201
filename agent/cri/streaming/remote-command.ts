// Kubernetes' "remote command" protocol, version 4, which runtimes serve at the URLs that CRI's Exec and Attach give.
import { z } from "zod";
import type { TerminalSize } from "../../../proto/gen/paddock/v1/agent.ts";
import type { Channel, ChannelOutput } from "./channel.ts";
import { connectSpdy, type SpdyConnection } from "./spdy.ts";

const PROTOCOL = "v4.channel.k8s.io";
const MAX_STATUS_BYTES = 64 * 1024;
const END_OF_FILE_KEY = Buffer.from([4]);
/** How much output may pass a waiting input. See `write`. */
const MAX_OUTPUT_BEFORE_INPUT = 4 * 2 ** 20;

const statusSchema = z.object({
  status: z.string(),
  message: z.string().default("the runtime gave no cause"),
  details: z.object({ causes: z.array(z.object({ reason: z.string().optional(), message: z.string() })) }).optional(),
});

interface StreamIds {
  status: number;
  stdin: number;
  stdout?: number;
  stderr?: number;
  resize?: number;
}

/** The request for `url` must have asked for stdin and stdout, and for either a terminal or stderr. */
export async function openRemoteCommand(url: string, terminal: TerminalSize | undefined): Promise<RemoteCommand> {
  const connection = await connectSpdy(url, PROTOCOL);
  const open = (streamtype: string): Promise<number> => connection.open({ streamtype });
  try {
    const ids: StreamIds = { status: await open("error"), stdin: await open("stdin"), stdout: await open("stdout") };
    if (terminal) ids.resize = await open("resize");
    else ids.stderr = await open("stderr");
    const command = new RemoteCommand(connection, ids);
    if (terminal) await command.resize(terminal);
    return command;
  } catch (error) {
    connection.close();
    throw error;
  }
}

/** The request for `url` must have asked for stdin alone. The output is one `exit`, once the runtime has passed all on. */
export async function openRemoteInput(url: string): Promise<RemoteCommand> {
  const connection = await connectSpdy(url, PROTOCOL);
  try {
    const status = await connection.open({ streamtype: "error" });
    return new RemoteCommand(connection, { status, stdin: await connection.open({ streamtype: "stdin" }) });
  } catch (error) {
    connection.close();
    throw error;
  }
}

export class RemoteCommand implements Channel {
  /** The runtime has said how it ended. */
  ended = false;
  /** Called once all of the output has been read. */
  onOutputEnd = (): void => {};
  #exitCode: number | undefined;
  readonly #connection: SpdyConnection;
  readonly #ids: StreamIds;
  /** Set while output is waiting for its reader. */
  #backlog: { bytes: number; waiting: (() => void)[] } | undefined;

  constructor(connection: SpdyConnection, ids: StreamIds) {
    this.#connection = connection;
    this.#ids = ids;
  }

  async *output(): AsyncGenerator<ChannelOutput> {
    const { status, stdout, stderr } = this.#ids;
    let text = "";
    const open = new Set([stdout, stderr ?? stdout]);
    for (;;) {
      const caughtUp = setImmediate(() => this.#releaseInput());
      const frame = await this.#connection.read();
      clearImmediate(caughtUp);
      if (!frame) break;
      if (frame.type !== "data") continue;
      if (frame.last && open.delete(frame.stream) && open.size === 0) this.onOutputEnd();
      if (frame.data.length === 0) continue;
      if (frame.stream === stdout || frame.stream === stderr) {
        this.#backlog ??= { bytes: 0, waiting: [] };
        if ((this.#backlog.bytes += frame.data.length) > MAX_OUTPUT_BEFORE_INPUT) this.#releaseInput();
        yield { $case: "output", value: { stderr: frame.stream === stderr, data: frame.data } };
      } else if (frame.stream === status) {
        if ((text += frame.data.toString()).length > MAX_STATUS_BYTES) break;
        const outcome = parseStatus(text);
        if (!outcome) continue;
        this.ended = true;
        return yield { $case: "exit", value: { code: exitCodeOf(outcome), truncated: false } };
      }
    }
    if (this.#exitCode !== undefined) return yield { $case: "exit", value: { code: this.#exitCode, truncated: false } };
    throw new Error("the runtime closed the stream before the command's status came, so its output may be incomplete");
  }

  /**
   * Input that reaches a server which has closed resets the connection, and with it goes the output that was not yet sent.
   * So input waits for the output to catch up. A terminal's does not, since Ctrl-C must stop a flood.
   */
  async write(data: Buffer): Promise<void> {
    const hasTerminal = this.#ids.resize !== undefined;
    if (!hasTerminal) this.#connection.readAhead();
    const backlog = !hasTerminal && this.#backlog;
    if (backlog) await new Promise<void>((resolve) => backlog.waiting.push(resolve));
    await this.#connection.write(this.#ids.stdin, data);
  }

  /** containerd takes the end of a terminal's input for a hang-up, and drops the output that follows. */
  endInput(): Promise<void> {
    return this.#ids.resize === undefined ? this.#connection.end(this.#ids.stdin) : this.write(END_OF_FILE_KEY);
  }

  async resize({ columns, rows }: TerminalSize): Promise<void> {
    if (this.#ids.resize === undefined) return;
    await this.#connection.write(
      this.#ids.resize,
      Buffer.from(`${JSON.stringify({ Width: columns, Height: rows })}\n`),
    );
  }

  /** Ends `output` with a status that was learnt another way. Only for after `onOutputEnd`. */
  finish(exitCode: number): void {
    this.ended = true;
    this.#exitCode = exitCode | 0;
    void this.close();
  }

  close(): Promise<void> {
    this.#connection.close();
    this.#releaseInput();
    return Promise.resolve();
  }

  #releaseInput(): void {
    for (const resolve of this.#backlog?.waiting ?? []) resolve();
    this.#backlog = undefined;
  }
}

function parseStatus(text: string): z.output<typeof statusSchema> | undefined {
  try {
    return statusSchema.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}

function exitCodeOf({ status, message, details }: z.output<typeof statusSchema>): number {
  if (status === "Success") return 0;
  const code = Number(details?.causes.find(({ reason }) => reason === "ExitCode")?.message);
  if (Number.isInteger(code) && code !== 0) return code | 0;
  throw new Error(message.replace(/^(Internal error occurred: |error executing command in container: )+/, ""));
}
