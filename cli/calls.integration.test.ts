// Real routes, dispatch, links and log files; only the fleet's records and the runtime are made up.
import { once } from "node:events";
import { appendFileSync, readdirSync, readlinkSync, writeFileSync } from "node:fs";
import { get, request as post } from "node:http";
import { Readable } from "node:stream";
import { text as textOf } from "node:stream/consumers";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { record, records } from "../test/support/log-records.ts";
import { load } from "../agent/link/identity.ts";
import { parseAddress } from "../agent/link/address.ts";
import { Connection } from "../agent/link/connection.ts";
import { Client } from "./client.ts";
import { run } from "./program.ts";
import { MAX_CALLS, MAX_EXEC_BYTES } from "../model/wire.ts";
import { secretDigest } from "../model/join-token.ts";
import { Access } from "../operator/api/access.ts";
import { addCallRoutes } from "../operator/api/call-routes.ts";
import { addStreamRoutes } from "../operator/api/stream-routes.ts";
import { startApi } from "../operator/api/server.ts";
import { idOf, info, report, scratch, startOperator, until } from "../test/support/dispatch-fixtures.ts";
import { NodeServiceClient } from "../proto/gen/paddock/v1/agent.ts";
import { joinedAgent, memoryNode, startAgent, startRelay } from "../test/support/dispatch.ts";

async function startFleet(options = {}) {
  const operator = await startOperator(options);
  const instances = new Map();
  const versions = [{ revision: "r", exec: true, workload: { spec: { security_profile: "p" } } }];
  const fleet = {
    instances,
    nodes: new Map(),
    workloads: new Map([["web", { name: "web", versions }]]),
    instancesOf: () => [...instances.values()],
  };
  const steps: string[] = [];
  const loop = { wake() {}, stored: async () => void steps.push("stored") };
  const audit = { record: ({ action }) => steps.push(action) };
  const core: any = { fleet, dispatch: operator.dispatch, audit, loop, now: Date.now };
  const access = new Access(operator, secretDigest("t"), []);
  const api = await startApi(
    { host: "127.0.0.1", port: 0 },
    {
      addRoutes: (app) => [addCallRoutes, addStreamRoutes].forEach((add) => add(app, core)),
      access,
      notReady: () => undefined,
      log: operator.log,
    },
  );
  onTestFinished(() => api.close());

  async function addNode(n: number, log: string, agentOptions = {}) {
    const logFolder = await scratch();
    const file = join(logFolder, "0.log");
    writeFileSync(file, log);
    const cri = {
      call: async () => (steps.push("ran"), { stdout: Buffer.from("out"), stderr: Buffer.alloc(0), exitCode: 3 }),
    };
    const node = Object.assign(memoryNode(), { locate: () => ({ logFolder, containerId: "c", cri }) });
    const agent = await joinedAgent(operator, { ...options, name: `n${n}`, node, ...agentOptions });
    instances.set(idOf(n), { id: idOf(n), node: `n${n}`, revision: "r", report: report(n, { containerId: "c" }) });
    return { ...agent, file, cri };
  }

  function cli(...args: string[]) {
    const seen = { stdout: "", stderr: "" };
    const output = (name) => ({ write: (text) => (seen[name] += text) });
    const env = { PADDOCK_API: api.url, PADDOCK_API_TOKEN: "t" };
    const status = run(args, { env, stdout: output("stdout"), stderr: output("stderr") });
    return { seen, done: status.then((code) => ({ status: code, ...seen })) };
  }

  const ask = (node: string, signal = new AbortController().signal) => {
    const question: any = {
      $case: "logs",
      value: { instanceId: "x", follow: true, previous: false, everyAttempt: false, after: "" },
    };
    return operator.dispatch.call(node, question, { signal })[Symbol.asyncIterator]();
  };
  return { operator, api, addNode, cli, ask, versions, steps, loop };
}

