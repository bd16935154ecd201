import type { Socket } from "node:net";

/** Gives all that arrives on a socket. Node's own iterator drops what it has buffered when the connection is reset. */
export class SocketReader {
  /** So many bytes are taken off the connection before anybody asks for them. */
  readAheadBytes = 1;
  readonly #socket: Socket;
  readonly #chunks: Buffer[] = [];
  #bytes = 0;
  #ended = false;
  #wake: (() => void) | undefined;

  constructor(socket: Socket) {
    this.#socket = socket;
    const end = (): void => {
      this.#ended = true;
      this.#fill();
    };
    socket.on("readable", () => this.#fill());
    socket.on("end", end).on("close", end);
  }

  /** Nothing once the connection has ended, well or badly. One call at a time. */
  async read(): Promise<Buffer | undefined> {
    while (this.#chunks.length === 0 && !this.#ended) await new Promise<void>((resolve) => (this.#wake = resolve));
    const chunk = this.#chunks.shift();
    this.#bytes -= chunk?.length ?? 0;
    this.#fill();
    return chunk;
  }

  #fill(): void {
    while (this.#ended || this.#bytes < this.readAheadBytes) {
      const chunk = this.#socket.read() as Buffer | null;
      if (!chunk) break;
      this.#chunks.push(chunk);
      this.#bytes += chunk.length;
    }
    this.#wake?.();
  }
}
