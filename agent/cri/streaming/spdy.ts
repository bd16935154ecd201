// As much of SPDY/3.1 as a runtime's streaming server speaks. Its other protocol, WebSocket, cannot end a command's input
// before version 5, which containerd does not serve. The servers ignore SPDY's windows, so TCP is the only flow control.
import { once } from "node:events";
import { type IncomingMessage, request as httpRequest } from "node:http";
import { request as httpsRequest } from "node:https";
import type { Socket } from "node:net";
import { constants, deflateRawSync } from "node:zlib";
import { messageOf } from "../../../model/errors.ts";
import { isLoopback } from "../../../model/host-port.ts";
import { SocketReader } from "./socket-reader.ts";

const HEADER_BYTES = 8;
const CONTROL = 0x8003;
const [SYN_STREAM, SYN_REPLY, RST_STREAM, PING] = [1, 2, 3, 6];
const FIN = 1;
/** The server sends 32 KiB at a time. */
const MAX_FRAME_BYTES = 2 ** 20;
/** Headers are one zlib stream for the whole connection. SPDY's dictionary only makes them smaller. */
const ZLIB_HEADER = Buffer.from([0x78, 0x9c]);
/** As much as Linux lets a socket have unsent, by default. */
const READ_AHEAD_BYTES = 4 * 2 ** 20;
const UPGRADE_TIMEOUT_MS = 10_000;
/** The server closes a connection that has been idle for its `stream_idle_timeout`. */
const PING_EVERY_MS = 30_000;

export type SpdyFrame =
  { type: "data"; stream: number; data: Buffer; last: boolean } | { type: "accepted" | "reset"; stream: number };

/** Nothing has been run when this is thrown. */
export class CannotStream extends Error {}

export async function connectSpdy(url: string, protocol: string): Promise<SpdyConnection> {
  try {
    const target = new URL(url);
    const request = (target.protocol === "https:" ? httpsRequest : httpRequest)(target, {
      method: "POST",
      agent: false,
      headers: { connection: "Upgrade", upgrade: "SPDY/3.1", "x-stream-protocol-version": protocol },
      // With `enable_tls_streaming` containerd signs its own certificate.
      rejectUnauthorized: !isLoopback(target.hostname),
      timeout: UPGRADE_TIMEOUT_MS,
    });
    request.on("timeout", () => request.destroy(new Error("it does not answer")));
    request.on("response", ({ statusCode }) => request.destroy(new Error(`it answered ${statusCode}`)));
    request.on("error", () => {}).end();
    const [, socket, head] = (await once(request, "upgrade")) as [IncomingMessage, Socket, Buffer];
    socket.unshift(head);
    return new SpdyConnection(socket.setTimeout(0).setNoDelay());
  } catch (error) {
    throw new CannotStream(`the agent cannot reach the runtime's streaming server: ${messageOf(error)}`);
  }
}

export class SpdyConnection {
  readonly #socket: Socket;
  readonly #reader: SocketReader;
  readonly #frames: AsyncGenerator<SpdyFrame>;
  /** Frames that came while `open` waited. */
  readonly #early: SpdyFrame[] = [];
  #nextStream = 1;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.#reader = new SocketReader(socket);
    this.#frames = framesOf(this.#reader);
    // A command may end before its input does. Node would answer the failed write by dropping what is still to be read.
    const write = socket._write.bind(socket);
    socket._write = (chunk, encoding, done) => write(chunk, encoding, () => done());
    socket._writev = undefined;
    socket.allowHalfOpen = true;
    const pings = setInterval(() => {
      if (socket.writableLength === 0) void this.#send(control(PING, uint32(1)));
    }, PING_EVERY_MS);
    socket.on("error", () => {}).on("close", () => clearInterval(pings));
  }

  /** Resolves to the stream's id once the server has accepted it, since it drops data that comes earlier. */
  async open(headers: Record<string, string>): Promise<number> {
    const stream = this.#nextStream;
    this.#nextStream += 2;
    const texts = Object.entries(headers).flat();
    const block = Buffer.concat([
      uint32(texts.length / 2),
      ...texts.flatMap((text) => [uint32(Buffer.byteLength(text)), Buffer.from(text)]),
    ]);
    const packed = deflateRawSync(block, { finishFlush: constants.Z_SYNC_FLUSH });
    const fields = [uint32(stream), uint32(0), Buffer.alloc(2), ...(stream === 1 ? [ZLIB_HEADER] : []), packed];
    void this.#send(control(SYN_STREAM, Buffer.concat(fields)));
    const timer = setTimeout(() => this.close(), UPGRADE_TIMEOUT_MS);
    try {
      for (;;) {
        const { value: frame, done } = await this.#frames.next();
        if (done) throw new Error("the runtime's streaming server closed the connection");
        if (frame.stream !== stream) this.#early.push(frame);
        else if (frame.type === "accepted") return stream;
        else throw new Error("the runtime's streaming server refused a stream");
      }
    } finally {
      clearTimeout(timer);
    }
  }

  /** Nothing once the connection has ended, well or badly. */
  async read(): Promise<SpdyFrame | undefined> {
    return this.#early.shift() ?? ((await this.#frames.next()).value as SpdyFrame | undefined);
  }

  /** A server that closes with input unread resets the connection, and loses the output that it has not sent yet. */
  readAhead(): void {
    this.#reader.readAheadBytes = READ_AHEAD_BYTES;
  }

  /** Resolves once the kernel has the bytes, or never will. */
  write(stream: number, data: Buffer, last = false): Promise<void> {
    return this.#send(Buffer.concat([uint32(stream), uint32((last ? FIN << 24 : 0) + data.length), data]));
  }

  end(stream: number): Promise<void> {
    return this.write(stream, Buffer.alloc(0), true);
  }

  close(): void {
    this.#socket.destroy();
  }

  #send(bytes: Buffer): Promise<void> {
    return new Promise((resolve) => this.#socket.write(bytes, () => resolve()));
  }
}

/** Readers tell a whole answer from a broken one by its last frame, and not by how the connection ended. */
async function* framesOf(reader: SocketReader): AsyncGenerator<SpdyFrame> {
  let rest: Buffer = Buffer.alloc(0);
  for (let chunk = await reader.read(); chunk; chunk = await reader.read()) {
    rest = rest.length === 0 ? chunk : Buffer.concat([rest, chunk]);
    while (rest.length >= HEADER_BYTES) {
      const end = HEADER_BYTES + rest.readUIntBE(5, 3);
      if (end > MAX_FRAME_BYTES) return;
      if (rest.length < end) break;
      const frame = parse(rest.subarray(0, end));
      rest = rest.subarray(end);
      if (frame) yield frame;
    }
  }
}

function parse(frame: Buffer): SpdyFrame | undefined {
  const body = frame.subarray(HEADER_BYTES);
  if (frame.readUInt16BE(0) !== CONTROL) {
    return { type: "data", stream: frame.readUInt32BE(0), data: body, last: (frame.readUInt8(4) & FIN) !== 0 };
  }
  const type = frame.readUInt16BE(2);
  if ((type !== SYN_REPLY && type !== RST_STREAM) || body.length < 4) return undefined;
  return { type: type === SYN_REPLY ? "accepted" : "reset", stream: body.readUInt32BE(0) };
}

function control(type: number, body: Buffer): Buffer {
  return Buffer.concat([uint32(CONTROL * 0x10000 + type), uint32(body.length), body]);
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}
