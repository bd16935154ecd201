import { PassThrough } from "node:stream";
import Fastify from "fastify";
import { expect, onTestFinished, test } from "vitest";
import { scratch, until } from "../../test/support/dispatch-fixtures.ts";
import { openEmbeddedStore } from "../store/embedded.ts";
import { openAccess } from "./access.ts";
import { adminTokenDigest, ensureAdminToken } from "./admin-token.ts";
import { addGuard, CONNECTIONS_PER_TENANT, FAILED_SIGN_INS, PER_TOKEN, TIME_PER_TENANT } from "./guard.ts";
import { streamLines } from "./stream.ts";

const READ = { config: { role: "read" } } as const;
const SCOPED = { config: { role: "read", spec: { tenant: "scoped" } } } as any;

async function setUp(options = {}) {
  const store = await openEmbeddedStore(await scratch());
  const clock = { now: Date.now() };
  const now = () => clock.now;
  const access = await openAccess({ store, dataDir: await scratch(), now, ...options });
  const app = Fastify({ forceCloseConnections: true });
  onTestFinished(() => app.close().then(() => store.close()));
  addGuard(app, access, now);
  const sinks: any[] = [];
  app.route({ method: ["GET", "POST"], url: "/who", ...READ, handler: ({ actor }) => actor });
  app.get("/undeclared", () => "ok");
  app.get("/own", SCOPED, () => "ok");
  app.get("/slow", SCOPED, () => (clock.now += 2 * TIME_PER_TENANT.burst));
  app.get("/stream", READ, (_, reply) =>
    streamLines(reply, async (sink) => {
      sinks.push(sink);
      await until(() => sink.signal.aborted);
    }),
  );
  const create = async (name, role: any = "read", ttlMs?) =>
    (await access.create({ name, role, ttlMs, by: "test" })).token;
  const tokenOf = async (name, profile) => (await access.create({ name, role: "read", profile, by: "test" })).token;
  const call = (token, url = "/who", more = {}) =>
    app.inject({ url, headers: { authorization: `Bearer ${token}`, "content-type": "text/plain" }, ...more });
  const status = async (token, url?, more?) => (await call(token, url, more)).statusCode;
  return { store, clock, access, sinks, create, tokenOf, call, status };
}

test("a route that declares no role needs admin", async () => {
  const { create, status } = await setUp();
  expect(await status(await create("a", "operate"), "/undeclared")).toBe(403);
  expect(await status(await create("b", "admin"), "/undeclared")).toBe(200);
});

test("revoking a token ends its open stream and the work behind it, and no other", async () => {
  const { access, create, call, sinks } = await setUp();
  const answer = Promise.resolve(call(await create("a"), "/stream"));
  await until(() => sinks.length === 1);
  const other = Promise.resolve(call(await create("b"), "/stream"));
  await until(() => sinks.length === 2);
  await access.revoke("a");
  expect(sinks.map(({ signal }) => signal.aborted)).toEqual([true, false]);
  await sinks[0].send("late");
  expect((await answer).body.trim()).toBe(JSON.stringify({ error: 'the API token "a" was revoked' }));
  await access.revoke("b");
  await other;
});

test("a token that expires is refused, and its stream sends nothing more", async () => {
  const { clock, create, call, sinks } = await setUp();
  const token = await create("a", "read", 1000);
  const answer = Promise.resolve(call(token, "/stream"));
  await (await until(() => sinks[0])).send("early");
  clock.now += 1000;
  await sinks[0].send("late");
  expect((await answer).body).toMatch(/^\n"early"\n\{"error":.*expired at.*\}\n$/);
  expect((await call(token)).json()).toMatchObject({ statusCode: 401, message: expect.stringMatching(/expired at/) });
});

test("a request whose body comes after the revocation is refused", async () => {
  const { access, create, status } = await setUp();
  const payload = new PassThrough();
  const answer = status(await create("a"), "/who", { method: "POST", payload });
  await until(() => payload.listenerCount("data") + payload.listenerCount("readable"));
  await access.revoke("a");
  payload.end("text");
  expect(await answer).toBe(401);
});

