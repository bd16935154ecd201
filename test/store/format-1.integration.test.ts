import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { Etcd3 } from "etcd3";
import { expect, onTestFinished, test } from "vitest";
import { commitEntrySchema } from "../../model/overview.ts";
import { readPage } from "../../operator/control/audit/query.ts";
import { checkBackup, readBackup } from "../../operator/store/backup-file.ts";
import { restoreFile } from "../../operator/api/backup/restore.ts";
import { openAuthority } from "../../operator/dispatch/authority.ts";
import { Fleet } from "../../operator/fleet/fleet.ts";
import { nodeStatus } from "../../operator/fleet/node-status.ts";
import { workloadStatus } from "../../operator/fleet/status.ts";
import { CommitHistory } from "../../operator/control/history/history.ts";
import { tempDir } from "../support/repo.ts";
import { openEmbeddedStore } from "../../operator/store/embedded.ts";
import { migrateStore } from "../../operator/store/migrate.ts";
import { parseEtcdUrl } from "../../operator/store/etcd/address.ts";
import { layoutOf } from "../../operator/store/etcd/layout.ts";
import { WriteBuffer } from "../../operator/store/write-buffer.ts";
import { startEtcd } from "../support/etcd.ts";
import { termAt } from "../support/terms.ts";

const FIXTURE = join(import.meta.dirname, "../fixtures/store-1");
const BACKUP = join(FIXTURE, "fleet.backup");

async function embedded(from?: string) {
  const folder = tempDir();
  if (from) copyFileSync(from, join(folder, "data.mdb"));
  const store = await openEmbeddedStore(folder);
  onTestFinished(() => store.close());
  return store;
}

async function restored(store) {
  await restoreFile(store, BACKUP, await checkBackup(BACKUP));
  return store;
}

async function inEtcd() {
  const { url } = await startEtcd();
  const client = new Etcd3({ hosts: url.replace(/^etcd/, "http").replace(/(:\d+)\/.*/, "$1") });
  onTestFinished(() => client.close());
  const layout = layoutOf(parseEtcdUrl(url).prefix);
  await client.put(layout.format).value("1");
  for await (const [key, json] of readBackup(BACKUP)) await client.put(layout.data + key).value(json);
  const { store } = await termAt(url);
  expect(await client.get(layout.format).string()).toBe("2");
  return store;
}

test.each([
  ["its LMDB file", () => embedded(join(FIXTURE, "data.mdb"))],
  ["etcd, as its last leader left it", inEtcd],
  ["its backup, restored to the embedded store", async () => restored(await embedded())],
  ["its backup, restored to etcd", async () => restored((await termAt((await startEtcd()).url)).store)],
])("a fleet of format 1 is whole in %s", async (_, open) => {
  const store = await open();
  await migrateStore(store);
  const fleet = new Fleet({ journal: new WriteBuffer(), vault: { open: () => ({ values: {} }) }, emit() {} });
  await fleet.load(store);
  const history = new CommitHistory(new WriteBuffer(), Date.now);
  await history.load(store);
  expect(history.entries.map((entry) => commitEntrySchema.parse(entry).effects.created.names)).toEqual([["db", "web"]]);

  const instance = { node: "n1", container_id: "c".repeat(64) };
  const image_digest = `sha256:${"a".repeat(64)}`;
  expect(Array.from(fleet.workloads.values(), (record) => workloadStatus(fleet, record))).toMatchObject([
    { id: "db", runtime_class: "native", image_digest, instances: [instance] },
    { id: "denied", state: "Denied", instances: [] },
    { id: "web", runtime_class: "native", image_digest, instances: [instance, instance] },
  ]);
  const [web] = fleet.workloads.get("web")!.versions;
  expect(web.workload.spec).toMatchObject({ replicas: 2, env: { MODE: "live" } });
  expect(await store.get(`decision/${web.decision.id}`)).toMatchObject({ commit: web.commit });
  expect(Array.from(fleet.nodes.values(), (node) => nodeStatus(fleet, node))).toMatchObject([
    { name: "n1", cordoned: true, instances: 3, memory_mb: { capacity: 1024, used: 192 } },
  ]);
  expect([...fleet.volumes.all.values()]).toMatchObject([{ id: "db/data", workload: "db", node: "n1", tenant: "" }]);
  expect(Array.from(fleet.workloads.values(), ({ tenant }) => tenant)).toEqual(["", "", ""]);

  const { entries } = await readPage(store, { order: "asc", limit: 1000 });
  expect(entries.map(({ seq }) => seq)).toEqual(entries.map((_, n) => n + 1));
  const told = entries.map(({ kind, action }) => `${kind} ${action}`);
  expect(told).toEqual(expect.arrayContaining(["commit applied", "instance placed", "command cordon"]));

  const stored = await store.get("dispatch/authority");
  expect((await openAuthority(store, Date.now)).certificate).toBe(stored.certificate);
});

test("workloads and volumes get the tenant of their files, once", async () => {
  const store = await embedded();
  const version = (path) => ({ path, workload: { spec: { security_profile: "shop" } }, decision: { id: "d" } });
  const entries = {
    "decision/d": { input: { profile: { metadata: { name: "shop" }, spec: { paths: ["workloads/shop/**"] } } } },
    "workload/db": { name: "db", versions: [version("workloads/shop/a.yaml")] },
    "workload/loose": { name: "loose", versions: [], obstacle: { refused: version("workloads/b.yaml") } },
    "volume/db/data": { workload: "db", folder: "workloads/shop" },
    "volume/gone/data": { workload: "gone", folder: "workloads/shop/old", orphaned: true },
    "volume/found/data": { workload: "found" },
  };
  await store.write(Object.entries(entries).map(([key, value]) => ({ key, value })));
  await migrateStore(store);
  const owners = async (prefix) => (await store.scan(prefix)).map(({ value }) => value.tenant);
  expect(await owners("workload/")).toEqual(["shop", ""]);
  expect(await owners("volume/")).toEqual(["shop", undefined, "shop"]);

  await store.write([{ key: "decision/d" }]);
  await migrateStore(store);
  expect(await owners("workload/")).toEqual(["shop", ""]);
});
