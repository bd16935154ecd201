// Takes queries over UDP and TCP, and holds each sandbox to its share.
import { createSocket, type Socket as UdpSocket } from "node:dgram";
import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import { RateLimit } from "../../../lib/rate-limit.ts";
import { fitToUdp, frame, RCODE, readQuery, reply, unframe, type Query } from "./messages.ts";
import { MAX_QUERY_BYTES } from "./protocol.ts";

export const QUERY_RATE = { burst: 1000, perSecond: 250 };
const MAX_OPEN_QUERIES = 128;
export const MAX_CONNECTIONS = 16;
const CONNECTION_IDLE_MS = 10_000;
/** Replies that a client has not read. */
const MAX_UNSENT_BYTES = 128 * 1024;
const RECEIVE_BUFFER_BYTES = 4 * 2 ** 20;

export interface DnsServerDeps {
  /** The instance that has this address. Anybody else gets no reply. */
  ownerOf(address: string): string | undefined;
  /** No query is parsed before this resolves. */
  admitted?: Promise<unknown>;
  answer(instance: string, query: Query): Promise<Buffer>;
  limited(instance: string): void;
  now?: () => number;
}

export class DnsServer {
  readonly #deps: DnsServerDeps;
  readonly #rate: RateLimit;
  readonly #openQueries = new Map<string, number>();
  readonly #connections = new Map<string, number>();
  readonly #tcp = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => this.#serve(socket));
  #udp: UdpSocket | undefined;
  #admitted: Promise<unknown> | undefined;

  constructor(deps: DnsServerDeps) {
    this.#deps = deps;
    this.#rate = new RateLimit(QUERY_RATE, deps.now);
    this.#admitted = deps.admitted?.then(() => (this.#admitted = undefined));
  }

  /** The socket that was bound last gets the queries, so a new resolver takes over from an old one without a gap. */
  async listenUdp(address: string, port: number): Promise<number> {
    const udp = (this.#udp = createSocket({ type: "udp4", reuseAddr: true, recvBufferSize: RECEIVE_BUFFER_BYTES }));
    udp.on("message", (bytes, from) => {
      const instance = this.#deps.ownerOf(from.address);
      if (instance === undefined || from.port === 0) return;
      void this.#handle(instance, bytes, fitToUdp).then((result) => {
        if (result && this.#udp) udp.send(result, from.port, from.address, () => {});
      });
    });
    await once(udp.bind(port, address), "listening");
    udp.on("error", () => {});
    return udp.address().port;
  }

  async listenTcp(address: string, port: number): Promise<void> {
    await once(this.#tcp.listen(port, address), "listening");
    this.#tcp.on("error", () => {});
  }

  /** Connections that are open go on. */
  closeTcp(): void {
    this.#tcp.close();
  }

  close(): void {
    this.closeTcp();
    this.#udp?.close();
    this.#udp = undefined;
  }

  async #handle(
    instance: string,
    bytes: Buffer,
    fit: (query: Query, bytes: Buffer) => Buffer,
  ): Promise<Buffer | undefined> {
    if (this.#rate.take(instance) > 0 || (this.#openQueries.get(instance) ?? 0) >= MAX_OPEN_QUERIES) {
      this.#deps.limited(instance);
      return undefined;
    }
    if (this.#admitted) await this.#admitted;
    const query = readQuery(bytes);
    if (!query || Buffer.isBuffer(query)) return query;
    count(this.#openQueries, instance, 1);
    const result = await this.#deps.answer(instance, query).catch(() => reply(query, RCODE.serverFailure));
    count(this.#openQueries, instance, -1);
    return fit(query, result);
  }

  #serve(socket: Socket): void {
    socket.on("error", () => {});
    const address = socket.remoteAddress ?? "";
    const instance = this.#deps.ownerOf(address);
    if (instance === undefined) return void socket.destroy();
    if (this.#rate.take(instance) > 0 || (this.#connections.get(instance) ?? 0) >= MAX_CONNECTIONS) {
      this.#deps.limited(instance);
      return void socket.destroy();
    }
    count(this.#connections, instance, 1);
    // Only a whole query keeps the connection open, so one that trickles in cannot.
    const idle = setTimeout(() => socket.destroy(), CONNECTION_IDLE_MS);
    let received: Buffer = Buffer.alloc(0);
    let unanswered = 0;
    const send = (result: Buffer | undefined): void => {
      if (!result || socket.writableLength > MAX_UNSENT_BYTES) return void socket.destroy();
      socket.write(frame(result));
      if (--unanswered === 0 && socket.readableEnded) socket.end();
    };
    socket.on("data", (chunk) => {
      if (this.#deps.ownerOf(address) !== instance) return void socket.destroy();
      received = Buffer.concat([received, chunk]);
      for (let next = unframe(received); next; next = unframe(received)) {
        if (++unanswered > MAX_OPEN_QUERIES) return void socket.destroy();
        received = next[1];
        idle.refresh();
        void this.#handle(instance, next[0], (_, bytes) => bytes).then(send);
      }
      if (received.length > 2 + MAX_QUERY_BYTES) socket.destroy();
    });
    socket.on("end", () => unanswered === 0 && socket.end());
    socket.on("close", () => {
      clearTimeout(idle);
      count(this.#connections, instance, -1);
    });
  }
}

function count(counts: Map<string, number>, key: string, by: number): void {
  const sum = (counts.get(key) ?? 0) + by;
  if (sum > 0) counts.set(key, sum);
  else counts.delete(key);
}
