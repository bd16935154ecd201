// The real loop and records, with no node, on a wall clock that the test sets.
import { expect, onTestFinished, test } from "vitest";
import type { FleetEvent } from "../../../model/audit.ts";
import { silentLog as log } from "../../../model/log.ts";
import { API_VERSION, workloadSchema } from "../../../model/resources.ts";
import { openVault } from "../../admission/secrets/vault.ts";
import { Fleet } from "../../fleet/fleet.ts";
import type { Version, WorkloadRecord } from "../../store/records.ts";
import type { Store } from "../../store/store.ts";
import { WriteBuffer } from "../../store/write-buffer.ts";
import { Loop } from "../loop.ts";
import { restartSchedules } from "./progress.ts";
import { MAX_WAITING_TIMES, Schedules } from "./schedules.ts";

const at = (time: string) => Date.parse(time.includes("T") ? time : `2030-01-01T${time}Z`);

async function startOperator(start = "00:00:30") {
  const disk = new Map<string, string>();
  const state = { now: at(start), failWrites: false, serial: 0 };
  const store: Store = {
    get: async (key) => JSON.parse(disk.get(key) ?? "null") ?? undefined,
    scan: async (prefix) =>
      [...disk].filter(([key]) => key.startsWith(prefix)).map(([key, json]) => ({ key, value: JSON.parse(json) })),
    async write(changes) {
      if (state.failWrites) throw new Error("disk full");
      for (const { key, value } of changes) {
        if (value) disk.set(key, JSON.stringify(value));
        else disk.delete(key);
      }
    },
    close: async () => {},
  };
  const events: FleetEvent[] = [];
  const vault = await openVault(undefined);
  let timer: { ms: number; work(): void } | undefined;

  async function boot() {
    const [journal, emit] = [new WriteBuffer(), (event: FleetEvent) => void events.push(event)];
    const fleet = new Fleet({ journal, vault, emit });
    await fleet.load(store);
    const actionContext = { now: () => 0, graceMs: 30_000, newInstanceId: (name) => `${name}-${++state.serial}` };
    const loop = new Loop(
      { fleet, journal, store, vault, actionContext, emit, log },
      {
        nextTurn: async () => {},
        after: () => () => {},
      },
    );
    const after = (ms: number, work: () => void) => ((timer = { ms, work }), () => (timer = undefined));
    const schedules = new Schedules(
      { fleet, journal, loop, now: () => state.now },
      { after, nextTurn: async () => {} },
    );
    await schedules.start(store);
    onTestFinished(() => schedules.close());
    return { fleet, loop };
  }

  const operator = {
    ...(await boot()),
    state,
    store,
    events,
    async set(time: string) {
      state.now = at(time);
      do timer?.work();
      while (timer?.ms === 0);
      await operator.loop.stored().catch(() => {});
    },
    /** Goes through the times, and ends each run before the next. */
    async pass(...times: string[]) {
      for (const time of times) {
        await operator.set(time);
        for (const { id } of operator.fleet.runs.openOf("job"))
          operator.loop.apply({ kind: "end_run", run: id, reason: "Cancelled" });
        await operator.loop.stored();
      }
    },
    async restart({ synced = true } = {}) {
      state.failWrites = false;
      Object.assign(operator, await boot());
      if (synced) operator.loop.recoveryGate.onTipApplied();
    },
    async put(schedule: object | string | undefined, change: Partial<WorkloadRecord> = {}, name = "job") {
      const spec = { image: "busybox", schedule, on_demand: {} };
      const workload = workloadSchema.parse({ apiVersion: API_VERSION, kind: "Workload", metadata: { name }, spec });
      const terms = { network: { peers: "any", egress: "any" }, class_settings: {} };
      const version = { workload, revision: "r", secrets: [], classes: ["native"], terms, confirmed: true, good: true };
      const versions = [version as unknown as Version];
      operator.loop.putWorkload({ name, tenant: "", pins: [], versions, ...change });
      await operator.loop.stored();
    },
    get runs() {
      return [...operator.fleet.runs.all.values()].sort((a, b) => a.seq - b.seq);
    },
    get fired() {
      const times = operator.runs.flatMap(({ scheduled_for: time }) => (time ? new Date(time).toISOString() : []));
      return times.map((time) => time.slice(time.startsWith("2030-01-01") ? 11 : 0, 16));
    },
    said: (action: string) => events.filter((event) => event.action === action).map(({ message }) => message),
  };
  operator.loop.recoveryGate.onTipApplied();
  return operator;
}

test("a time fires when it comes, once, and none from before the commit does", async () => {
  const operator = await startOperator();
  await operator.put("* * * * *");
  await operator.pass("00:00:59.999");
  expect(operator.fired).toEqual([]);
  await operator.pass("00:01:00", "00:01:01", "00:02:00");
  expect(operator.fired).toEqual(["00:01", "00:02"]);
  expect(operator.runs[0]).toMatchObject({ caller: "schedule", parameters: {} });
});

test("after an outage the latest time fires, once the branch has been read, and the others are reported", async () => {
  const operator = await startOperator();
  await operator.put({ cron: "0 * * * *", time_zone: "Asia/Kolkata" });
  await operator.restart({ synced: false });
  await operator.pass("05:45");
  expect(operator.fired).toEqual([]);
  operator.loop.recoveryGate.onTipApplied();
  await operator.pass("05:45");
  await operator.restart();
  await operator.pass("05:46");
  expect(operator.fired).toEqual(["05:30"]);
  expect(operator.said("missed")).toEqual([expect.stringContaining("from 2030-01-01T06:00:00+05:30")]);
});

