import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { expect, test } from "vitest";
import { silentLog } from "../../../model/log.ts";
import { Mesh } from "./mesh.ts";

/** The shell is started first, since a process that can open no file cannot start one either. */
async function withNoFileDescriptors(work: () => Promise<void>) {
  const prlimit = `prlimit --pid ${process.pid}`;
  const before = execFileSync("sh", ["-c", `${prlimit} --nofile --noheadings --output SOFT`], { encoding: "utf8" });
  const shell = spawn("sh", ["-c", `${prlimit} --nofile=3: && echo; read _; ${prlimit} --nofile=${before.trim()}:`]);
  await once(shell.stdout, "data");
  try {
    await work();
  } finally {
    shell.stdin.end("\n");
    await once(shell, "exit");
  }
}

test.runIf(process.platform === "linux")(
  "a node that is out of file descriptors reports that, and goes on",
  async () => {
    const mesh = new Mesh({
      node: "n",
      keyFile: "",
      cniConfig: "",
      port: 0,
      runtimes: [],
      changed() {},
      log: silentLog,
    });
    await withNoFileDescriptors(() => {
      mesh.configure({ assignment: undefined, peers: [], failure: undefined });
      return mesh.close();
    });
    expect(mesh.info()).toMatchObject({ subnet: "", problem: expect.stringContaining("EMFILE") });
  },
);
