import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import {
  type Assignment,
  type ContainerSpec,
  LogsQuestion,
  OutputQuestion,
  RunOrder,
} from "../../proto/gen/paddock/v1/agent.ts";
import { StatusResponse } from "../../proto/gen/runtime/v1/cri.ts";
import { CriProxy } from "../../test/support/cri-proxy.ts";
import { logs } from "../link/calls/logs.ts";
import { output } from "../link/calls/output.ts";
import { mountTmpfsAt, unmount } from "../sandbox/storage/programs.ts";
import { assignment, sh, TestNode, until } from "../testing/bed.ts";

const { signal } = new AbortController();
const orderOf = (run: Partial<RunOrder> = {}) =>
  RunOrder.create({ id: "run-1", caller: "ci", keepOutputSeconds: 3600, ...run });

function job(script: string, run: Partial<RunOrder> = {}, container: Partial<ContainerSpec> = {}) {
  return assignment("job", { command: sh(script), restart: "never", ...container }, { run: orderOf(run) });
}

async function outputOf(agent: TestNode, { instanceId }: Assignment, question: Partial<OutputQuestion> = {}) {
  const streams: Buffer[][] = [[], []];
  for await (const part of output(
    agent.node,
    OutputQuestion.create({ instanceId, follow: true, ...question }),
    signal,
  )) {
    if (part.$case === "output") streams[Number(part.value.stderr)]!.push(part.value.data);
  }
  const [stdout, stderr] = streams.map((chunks) => Buffer.concat(chunks).toString("latin1"));
  return { stdout, stderr };
}

async function inputOf(agent: TestNode, { instanceId }: Assignment) {
  return (await (await agent.node.locateRun!(instanceId))!.openInput!(signal))!;
}

async function behindProxy() {
  const proxy = await new CriProxy().up();
  return { proxy, agent: await new TestNode({ runtimes: [{ class: "native", socket: proxy.socket }] }).start() };
}

test("a claim creates and starts one container in the warm sandbox, with the run's parameters and labels", async () => {
  const { proxy, agent } = await behindProxy();
  const container = { command: sh('echo "$WHO $FIXED"; cat; sleep 600'), restart: "never", env: { FIXED: "manifest" } };
  const warm = await agent.run(assignment("pool", container, { warm: true }));
  const { podSandboxId } = await agent.sees(warm, "Warm");
  await agent.start();
  expect(await agent.sees(warm, "Warm")).toMatchObject({ podSandboxId, containerId: "" });

  proxy.calls.length = 0;
  await agent.order({ ...warm, warm: undefined, run: orderOf({ parameters: { WHO: "$(id) `id`", FIXED: "caller" } }) });
  expect(await agent.sees(warm, "Running")).toMatchObject({ podSandboxId, runId: "run-1" });
  expect(agent.changes.flatMap(({ instances }) => instances.map(({ state }) => state))).not.toContain("Failed");
  expect(proxy.calls.filter((call) => !/^list|Status$/.test(call))).toEqual(["createContainer", "startContainer"]);
  expect((await agent.containers()).map(({ labels }) => labels)).toMatchObject([
    { "paddock/run": "run-1", "paddock/caller": "ci" },
  ]);
  await until(async () =>
    expect((await outputOf(agent, warm, { follow: false })).stdout).toBe("$(id) `id` manifest\n"),
  );
});

test("input and output are exact, and the output outlives the instance and the agent, but not its time", async () => {
  const agent = await new TestNode().start();
  const input = Buffer.concat([Buffer.from("a\r\n\0"), randomBytes(700_000), Buffer.alloc(200_000, "x")]);
  const init = [{ imageName: "", imageTag: "", imageDigest: "", command: sh("echo prepared"), args: [], env: {} }];
  const [echo, brief] = await Promise.all([
    agent.run(job("printf 'first\\r\\nlast' >&2; cat; exit 3", { input }, { init })),
    agent.run(job("echo brief", { keepOutputSeconds: 1 })),
  ]);
  const whole = { stdout: input.toString("latin1"), stderr: "first\r\nlast" };
  expect(await outputOf(agent, echo)).toEqual(whole);
  expect(agent.report(echo)).toMatchObject({ state: "Failed", exitCode: 3, finishedAt: expect.any(String) });
  expect(readFileSync(join(agent.dataDir, "instances", `${echo.instanceId}.json`)).length).toBeLessThan(5000);

  await agent.sees(brief, "Succeeded");
  await Promise.all([agent.stop(echo), agent.stop(brief)]);
  await agent.start({ housekeepingIntervals: { measureMs: 100 } });
  expect(agent.node.state().instances).toEqual([]);
  expect(await outputOf(agent, echo)).toEqual(whole);
  expect(await outputOf(agent, echo, { stdoutOffset: input.length - 2, stderrOffset: 7 })).toEqual({
    stdout: "xx",
    stderr: "last",
  });
  const linesOf = async (tail?: number) => {
    const lines: string[] = [];
    for await (const part of logs(agent.node, LogsQuestion.create({ instanceId: echo.instanceId, tail }), signal)) {
      if (part.$case === "lines") lines.push(...part.value.lines.map(({ data }) => data.toString()));
    }
    return lines;
  };
  expect((await linesOf()).slice(0, 2)).toEqual(["prepared", "a\r"]);
  expect(await linesOf(1)).toEqual(["last"]);

  await until(() => expect(readdirSync(join(agent.dataDir, "logs"))).toEqual([echo.instanceId]));
  truncateSync(join(agent.dataDir, "logs", echo.instanceId, "stdout"), 10);
  await expect(outputOf(agent, echo)).rejects.toThrow("no longer on its node");
});