test("a revocation that cannot be stored holds all the same, and can be tried again", async () => {
  const { access, store, create, status } = await setUp();
  const token = await create("a");
  const write = store.write.bind(store);
  store.write = () => Promise.reject(new Error("disk full"));
  await expect(access.revoke("a")).rejects.toThrow("disk full");
  expect(await status(token)).toBe(401);
  store.write = write;
  await access.revoke("a");
  expect(await store.scan("access/")).toEqual([]);
});

test("of two who race for a name one gets it, and nobody gets the name of admin.token", async () => {
  const { create } = await setUp();
  const results = await Promise.allSettled([create("a"), create("a"), create("admin")]);
  expect(results.map(({ status }) => status)).toEqual(["fulfilled", "rejected", "rejected"]);
});

test("another operator's admin.token works from when its digest is published until it is replaced", async () => {
  let published = (): string[] => [];
  const { call, status } = await setUp({ peerDigests: () => published() });
  const follower = await scratch();
  const [digest, token] = [await adminTokenDigest(follower), await ensureAdminToken(follower)];
  expect(await status(token)).toBe(401);
  published = () => [digest];
  expect((await call(token)).body).toBe("admin@127.0.0.1");
  published = () => {
    throw new Error("etcd is away");
  };
  expect([await status(digest), await status(token, "/undeclared")]).toEqual([401, 200]);
  published = () => [];
  await expect.poll(() => status(token), { timeout: 30_000 }).toBe(401);
});

test("a token past its rate is told when to come back, and holds up no other", async () => {
  const { clock, create, call, status } = await setUp();
  const token = await create("a");
  for (let n = 0; n < PER_TOKEN.burst; n++) expect(await status(token)).toBe(200);
  expect(await call(token)).toMatchObject({ statusCode: 429, headers: { "retry-after": "1" } });
  expect(await status(await create("b"))).toBe(200);
  clock.now += 1000;
  expect(await status(token)).toBe(200);
});

test("failed sign-ins are limited by address, and lock out no good token there", async () => {
  const { create, call, status } = await setUp();
  for (let n = 0; n < FAILED_SIGN_INS.burst; n++) expect(await status("wrong")).toBe(401);
  expect(await call("wrong")).toMatchObject({ statusCode: 429, headers: { "retry-after": "1" } });
  expect(await status("wrong", "/who", { remoteAddress: "127.0.0.2" })).toBe(401);
  expect(await status(await create("a"))).toBe(200);
});

test("a tenant's tokens share a limit on connections, which leaves room for another tenant", async () => {
  const { tokenOf, call, status } = await setUp();
  const [shop, shopToo, blog] = [await tokenOf("a", "shop"), await tokenOf("b", "shop"), await tokenOf("c", "blog")];
  // Each injected request has a socket of its own, which stays open.
  const answers = await Promise.all(Array.from({ length: CONNECTIONS_PER_TENANT }, () => call(shop, "/own")));
  expect(answers.filter(({ statusCode }) => statusCode !== 200)).toEqual([]);
  expect([await status(shopToo, "/own"), await status(blog, "/own")]).toEqual([429, 200]);
  answers[0]!.raw.req.socket.emit("close");
  expect(await status(shopToo, "/own")).toBe(200);
});

test("a tenant whose requests have taken too long is refused for a while, and no other is", async () => {
  const { clock, tokenOf, call, status } = await setUp();
  const [shop, shopToo, blog] = [await tokenOf("a", "shop"), await tokenOf("b", "shop"), await tokenOf("c", "blog")];
  expect(await status(shop, "/slow")).toBe(200);
  const refused = await call(shopToo, "/own");
  expect([refused.statusCode, await status(blog, "/own")]).toEqual([429, 200]);
  clock.now += Number(refused.headers["retry-after"]) * 1000;
  expect(await status(shopToo, "/own")).toBe(200);
});
