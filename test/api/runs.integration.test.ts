// Runs on the built operator, through its API and its commands.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { buffer, text } from "node:stream/consumers";
import { transform } from "esbuild";
import { expect, onTestFinished, test } from "vitest";
import { contractOf } from "../support/contract.ts";
import { startEtcd } from "../support/etcd.ts";
import { PROFILES, workloadFile } from "../support/manifests.ts";
import { leaderOf, NO_CONTEXTS, Operator, PADDOCK, paddock, startOperators, until } from "../support/paddock.ts";
import { Repo, tempDir } from "../support/repo.ts";
import { ECHO, runNode } from "../support/run-node.ts";
import { tenantFile, TENANTS } from "../support/tenants.ts";
import { readFiles } from "../support/trees.ts";

const FILES = {
  ...PROFILES,
  ...TENANTS,
  ...workloadFile("echo", ECHO),
  ...workloadFile("single", { on_demand: { ...ECHO.on_demand, max_concurrent: 1, warm: 1 } }),
  ...workloadFile("retried", { ...ECHO, restart: "on_failure" }),
  ...workloadFile("service", { replicas: 0 }),
  ...tenantFile("shop", "shop-echo", ECHO),
  ...tenantFile("blog", "blog-echo", ECHO),
};
const HOLD = { parameters: { HOLD: "1" } };

async function fleet() {
  const operator = await new Operator().start();
  const node = await runNode([operator]);
  await operator.commit(FILES);
  await operator.workload("single", { state: "Ready", template: { warm: { ready: 1 } } });
  return { operator, node };
}

/** Its standard input stays open unless `input` is given. */
function start(operators: Operator[], args: string[], input?: string | Buffer) {
  const env = {
    ...process.env,
    ...NO_CONTEXTS,
    PADDOCK_API: operators.map(({ api }) => api).join(),
    PADDOCK_API_TOKEN: operators.at(-1)!.token,
  };
  const child = spawn(process.execPath, [PADDOCK, ...args], { env });
  onTestFinished(() => void child.kill("SIGKILL"));
  child.stdin.on("error", () => {});
  if (input !== undefined) child.stdin.end(input);
  const parts: Buffer[] = [];
  child.stdout.on("data", (chunk) => parts.push(chunk));
  let stderr = "";
  child.stderr.on("data", (chunk) => (stderr += chunk));
  const done = once(child, "close").then(([status]) => {
    const bytes = Buffer.concat(parts);
    return { status, stderr, bytes, stdout: bytes.toString("latin1") };
  });
  return {
    child,
    done,
    says: (wanted: string) => until(() => expect(stderr).toContain(wanted)),
    shows: (wanted: string) => until(() => expect(Buffer.concat(parts).toString()).toContain(wanted)),
  };
}

