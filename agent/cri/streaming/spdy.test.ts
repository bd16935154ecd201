import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { SpdyConnection } from "./spdy.ts";

async function connected() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const socket = connect((server.address() as AddressInfo).port, "127.0.0.1");
  const [[peer]] = (await Promise.all([once(server, "connection"), once(socket, "connect")])) as [[Socket], unknown];
  const connection = new SpdyConnection(socket);
  onTestFinished(() => {
    connection.close();
    peer.destroy();
    server.close();
  });
  const send = (data: Buffer) => {
    const header = Buffer.alloc(8);
    header.writeUInt32BE(1);
    header.writeUInt32BE(data.length, 4);
    peer.write(Buffer.concat([header, data]));
  };
  const rest = async () => {
    const parts: Buffer[] = [];
    for (let frame; (frame = await connection.read());) if (frame.type === "data") parts.push(frame.data);
    return Buffer.concat(parts);
  };
  const closed = new Promise((resolve) => socket.on("close", resolve));
  return { connection, socket, peer, send, rest, closed };
}

test("frames that came before a reset are read, however late", async () => {
  const { connection, socket, peer, send, rest, closed } = await connected();
  send(Buffer.from("first"));
  await connection.read();
  for (const text of ["second", "last"]) {
    const before = socket.bytesRead;
    send(Buffer.from(text));
    await expect.poll(() => socket.bytesRead).toBeGreaterThan(before);
  }
  peer.resetAndDestroy();
  await closed;
  expect(String(await rest())).toBe("secondlast");
});

test("a connection that reads ahead leaves no output with a server that then resets", async () => {
  const { connection, socket, peer, send, rest, closed } = await connected();
  connection.readAhead();
  const frames = 64;
  for (let n = 0; n < frames; n++) send(Buffer.alloc(32_768));
  await expect.poll(() => socket.bytesRead, { timeout: 30_000 }).toBe(frames * (32_768 + 8));
  peer.resetAndDestroy();
  await closed;
  expect((await rest()).length).toBe(frames * 32_768);
});