const opened = (file: string) =>
  readdirSync("/proc/self/fd").filter((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`) === file;
    } catch {
      return false;
    }
  });

describe("logs", () => {
  test("of a template with no run say how to find a run", async () => {
    const { cli, versions } = await startFleet();
    Object.assign(versions[0]!.workload.spec, { on_demand: {} });
    expect(await cli("logs", "web").done).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("paddock runs web"),
    });
  });

  test("as JSON keep the characters of a line that comes in pieces", async () => {
    const { addNode, cli } = await startFleet();
    const { file } = await addNode(1, "");
    const line = Buffer.from("€".repeat(100_000));
    for (let at = 0; at < line.length; at += 16_384) {
      const header = `2026-01-01T00:00:00Z stdout ${at + 16_384 < line.length ? "P" : "F"} `;
      appendFileSync(file, Buffer.concat([Buffer.from(header), line.subarray(at, at + 16_384), Buffer.from("\n")]));
    }
    const pieces = (await cli("logs", "web", "--json").done).stdout.trim().split("\n");
    expect(pieces.map((piece) => JSON.parse(piece).text).join("")).toBe(String(line));
  });

  test("are read from the disk no faster than the reader takes them, and hold up nothing else", async () => {
    const { operator, api, addNode, cli } = await startFleet();
    const log = records(0, 4000, "x".repeat(8000));
    const agent = await addNode(1, log);
    const request = get(`${api.url}/workloads/web/logs`, { headers: { authorization: "Bearer t" } });
    const [response] = await once(request, "response");
    response.on("error", () => {});
    await until(() => opened(agent.file).length === 1);

    // Another reader gets all of it twice, so without back-pressure the first answer would be over.
    const client = new Client({ api: api.url, apiToken: "t" });
    for (let round = 0; round < 2; round++) {
      let lines = 0;
      for await (const frame of client.stream<any>("/workloads/web/logs")) lines += frame.lines?.length ?? 0;
      expect(lines).toBe(4000);
    }
    // The agent closes the file when it has read all of it, which is far more than the sockets hold.
    expect(opened(agent.file)).toHaveLength(1);

    operator.sessions.get("n1").send({ run: [], stop: [idOf(9)], deleteVolumes: [] });
    await until(() => agent.node.orders.length === 1);
    expect(await cli("exec", "web", "true").done).toMatchObject({ stdout: "out" });
    request.destroy();
    await until(() => opened(agent.file).length === 0);
    expect(operator.events).toEqual(["state n1"]);
  });

  test("of other replicas arrive while one node is silent, which is then named", async () => {
    const { operator, addNode, cli } = await startFleet({ heartbeatMs: 1000 });
    const relay = await startRelay(operator.port);
    await addNode(1, record(1), { operators: [relay.address] });
    await addNode(2, record(2));
    relay.freeze();
    const { seen, done } = cli("logs", "web");
    await until(() => seen.stdout);
    expect(seen).toEqual({ stdout: `[${idOf(2)}] line 2\n`, stderr: "" });
    expect(await done).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/node n1 (did not answer|is out of reach)/),
    });
  });

  test("are followed across an agent's restart with no line lost or repeated, and into a new instance", async () => {
    const { operator, api, addNode, cli } = await startFleet();
    const agent = await addNode(1, records(1, 2));
    const { seen, done } = cli("logs", "web", "-f", "--tail", "1");
    await until(() => seen.stdout);
    await agent.close();
    appendFileSync(agent.file, records(3, 2));
    await startAgent(operator, { dataDir: agent.dataDir, node: agent.node });
    await until(() => seen.stdout.includes("line 4"));
    await addNode(2, records(5, 2));
    await until(() => seen.stdout.includes("line 6"));
    expect(seen.stdout).toBe(`line 2\nline 3\nline 4\n[${idOf(2)}] line 5\n[${idOf(2)}] line 6\n`);
    await api.close();
    expect(await done).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/trying again\n.*lost the connection/s),
    });
  });
});

describe("calls to a node", () => {
  test("are bounded, crowd out no other kind, and leave nothing behind when they are given up unread", async () => {
    const { addNode, ask, cli, operator } = await startFleet();
    const agent = await addNode(1, records(0, 100, "x".repeat(8000)));
    // More in all than the connection has streams.
    for (let round = 0; round < 3; round++) {
      const calls = Array.from({ length: MAX_CALLS.logs }, () => ask("n1"));
      await Promise.all(calls.map((call) => call.next()));
      await expect(ask("n1").next()).rejects.toThrow(/which is the limit/);
      expect(await cli("exec", "web", "true").done).toMatchObject({ status: 3 });
      await Promise.all(calls.map((call) => call.return!()));
      await until(() => opened(agent.file).length === 0);
    }
    expect(operator.events).toEqual(["state n1"]);
  });

  test("cannot be answered by another node", async () => {
    const { operator, addNode, ask } = await startFleet();
    async function byHand(n: number) {
      const agent = await addNode(n, "");
      await agent.close();
      const connection = new Connection(parseAddress(operator.address), (await load(agent.dataDir)).identity!);
      const client = new NodeServiceClient(connection.target, connection, connection.options);
      onTestFinished(() => (client.close(), connection.destroy()));
      const sync = client.sync().on("error", () => {});
      sync.write({ message: { $case: "state", value: { info: info(), instances: [] } } });
      await once(sync, "data");
      return (text: string) => {
        const stream = client
          .answer()
          .on("error", () => {})
          .resume();
        stream.write({ message: { $case: "callId", value: 1 } });
        stream.write({ message: { $case: "notice", value: text } });
        return stream;
      };
    }
    const [asked, other] = [await byHand(1), await byHand(2)];
    const answer = ask("n1").next();
    expect((await once(other("from n2"), "error"))[0].details).toBe("no such call is waiting");
    asked("from n1");
    expect((await answer).value).toEqual({ $case: "notice", value: "from n1" });
    expect((await once(asked("again"), "error"))[0].details).toBe("no such call is waiting");
  });
});

test("top names a node that is not connected, and still lists its instances", async () => {
  const { addNode, cli, operator } = await startFleet();
  await (await addNode(1, "")).close();
  await until(() => operator.sessions.size === 0);
  expect(await cli("top").done).toEqual({
    status: 1,
    stdout: expect.stringContaining(idOf(1)),
    stderr: "n1: the node n1 is not connected\n",
  });
});

describe("exec", () => {
  test("on an agent that cannot stream, is refused if it needs a stream", async () => {
    const { addNode, cli, steps, api } = await startFleet();
    await addNode(1, "");
    const refusal = { status: 1, stderr: expect.stringContaining("n1 is too old to stream") };
    expect(await cli("exec", "-t", "web", "sh").done).toMatchObject(refusal);
    expect(await cli("port-forward", "web", "0:80").done).toMatchObject(refusal);
    let stderr = "";
    const output = { write: (text) => (stderr += text) };
    const env = { PADDOCK_API: api.url, PADDOCK_API_TOKEN: "t" };
    const stdin = Readable.from([Buffer.from("SELECT 1")]);
    const status = await run(["exec", "web", "psql"], { env, stdin, stdout: output, stderr: output });
    expect({ status, stderr }).toMatchObject(refusal);
    expect(steps).toEqual([]);
  });

  test("reads the body of a request that offers an upgrade to HTTP/2", async () => {
    const { addNode, api } = await startFleet();
    await addNode(1, "");
    const headers = {
      authorization: "Bearer t",
      "content-type": "application/json",
      connection: "Upgrade",
      upgrade: "h2c",
    };
    const sent = post(`${api.url}/workloads/web/exec`, { method: "POST", headers }).end('{"command":["ls"]}');
    expect(await textOf((await once(sent, "response"))[0])).toContain('"exit_code":3');
  });

  test("on an agent that cannot stream, may be silent for an hour, and a part of its output is no success", async () => {
    const { addNode, cli } = await startFleet();
    const { cri } = await addNode(1, "");
    const call = vi.spyOn(cri, "call");
    call.mockResolvedValue({ stdout: Buffer.alloc(MAX_EXEC_BYTES + 1, "x"), stderr: Buffer.alloc(0), exitCode: 0 });
    const { status, stderr } = await cli("exec", "web", "--", "pg_dump").done;
    expect({ status, stderr }).toEqual({ status: 255, stderr: expect.stringContaining("cut off at 4 MiB") });
    expect(call.mock.calls[0]).toContainEqual(expect.objectContaining({ timeout: 3600n }));
  });

  test("is stored before it runs", async () => {
    const { addNode, cli, steps } = await startFleet();
    await addNode(1, "");
    expect(await cli("exec", "web", "--", "ls", "-l").done).toEqual({ status: 3, stdout: "out", stderr: "" });
    expect(steps).toEqual(["exec", "stored", "ran", "ended"]);
  });

  test("is refused if any version forbids it, and the refusal is stored", async () => {
    const { addNode, cli, steps, versions } = await startFleet();
    await addNode(1, "");
    versions.push({ ...versions[0]!, revision: "older", exec: false });
    expect(await cli("exec", "web", "ls").done).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("forbids exec"),
    });
    expect(steps).toEqual(["refused", "stored"]);
  });

  test("does not run when the store fails, or the profile changes during the write", async () => {
    const { addNode, cli, steps, loop, versions } = await startFleet();
    await addNode(1, "");
    loop.stored = () => Promise.reject(new Error("disk full"));
    expect((await cli("exec", "web", "ls").done).stderr).toMatch(/was not run.*disk full/);
    loop.stored = async () => void (versions[0]!.exec = false);
    expect((await cli("exec", "web", "ls").done).stderr).toContain("forbids exec");
    expect(steps).toEqual(["exec", "refused", "exec", "refused"]);
  });
});
