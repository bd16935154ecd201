import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { silentLog } from "../../../model/log.ts";
import { DataDir } from "../../state/data-dir.ts";
import { KeptOutput } from "./kept-output.ts";

const idOf = (name: string) => `${name}-0123456789`;

function node() {
  const dataDir = new DataDir(mkdtempSync(join(tmpdir(), "kept-")));
  onTestFinished(() => rmSync(dataDir.path, { recursive: true }));
  const open = () => new KeptOutput({ dataDir, limitBytes: 1000, limitRuns: 3, log: silentLog });
  const write = (name: string, bytes: number) => {
    mkdirSync(dataDir.logFolder(idOf(name)), { recursive: true });
    writeFileSync(join(dataDir.logFolder(idOf(name)), "stdout"), Buffer.alloc(bytes));
    return idOf(name);
  };
  const left = () => readdirSync(dataDir.logsFolder).map((id) => id.split("-")[0]);
  return { open, write, left };
}

test("past the limit on bytes the largest output goes, and past that on runs the oldest", async () => {
  const { open, write, left } = node();
  const kept = open();
  for (const [name, bytes] of Object.entries({ a: 200, flood: 700, b: 150 }))
    await kept.keep(write(name, bytes), "shop", 60);
  await kept.sweep(false);
  expect(left()).toEqual(["a", "b"]);
  expect([await kept.outputBytesOf(idOf("a")), await kept.outputBytesOf(idOf("flood"))]).toEqual([200, undefined]);

  for (const name of ["c", "d"]) await kept.keep(write(name, 10), "shop", 60);
  await kept.sweep(false);
  expect(left()).toEqual(["b", "c", "d"]);
  await kept.sweep(true);
  expect(left()).toEqual(["c", "d"]);
});

test("a profile's many runs push out its own output and not another's, also after a restart", async () => {
  const { open, write, left } = node();
  const before = open();
  await before.keep(write("shop", 400), "shop", 60);
  for (const name of ["a", "b"]) await before.keep(write(name, 250), "blog", 120);
  await before.close();

  const kept = open();
  await kept.load(() => false);
  await kept.keep(write("c", 10), "blog", 120);
  await kept.sweep(false);
  expect(left()).toEqual([expect.stringMatching(/^[ab]$/), "c", "shop"]);
  await kept.keep(write("d", 300), "blog", 120);
  await kept.keep(write("e", 350), "blog", 120);
  await kept.sweep(false);
  expect(left()).toEqual(["d", "shop"]);
});

test("the next agent removes what has expired, and leaves the logs of instances alone", async () => {
  const { open, write, left } = node();
  const before = open();
  await before.keep(write("expired", 1), "shop", -1);
  await before.keep(write("fresh", 1), "shop", 60);
  await before.keep(write("live", 1), "shop", -1);
  write("service", 1);
  await before.close();

  const kept = open();
  expect(await kept.outputBytesOf(idOf("expired"))).toBeUndefined();
  await kept.load((id) => id === idOf("live"));
  await kept.sweep(false);
  expect(left()).toEqual(["fresh", "live", "service"]);
});