test("the API asks for, follows, feeds, lists and cancels runs as its document says", async () => {
  const { operator, node } = await fleet();
  const { call, untried } = await contractOf(operator);
  const body = { parameters: { SAY: "oops", EXIT: "3" }, input: "é\r\nno end", idempotency_key: "k" };
  const { id } = await call("POST /workloads/echo/runs", 201, body);
  expect(await call("POST /workloads/echo/runs", 200, body)).toMatchObject({ id });
  expect(await call(`GET /runs/${id}?wait=60`)).toMatchObject({
    state: "Failed",
    reason: "Exited",
    exit_code: 3,
    caller: "admin",
  });
  expect([await call(`GET /runs/${id}/stdout`), await call(`GET /runs/${id}/stderr`)]).toEqual([body.input, "oops"]);
  expect(await call(`GET /runs/${id}/output?stdout_offset=4&stderr_offset=4`)).toMatchObject([
    { type: "run" },
    { stream: "stdout", data: btoa("no end") },
    { type: "end", run: { exit_code: 3 } },
  ]);
  expect(JSON.stringify(await call(`GET /runs/${id}/logs`))).toContain(btoa("no end"));

  for (const [name, status, bad] of [
    ["echo", 409, { ...body, input: "other" }],
    ["echo", 400, { parameters: { EXIT: "1; rm" } }],
    ["echo", 400, { parameters: { EXIT: 1 } }],
    ["echo", 400, { parameters: { PATH: "/" } }],
    ["echo", 400, { image: "other" }],
    ["retried", 422, { stream_input: true }],
    ["service", 409, {}],
    ["none", 404, {}],
  ] as const)
    await call(`POST /workloads/${name}/runs`, status, bad);
  const post = (name: string, json: object) =>
    operator.request(`/workloads/${name}/runs`, { method: "POST", body: JSON.stringify(json) });
  expect((await post("echo", { input: "x".repeat(2 ** 20 + 1) })).status).toBe(413);

  const first = await call("POST /workloads/single/runs", 201, HOLD);
  const second = await call("POST /workloads/single/runs", 201, {});
  expect([first.warm, second.reason]).toEqual([true, "Queued"]);
  expect(await call(`GET /runs/${first.id}?wait=60&until=started`)).toMatchObject({ state: "Running" });
  const page = await call("GET /runs?limit=2");
  expect([page.runs.map((run) => run.id), page.total]).toEqual([[second.id, first.id], 3]);
  expect(await call(`GET /runs?after=${page.next}`)).toMatchObject({ runs: [{ id }], next: null });
  expect(await call("GET /runs?workload=single&state=Pending")).toMatchObject({ runs: [{ id: second.id }] });
  expect(await call(`POST /runs/${second.id}/cancel`)).toMatchObject({ state: "Failed", reason: "Cancelled" });
  expect(await call(`GET /runs/${second.id}/stdout`)).toBe("");
  expect(await call(`POST /runs/${id}/cancel`)).toMatchObject({ reason: "Exited" });
  expect((await operator.get("/events?workload=single")).entries.at(-1)).toMatchObject({
    run: second.id,
    action: "failed",
    actor: "admin@127.0.0.1",
  });

  // What waits is bounded in bytes too.
  const large = { input: "x".repeat(2 ** 20) };
  const replies: Response[] = [];
  while (replies.at(-1)?.ok !== false) replies.push(await post("single", large));
  expect([replies.length, replies.at(-1)!.status, replies.at(-1)!.headers.get("retry-after")]).toEqual([64, 429, "1"]);
  await call("POST /workloads/shop-echo/runs", 201, large);

  const data = randomBytes(3 * 2 ** 20);
  const streamed = await call("POST /workloads/echo/runs", 201, { stream_input: true });
  await call(`POST /runs/${streamed.id}/input`, 200, undefined, { body: data });
  expect((await buffer((await operator.request(`/runs/${streamed.id}/stdout`)).body as any)).equals(data)).toBe(true);
  await call(`POST /runs/${id}/input`, 409);

  const cut = await call("POST /workloads/echo/runs", 201, { stream_input: true });
  const upload = request(`${operator.api}/runs/${cut.id}/input`, {
    method: "POST",
    headers: { authorization: `Bearer ${operator.token}`, "content-type": "text/plain" },
  });
  upload.on("error", () => {}).write("half");
  await until(() => expect(readFileSync(join(node.runs.get(cut.id)!.folder, "stdout"), "utf8")).toBe("half"));
  upload.destroy();
  expect(await call(`GET /runs/${cut.id}?wait=60`)).toMatchObject({ state: "Failed", reason: "InputLost" });

  Object.assign(node.runs.get(id)!, { outputBytes: 100 });
  rmSync(join(node.runs.get(id)!.folder, "stdout"));
  expect((await call(`GET /runs/${id}/stdout`, 502)).error).toContain("no longer on its node");
  expect((await text((await operator.request(`/runs/${id}/output`)).body as any)).trim().split("\n").at(-1)).toMatch(
    /^\{"error"/,
  );
  expect(untried().filter((name) => name.includes("Run"))).toEqual(["streamRunInput"]);
});

test("a token for running reaches only its tenant's templates and its own runs, and the manual's client works with it", async () => {
  const { operator } = await fleet();
  const tokenOf = async (name: string, role: string, profile: string) =>
    (
      (await (
        await operator.request("/tokens", { method: "POST", body: JSON.stringify({ name, role, profile }) })
      ).json()) as any
    ).token;
  const [own, sibling, reader, foreign] = [
    await tokenOf("own", "run", "shop"),
    await tokenOf("sibling", "run", "shop"),
    await tokenOf("reader", "read", "shop"),
    await tokenOf("foreign", "admin", "blog"),
  ];

  const page = readFileSync(join(import.meta.dirname, "../../docs/runs.md"), "utf8");
  expect((await readFiles({ "workloads/a.yaml": /```yaml\n([^]*?)```/.exec(page)![1]! })).messages).toEqual([]);
  const file = join(tempDir(), "client.mjs");
  writeFileSync(file, (await transform(/```ts\n([^]*?)```/.exec(page)![1]!, { loader: "ts" })).code);
  const client = await import(file);
  const asked = { parameters: { SAY: "err" }, input: "out", idempotency_key: "k" };
  const { id, ...result } = await client.run(operator.api, own, "shop-echo", asked);
  expect(result).toMatchObject({ state: "Succeeded", exit_code: 0, stdout: "out", stderr: "err", caller: "own" });
  await expect(client.run(operator.api, own, "blog-echo", {})).rejects.toThrow("404");
  await expect(client.run(operator.api, own, "echo", {})).rejects.toThrow("404");
  await expect(client.run(operator.api, sibling, "shop-echo", asked)).rejects.toThrow("409");
  await expect(client.run(operator.api, reader, "shop-echo", {})).rejects.toThrow("403");

  const ask = (token: string, line: string) =>
    operator.request(line.split(" ")[1]!, {
      method: line.split(" ")[0],
      headers: { authorization: `Bearer ${token}` },
    });
  for (const line of [
    "GET ",
    "GET /output",
    "GET /stdout",
    "GET /stderr",
    "GET /logs",
    "GET /input",
    "POST /input",
    "POST /cancel",
  ]) {
    const statuses = [sibling, foreign, reader].map(
      async (token) => (await ask(token, line.replace(" ", ` /runs/${id}`))).status,
    );
    expect([line, ...(await Promise.all(statuses))]).toEqual([line, 404, 404, line === "GET " ? 200 : 403]);
  }
  const totals = [own, sibling, reader, foreign].map(
    async (token) => ((await (await ask(token, "GET /runs")).json()) as any).total,
  );
  expect(await Promise.all(totals)).toEqual([1, 0, 1, 0]);
  expect(
    await paddock(["context", "add", "shop", "--api", operator.api], {
      XDG_CONFIG_HOME: tempDir(),
      PADDOCK_API_TOKEN: own,
    }),
  ).toMatchObject({ status: 0 });
});

test("the commands pass bytes in and out, and exit with the run's status", async () => {
  const { operator, node } = await fleet();
  const cli = (args: string, input?: string | Buffer) => start([operator], args.split(" "), input);
  const instanceOf = async (name: string) =>
    (await operator.shows(`/runs?workload=${name}&state=Running`, { total: 1 })).runs[0].instance;

  expect(await cli("run echo -p SAY=a=b -p EXIT=7", "in").done).toMatchObject({
    status: 7,
    stdout: "in",
    stderr: "a=b",
  });
  const data = randomBytes(3 * 2 ** 20);
  const large = await cli("run echo", data).done;
  expect([large.status, large.bytes.equals(data)]).toEqual([0, true]);
  expect(await cli("run echo -p EXIT=x", "").done).toMatchObject({
    status: 125,
    stderr: expect.stringContaining("EXIT must match"),
  });
  const others = ["run echo -p EXIT=1", "run echo --no-such-flag", "run echo -p A=1 -p A=2", "attach echo-0000000000"];
  expect(await Promise.all(others.map(async (args) => (await cli(args, "").done).status))).toEqual([1, 125, 125, 125]);

  const talk = cli("run echo");
  talk.child.stdin.write("ping");
  await talk.shows("ping");
  node.end(await instanceOf("echo"), { state: "Failed", reason: "TimedOut", exitCode: 137 });
  expect(await talk.done).toMatchObject({ status: 124, stderr: expect.stringContaining("TimedOut") });

  const whole = cli("run retried --json");
  await whole.says("waiting for the end of the input");
  whole.child.stdin.end("late");
  expect(JSON.parse((await whole.done).stdout)).toMatchObject({ state: "Succeeded", exit_code: 0, stdout: "late" });

  const interrupted = cli("run echo -p HOLD=1", "so far");
  await interrupted.shows("so far");
  interrupted.child.kill("SIGINT");
  expect(await interrupted.done).toMatchObject({ status: 130, stderr: expect.stringContaining("Cancelled") });

  const id = (await cli("run single --detach -p HOLD=1", "kept").done).stdout.trim();
  await instanceOf("single");
  const attached = cli(`attach ${id}`);
  await attached.shows("kept");
  expect((await cli("status").done).stdout).toMatch(/single +Ready +- +native +1 run under way/);
  expect((await cli(`cancel ${id}`).done).stdout).toBe(`${id} is cancelled\n`);
  expect(await attached.done).toMatchObject({ status: 125, stdout: "kept" });
  expect((await cli("runs single").done).stdout).toMatch(new RegExp(`${id} +Failed .* admin +Cancelled`));
  expect((await cli(`describe ${id}`).done).stdout).toContain("from the warm pool");
  expect((await cli("sync --wait").done).status).toBe(0);
});

test("across a failover a key gives one run, and `paddock run` loses no byte", async () => {
  const repo = Repo.init();
  repo.commit(FILES);
  const operators = await startOperators(2, ["--store", (await startEtcd()).url], repo);
  const [first, second] = operators;
  const node = await runNode(operators);
  await first.workload("single", { state: "Ready" });
  const running = start(operators, ["run", "single", "-p", "HOLD=1", "--idempotency-key", "held"], "before ");
  await running.shows("before ");
  const queued = { method: "POST", body: JSON.stringify({ idempotency_key: "k", input: "queued" }) };
  const { id } = (await (await first.request("/workloads/single/runs", queued)).json()) as any;
  const [held] = (await first.get("/runs?state=Running")).runs;

  await first.daemon.kill("SIGTERM");
  node.write(held.instance, "after");
  node.end(held.instance);
  await leaderOf([second]);
  expect(await running.done).toMatchObject({ status: 0, stdout: "before after", stderr: "" });
  expect(await (await second.request("/workloads/single/runs", queued)).json()).toMatchObject({ id });
  expect(await (await second.request(`/runs/${id}/stdout`)).text()).toBe("queued");
  expect(node.started).toEqual([held.id, id]);
});
