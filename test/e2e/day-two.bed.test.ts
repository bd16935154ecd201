import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { profileFile, workloadFile } from "../support/manifests.ts";
import { Daemon, type Operator, PADDOCK, paddock, until } from "../support/paddock.ts";
import { startFleet } from "./fixtures.ts";

const script = (text: string) => ({ command: ["sh", "-c", text] });
const parsed = (text: string) =>
  text
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
const execIn = (operator: Operator, flags: string[], text: string) =>
  paddock(["exec", ...flags, "--data-dir", operator.dataDir, "--", "sh", "-c", text]);

test("logs show replicas, long lines and the previous container, and follow a restart and a rollout", async () => {
  const { operator } = await startFleet();
  const web = (text: string) =>
    workloadFile("web", {
      replicas: 2,
      ...script(
        `echo ${text} $(test -e /dev/shm/x && echo again); touch /dev/shm/x; until rm /dev/shm/end 2>/dev/null; do sleep 0.2; done; echo bye >&2`,
      ),
    });
  await operator.commit({
    ...web("one"),
    ...workloadFile("job", {
      restart: "never",
      ...script(String.raw`printf '\033[2J\377\n'; head -c 100000 /dev/zero | tr '\0' x; printf '\nlast\n'`),
    }),
  });
  const { instances } = await operator.workload("web", { instances: [{ state: "Running" }, { state: "Running" }] });
  const [a, b] = instances.map(({ id }) => id);
  await operator.workload("job", { state: "Succeeded" });

  const argv = [PADDOCK, "logs", "job", "-f", "--data-dir", operator.dataDir];
  const piped = spawnSync(process.execPath, argv, { timeout: 100_000 });
  expect([piped.status, piped.stdout.toString("latin1")]).toEqual([0, `\x1b[2J\xff\n${"x".repeat(100_000)}\nlast\n`]);
  expect((await operator.cli("logs", "job", "--tail", "1", "--timestamps")).stdout).toMatch(/^\d{4}-\S+Z last\n$/);
  expect(await operator.cli("logs", "job", "--since", new Date().toISOString())).toMatchObject({
    status: 0,
    stdout: "",
  });

  const follower = new Daemon(["logs", "web", "-f", "--data-dir", operator.dataDir]);
  const events = new Daemon(["events", "web", "-f", "--data-dir", operator.dataDir]);
  const followed = () => follower.output.trim().split("\n");
  await until(() => expect(followed().sort()).toEqual([`[${a}] one`, `[${b}] one`].sort()));

  await execIn(operator, ["web", "--instance", a], "touch /dev/shm/end");
  await until(() => expect(followed().slice(2)).toEqual([`[${a}] bye`, `[${a}] one again`]));
  expect((await operator.cli("logs", "web", "--instance", a, "--previous")).stdout).toBe("one\nbye\n");

  await operator.commit(web("two"));
  await until(() =>
    expect(followed().slice(4)).toEqual([expect.stringMatching(/] two$/), expect.stringMatching(/] two$/)]),
  );
  await until(() => expect(events.output).toMatch(new RegExp(`instance gone +${a}`)));
  expect(follower.log).toBe("");
});

test("a follower gets every line of a log that is rotated under it", async () => {
  const { operator, agent } = await startFleet();
  await operator.commit(workloadFile("loud", { cpu_millicores: 1000, ...script("echo ready; exec sleep 1000") }));
  const [{ id }] = (await operator.workload("loud")).instances;
  const follower = new Daemon(["logs", "loud", "-f", "--data-dir", operator.dataDir]);
  await until(() => expect(follower.output).toBe("ready\n"));

  const pad = "x".repeat(1000);
  const print = (first: number, last: number) =>
    execIn(operator, ["loud"], `seq ${first} ${last} | sed 's/$/${pad}/' >/proc/1/fd/1`);
  await print(1, 11_000);
  // gVisor keeps logs of its own in that folder.
  const logs = () => readdirSync(join(agent.dataDir, "logs", id)).filter((name) => !name.startsWith("gvisor"));
  await until(() => expect(logs().sort()).toEqual(["0.log", "0.log.1"]));
  await print(11_001, 11_010);
  await until(() => expect(follower.output.endsWith(`11010${pad}\n`)).toBe(true));
  const numbers = follower.output.replaceAll(pad, "").trim().split("\n").slice(1).map(Number);
  expect(numbers).toEqual(Array.from({ length: 11_010 }, (_, n) => n + 1));
});

