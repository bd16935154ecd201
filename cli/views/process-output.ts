import { Writable } from "node:stream";
import type { Stream } from "../../model/calls.ts";
import { type Io, printJson } from "../io.ts";
import { ContainerOutput } from "./container-output.ts";
import { writeBytes } from "./flow.ts";

/** Of each output. JSON is printed whole at the end, so it is held in memory. */
const MAX_JSON_BYTES = 64 * 2 ** 20;

interface Exit {
  instance: string;
  node: string;
  exit_code: number;
  truncated?: boolean;
}

/** Shows what a process in a container writes, and turns its end into an exit status. */
export class ProcessOutput {
  readonly #io: Io;
  readonly #mode: "text" | "terminal" | "json";
  readonly #outputs: Record<Stream, ContainerOutput>;
  readonly #kept: Record<Stream, Buffer[]> = { stdout: [], stderr: [] };
  readonly #bytes: Record<Stream, number> = { stdout: 0, stderr: 0 };

  /** Only in the mode "terminal" does a terminal get the process's control sequences. */
  constructor(io: Io, mode: "text" | "terminal" | "json") {
    this.#io = io;
    this.#mode = mode;
    this.#outputs = { stdout: new ContainerOutput(io.stdout), stderr: new ContainerOutput(io.stderr) };
  }

  async write(stream: Stream, bytes: Buffer): Promise<void> {
    if (this.#mode === "json") {
      const room = MAX_JSON_BYTES - this.#bytes[stream];
      if (room > 0) this.#kept[stream].push(bytes.subarray(0, room));
      this.#bytes[stream] += bytes.length;
      return;
    }
    const output = this.#io[stream];
    await (this.#mode === "terminal" ? writeBytes(output, bytes) : this.#outputs[stream].write(bytes));
    if (output instanceof Writable && output.errored) throw output.errored;
  }

  /** `more` goes into the JSON. */
  async end({ instance, node, exit_code, truncated: cutOff = false }: Exit, more: object = {}): Promise<number> {
    const truncated = cutOff || Math.max(this.#bytes.stdout, this.#bytes.stderr) > MAX_JSON_BYTES;
    if (this.#mode === "json") {
      const [stdout, stderr] = [this.#kept.stdout, this.#kept.stderr].map((parts) => Buffer.concat(parts).toString());
      printJson(this.#io, { instance, node, exit_code, ...more, truncated, stdout, stderr });
    } else await Promise.all([this.#outputs.stdout.end(), this.#outputs.stderr.end()]);
    // Only the low byte would reach the shell, and neither 256 nor a part of the output may read as success.
    return exit_code < 0 || exit_code > 255 || (truncated && exit_code === 0) ? 255 : exit_code;
  }
}
