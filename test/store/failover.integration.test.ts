import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { Repo, tempDir } from "../support/repo.ts";
import { startEtcd } from "../support/etcd.ts";
import { PROFILES, workloadFile } from "../support/manifests.ts";
import { METRICS_FLAGS, showsMetrics } from "../support/metrics.ts";
import { leaderOf, Operator, paddock, startOperators, until } from "../support/paddock.ts";

async function fleet(count: number, flags: string[] = []) {
  const etcd = await startEtcd();
  const repo = Repo.init();
  repo.commit({ ...PROFILES, ...workloadFile("web") });
  const operators = await startOperators(count, ["--store", etcd.url, ...flags], repo);
  await operators[0].workload("web", { state: "Pending" });
  return { etcd, repo, operators };
}

const termsOf = ({ daemon }) => Array.from(daemon.log.matchAll(/"term":(\d+),"msg":"leading"/g), (m: any) => +m[1]);

test("a follower is healthy, not ready, turns agents away, and leads callers and webhooks to the leader", async () => {
  const secret = join(tempDir(), "secret");
  writeFileSync(secret, "hush");
  const { operators } = await fleet(2, ["--webhook-secret-file", secret, ...METRICS_FLAGS]);
  const [leader, follower] = operators;

  expect((await fetch(`${follower.api}/healthz`)).status).toBe(200);
  expect((await fetch(`${follower.api}/readyz`)).status).toBe(503);
  const { text } = await showsMetrics(follower.daemon, { paddock_leader: 0 });
  expect(text).not.toMatch(/paddock_(workloads|store_writable)/);
  expect(await (await follower.request("/metrics", { redirect: "manual" })).text()).toContain("paddock_leader 0");
  await once(connect(follower.agentPort, "127.0.0.1").resume(), "close");
  const redirect = await follower.request("/workloads?x=1", { redirect: "manual" });
  expect([redirect.status, redirect.headers.get("location")]).toEqual([307, `${leader.api}/workloads?x=1`]);
  expect((await follower.request("/endpoints/traefik", { redirect: "manual" })).status).toBe(200);
  expect((await fetch(`${follower.api}/endpoints/prometheus`, { redirect: "manual" })).status).toBe(401);

  expect((await follower.cli("status")).stdout).toContain("web");
  expect((await follower.cli("suspend", "--api", follower.api)).status).toBe(0);
  expect(await leader.get("/source")).toMatchObject({ suspended: true });

  const hook = (token) =>
    fetch(`${follower.api}/webhooks/gitlab`, { method: "POST", headers: { "x-gitlab-token": token } });
  const nudges = async () => (await leader.get("/source")).checked_at;
  expect((await hook("wrong")).status).toBe(401);
  const before = await nudges();
  expect((await hook("hush")).status).toBe(202);
  await until(async () => expect(await nudges()).not.toBe(before));
  expect(follower.daemon.log).not.toContain("following the repository");
});

test("the lead passes on after SIGTERM, a freeze and kill -9, and a leader that wakes follows", async () => {
  const { etcd, repo, operators } = await fleet(3);
  const [first, ...rest] = operators;
  await first.daemon.kill("SIGTERM");
  expect(await first.daemon.exited).toBe(0);
  // It has given up its lease, so nobody waits for that to run out.
  const claim = await etcd.client().get("/paddock/@leader").string();
  expect(claim ?? "").not.toContain(first.api);

  const second = await leaderOf(rest);
  const third = rest.find((each) => each !== second)!;
  second.daemon.child.kill("SIGSTOP");
  repo.commit(workloadFile("later"));
  const env = { PADDOCK_API_TOKEN: first.token };
  const all = operators.map(({ api }) => api).join(",");
  expect(await paddock(["sync", "--api", all], env)).toMatchObject({ status: 0 });
  await third.workload("later", { state: "Pending" });

  second.daemon.child.kill("SIGCONT");
  expect((await second.request("/workloads", { redirect: "manual" }).catch(() => undefined))?.status).not.toBe(200);
  await until(async () => expect((await second.get("/readyz")).error).toContain(third.api));

  await third.daemon.kill();
  expect((await third.cli("status")).stdout).toContain("later");
  const terms = [termsOf(first)[0], termsOf(second)[0], termsOf(third)[0], termsOf(second)[1]];
  expect(terms.map((term, n) => term > (terms[n - 1] ?? Date.parse("2024-01-01")))).toEqual([true, true, true, true]);
});

test("an idle fleet writes nothing to etcd", async () => {
  const { etcd, operators } = await fleet(2, ["--poll", "200ms"]);
  const client = etcd.client();
  const revision = async () => (await client.kv.range({ key: Buffer.from("x") })).header.revision;
  await operators[0].cli("sync");
  const before = await revision();
  const polls = new Set();
  await until(async () => expect(polls.add((await operators[0].get("/source")).checked_at).size).toBeGreaterThan(12));
  expect(await revision()).toBe(before);
});

test("a time that comes during a failover gets one run, and the next leader does not fire it again", async () => {
  const { etcd, repo, operators } = await fleet(1);
  const [first] = operators;
  const inHours = (hours: number) => new Date(Math.floor(Date.now() / 60_000) * 60_000 + hours * 3_600_000);
  const daily = (time: Date) => ({
    schedule: { cron: `${time.getUTCMinutes()} ${time.getUTCHours()} * * *`, overlap: "queue" },
  });
  const [early, late] = [inHours(1), inHours(3)];
  await first.commit({ ...workloadFile("early", daily(early)), ...workloadFile("late", daily(late)) });
  await first.workload("late", { template: { queued: 0 } });
  await first.cli("sync");

  /** No real time need pass, since the successor's clock is ahead. */
  async function failOver(leader: Operator, hoursAhead: number) {
    const code = `const{now}=Date;Date.now=()=>now()+${hoursAhead * 3_600_000}`;
    onTestFinished(() => void vi.unstubAllEnvs());
    vi.stubEnv("NODE_OPTIONS", `--import=data:text/javascript,${code}`);
    const successor = await new Operator(repo).start(["--store", etcd.url]);
    vi.unstubAllEnvs();
    await leader.daemon.kill();
    return leaderOf([successor]);
  }
  const runOf = (workload: string, time: Date) => ({ workload, scheduled_for: time.toISOString() });

  const second = await failOver(first, 2);
  const { runs } = await second.shows("/runs", { runs: [runOf("early", early)] });
  // The answer comes once all that was done before is stored.
  expect((await second.request(`/runs/${runs[0].id}/cancel`, { method: "POST" })).status).toBe(200);

  // The later time's run shows that the third leader has looked at the schedules.
  const third = await failOver(second, 4);
  await third.shows("/runs?workload=late", { total: 1 });
  expect((await third.get("/runs")).runs).toMatchObject([runOf("late", late), { id: runs[0].id }]);
});