test("exec gives a command's output and status, within bounds, unless the profile forbids it; top measures", async () => {
  const { operator, runtime } = await startFleet();
  await operator.commit({
    ...profileFile("closed", { trust_level: "internal", allow_exec: false }),
    ...workloadFile("app", script("head -c 20000000 /dev/zero >/dev/shm/held; echo held; while :; do :; done")),
    ...workloadFile("vault", { security_profile: "closed" }),
  });
  const [{ container_id }] = (await operator.workload("app")).instances;
  await operator.workload("vault");

  expect(await execIn(operator, ["app"], "echo 'a  b'; echo err >&2; exit 7")).toEqual({
    status: 7,
    stdout: "a  b\n",
    stderr: "err\n",
  });
  const flood = await execIn(operator, ["app"], "head -c 5000000 /dev/zero");
  expect([flood.stdout.length, flood.stderr]).toEqual([5_000_000, ""]);
  const body = JSON.stringify({ command: ["head", "-c", "5000000", "/dev/zero"] });
  const frames = parsed(await (await operator.request("/workloads/app/exec", { method: "POST", body })).text());
  expect(frames.at(-1)).toMatchObject({ type: "exit", truncated: true, exit_code: 255 });
  expect(await execIn(operator, ["app", "--timeout", "1s"], "exec sleep 777")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("did not end within 1 s"),
  });
  await until(async () => expect(await runtime.exec(container_id, "ps")).not.toContain("sleep 777"));
  const leaver = new Daemon(["exec", "app", "--timeout", "1h", "--data-dir", operator.dataDir, "sleep", "888"]);
  await until(async () => expect(await runtime.exec(container_id, "ps")).toContain("sleep 888"));
  await leaver.kill();
  await until(async () => expect(await runtime.exec(container_id, "ps")).not.toContain("sleep 888"));
  expect(await execIn(operator, ["vault"], "true")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('"closed" of vault forbids exec'),
  });

  const entries = parsed((await operator.cli("audit", "--kind", "command", "--json")).stdout).filter(
    ({ workload }) => workload,
  );
  expect(entries.map(({ action }) => action).join(" ")).toBe(
    "exec ended exec ended exec ended exec ended exec ended refused",
  );
  expect(entries[1]).toMatchObject({
    actor: "admin@127.0.0.1",
    message: expect.stringMatching(/echo err.*exit status 7$/),
  });

  await until(async () => {
    const [app, vault] = JSON.parse((await operator.cli("top", "--json")).stdout).instances;
    expect([app.cpu_millicores.limit, app.memory_mb.limit]).toEqual([100, 64]);
    const [{ unenforced_limits }] = (await operator.get("/workloads/app")).instances;
    const limited = !unenforced_limits.some(({ limit }) => limit === "cpu_millicores");
    const [busy, idle] = [app, vault].map(({ cpu_millicores }) => cpu_millicores.used);
    // Outside its cgroup, a sandbox's CPU time cannot be told from the node's.
    expect({ busy, idle }).toSatisfy(() => (limited ? busy > Math.max(20, idle) && busy < 200 : busy === null));
    expect(app.memory_mb.used).toBeGreaterThan(19);
    expect(vault.memory_mb.used).toBeLessThan(19);
  });
  expect((await operator.cli("top", "app")).stdout).toMatch(
    /^INSTANCE.*\napp-\S+ +node-\S+ +(\d+\/100 +\d+%|-\/100 +-) +[\d.]+\/64 +\d+%\n$/,
  );
});