test("with a runtime that does not show its pipes, the output comes from the container's log", async () => {
  const proxy = await new CriProxy().up();
  proxy.intercept = async (method, forward) =>
    method === "status" ? Buffer.from(StatusResponse.encode(StatusResponse.create()).finish()) : forward();
  const agent = await new TestNode({ runtimes: [{ class: "native", socket: proxy.socket }] }).start();
  const input = Buffer.from(`\0\xff\n\n${"x".repeat(200_000)}\nend`, "latin1");
  const echo = await agent.run(job("cat; printf oops >&2", { input }));
  expect(await outputOf(agent, echo)).toEqual({ stdout: input.toString("latin1"), stderr: "oops" });
  expect(await outputOf(agent, echo, { stdoutOffset: input.length - 4, stderrOffset: 1 })).toEqual({
    stdout: "\nend",
    stderr: "ops",
  });
  expect(readdirSync(join(agent.dataDir, "logs", echo.instanceId))).toEqual(["run.log"]);
});

test("streamed input is answered as it comes, and a run succeeds only if none of it was cut off", async () => {
  const agent = await new TestNode().start();
  const streamed = () => agent.run(job("cat", { input: Buffer.from("head "), moreInput: true }));
  const [whole, broken, orphaned, deaf, open] = await Promise.all([
    streamed(),
    streamed(),
    streamed(),
    agent.run(job("head -c 1", { input: Buffer.alloc(2 ** 20, "y") })),
    agent.run(job("true", { moreInput: true })),
  ]);
  const [first, second] = await Promise.all([inputOf(agent, whole), inputOf(agent, broken), inputOf(agent, orphaned)]);
  await first.write(Buffer.from("more"));
  await until(async () => expect((await outputOf(agent, whole, { follow: false })).stdout).toBe("head more"));
  await expect(inputOf(agent, whole)).rejects.toThrow("has had its stream");
  await first.endInput();
  await second.close();
  for (const each of [whole, deaf, open]) await agent.sees(each, "Succeeded");
  expect(await agent.sees(broken, "Failed")).toMatchObject({ reason: "InputLost", exitCode: 137 });

  await agent.start();
  expect(await agent.sees(orphaned, "Failed")).toMatchObject({ reason: "InputLost" });
});

test("a run that an agent's restart finds unstarted waits for its input to be sent again", async () => {
  const agent = await new TestNode().start();
  const held = await agent.run({ ...job("cat", { input: Buffer.from("all of it") }), held: true });
  await agent.start();
  await agent.sees(held, ({ message }) => message.includes("input"));
  await agent.order({ ...held, held: false });
  expect((await outputOf(agent, held)).stdout).toBe("all of it");
});

test("the time limit holds across an agent's restart and against any grace period, and so does the limit on output", async () => {
  const agent = await new TestNode({ runOutputLimitBytes: 2 ** 20 }).start();
  const limit = { maxRunSeconds: 2, stopGraceSeconds: 3600, restart: "always" };
  const [stubborn, polite, flood] = await Promise.all([
    agent.run(assignment("stubborn", { ...limit, command: sh("trap '' TERM; sleep 3600") })),
    agent.run(assignment("polite", { ...limit, command: sh("trap 'exit 0' TERM; sleep 3600 & wait") })),
    agent.run(job("while :; do head -c 300000 /dev/zero; sleep 0.1; done")),
  ]);
  await Promise.all([stubborn, polite, flood].map((each) => agent.sees(each, ({ startedAt }) => startedAt !== "")));
  await agent.start();
  for (const each of [stubborn, polite]) {
    const { reason, restarts, startedAt, finishedAt } = await agent.sees(each, "Failed");
    expect({ reason, restarts }).toEqual({ reason: "TimedOut", restarts: 0 });
    expect(Date.parse(finishedAt!) - Date.parse(startedAt)).toBeGreaterThan(1900);
  }
  expect((await agent.sees(flood, "Failed")).reason).toBe("OutputLimitExceeded");
  await until(async () => expect(await agent.sandboxes()).toEqual([]));
});

test("a run whose output a full disk has cut short fails, and one whose output fits a nearly full disk does not", async () => {
  const agent = await new TestNode().start();
  const folder = join(agent.dataDir, "logs");
  await mountTmpfsAt(folder, 512 * 1024);
  onTestFinished(() => unmount(folder));
  await agent.sees(await agent.run(job("echo fits")), "Succeeded");

  writeFileSync(join(folder, "filler"), Buffer.alloc(496 * 1024));
  const cut = await agent.run(job("head -c 30000 /dev/zero"));
  const ended = await agent.sees(cut, ({ state }) => state === "Succeeded" || state === "Failed");
  expect((await outputOf(agent, cut)).stdout.length).toBeLessThan(30_000);
  expect(ended).toMatchObject({ state: "Failed", reason: "OutputLost", exitCode: 0 });
});

test("a job is not started again when the agent never learnt that it ran, and the runtime has lost it", async () => {
  const { proxy, agent } = await behindProxy();
  let ran = false;
  proxy.intercept = async (method, forward) => {
    const reply = await forward();
    ran ||= method === "startContainer";
    return ran ? new Promise(() => {}) : reply;
  };
  const once = await agent.run(job("true"));
  await until(() => expect(ran).toBe(true));
  await agent.node.close();
  for (const sandbox of await agent.sandboxes()) await agent.destroy(sandbox);

  proxy.intercept = (_method, forward) => forward();
  await agent.start();
  await agent.order(once);
  expect((await agent.sees(once, "Failed")).message).toContain("how it ended is not known");
  expect(proxy.count("startContainer")).toBe(1);
});