test("a time whose write was lost with its leader fires under the next", async () => {
  const operator = await startOperator();
  await operator.put("0 3 * * *");
  operator.state.failWrites = true;
  await operator.set("03:00");
  await operator.restart();
  await operator.pass("03:00:20", "03:01");
  expect(operator.fired).toEqual(["03:00"]);
});

test.each<[string, (operator: Awaited<ReturnType<typeof startOperator>>) => unknown]>([
  ["nothing else", () => {}],
  ["a restart", (operator) => operator.restart()],
  ["an edit", (operator) => operator.put("0-59 * * * *")],
  ["a deletion and a revert", (operator) => (operator.fleet.deleteWorkload("job"), operator.put("* * * * *"))],
])("no time fires again after the clock has stepped back and %s", async (_, then) => {
  const operator = await startOperator();
  await operator.put("* * * * *");
  await operator.pass("00:01", "00:02", "00:00:40");
  await then(operator);
  await operator.pass("00:00:50", "00:01", "00:02", "00:03");
  expect(operator.fired).toEqual(["00:01", "00:02", "00:03"]);
});

test("a clock that was a year ahead does not silence a schedule for that year", async () => {
  const operator = await startOperator();
  await operator.put("0 * * * *");
  await operator.pass("01:00", "2031-01-01T00:10Z", "01:30", "02:00", "2031-01-01T00:20Z");
  expect(operator.fired).toEqual(["01:00", "2031-01-01T00:00", "02:00"]);
});

test("after many outages the record stays small, and still lets no time fire again", async () => {
  const operator = await startOperator();
  await operator.put("* * * * *");
  const hours = Array.from({ length: 20 }, (_, n) => `${String(n + 1).padStart(2, "0")}:00`);
  await operator.pass(...hours, "00:30", ...hours);
  expect(operator.fired).toEqual(hours);
  expect((await operator.store.get<any>("schedule/job")).past.length).toBeLessThan(10);
});

test.each<[string, object, Partial<WorkloadRecord>]>([
  ["suspended in Git", { suspend: true }, {}],
  ["suspended by a command", {}, { suspended: true }],
  ["denied", {}, { versions: [], obstacle: { reason: "PolicyDenied", message: "no" } }],
])("a template that is %s fires nothing, then or later", async (_, schedule, record) => {
  const operator = await startOperator();
  await operator.put("* * * * *");
  await operator.put({ cron: "* * * * *", ...schedule }, record);
  await operator.pass("00:01", "00:02:30");
  await operator.put("* * * * *");
  await operator.pass("00:02:31", "00:03");
  expect(operator.fired).toEqual(["00:03"]);
});

test("a restored store makes up for no time, since that may have fired after the backup", async () => {
  const operator = await startOperator();
  await operator.put("0 * * * *");
  const journal = new WriteBuffer();
  await restartSchedules(operator.store, journal, at("05:30"));
  await journal.flush(operator.store);
  await operator.restart();
  await operator.pass("05:31", "06:00");
  expect(operator.fired).toEqual(["06:00"]);
});

test("skip lets a time pass while its own run is open, and not for a caller's", async () => {
  const operator = await startOperator();
  await operator.put("* * * * *");
  operator.loop.createRun({ workload: "job", caller: "admin" });
  for (const time of ["00:01", "00:02"]) await operator.set(time);
  expect(operator.fired).toEqual(["00:01"]);
  expect(operator.said("skipped")).toEqual(["no run for 2030-01-01T00:02:00Z: job-2 has not ended"]);
});

test("queue holds a bounded number of times", async () => {
  const operator = await startOperator();
  await operator.put({ cron: "* * * * *", overlap: "queue" });
  for (let minute = 1; minute <= MAX_WAITING_TIMES + 2; minute++)
    await operator.set(`00:${String(minute).padStart(2, "0")}`);
  expect([operator.fired.length, operator.said("skipped").length]).toEqual([MAX_WAITING_TIMES, 2]);
});

test("replace ends the earlier scheduled run, and no caller's", async () => {
  const operator = await startOperator();
  await operator.put({ cron: "* * * * *", overlap: "replace" });
  operator.loop.createRun({ workload: "job", caller: "admin" });
  for (const time of ["00:01", "00:02"]) await operator.set(time);
  expect(operator.runs.map(({ result }) => result?.reason)).toEqual([undefined, "Replaced", undefined]);
});

test("more templates than one slice holds all fire", async () => {
  const operator = await startOperator();
  for (let n = 0; n < 60; n++) await operator.put("* * * * *", {}, `job-${n}`);
  await operator.set("00:01");
  expect(new Set(operator.runs.map(({ workload }) => workload)).size).toBe(60);
});

test("a tenant's schedule does not wait for the many that another tenant has due at the same time", async () => {
  const operator = await startOperator();
  for (let n = 0; n < 200; n++) await operator.put("* * * * *", { tenant: "shop" }, `job-${n}`);
  await operator.put("* * * * *", { tenant: "blog" });
  await operator.set("00:01");
  const order = operator.events.filter(({ action }) => action === "created").map(({ tenant }) => tenant);
  expect(order).toHaveLength(201);
  expect(order.indexOf("blog")).toBeLessThan(30);
});
