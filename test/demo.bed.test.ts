import { execFile, execFileSync, spawn, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import {
  chmodSync,
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { basename, dirname, join, relative } from "node:path";
import { promisify } from "node:util";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { CONTAINERD_ARCHIVE } from "../lib/containerd-release.ts";
import { footprint, leftSince } from "./bed/footprint.ts";
import { tempDir } from "./support/repo.ts";

// The bed stands for the user's machine: it has no network, and nothing else changes its footprint.
const checkout = join(import.meta.dirname, "..");
const CACHE = process.env.XDG_CACHE_HOME ?? join(process.env.HOME!, ".cache");
const mayLowerOomScore = () => spawnSync("choom", ["-n", "-1000", "true"]).status === 0;
const eventually = <T>(read: () => T) => expect.poll(read, { timeout: 200_000, interval: 200 });
const pageAt = async (url: string) => (await fetch(url, { signal: AbortSignal.timeout(5000) })).text();

// `npm start` builds anew, which would take dist/ from under the tests that run beside this one. So it gets a copy.
let project: string;
beforeAll(() => {
  project = mkdtempSync(join(tmpdir(), "demo-project-"));
  const filter = (path: string) => ![".git", "dist", "node_modules"].includes(relative(checkout, path));
  cpSync(checkout, project, { recursive: true, filter });
  symlinkSync(join(checkout, "node_modules"), join(project, "node_modules"));
  return () => rmSync(project, { recursive: true });
});

/** Runs `npm start` as a terminal's foreground job. `programs` are scripts that shadow the real ones. */
function npmStart(programs: Record<string, string> = {}, variables: Record<string, string> = {}) {
  const home = mkdtempSync(join(tmpdir(), "demo-"));
  const [bin, temp] = [join(home, "bin"), join(home, "tmp")];
  for (const folder of [bin, temp]) mkdirSync(folder);
  for (const [name, script] of Object.entries(programs)) {
    writeFileSync(join(bin, name), `#!/bin/sh\n${script}\n`);
    chmodSync(join(bin, name), 0o755);
  }
  const env = {
    PATH: `${bin}:${process.env.PATH}`,
    HOME: home,
    TMPDIR: temp,
    XDG_CACHE_HOME: CACHE,
    NODE_DISABLE_COMPILE_CACHE: "1",
    npm_config_update_notifier: "false",
    ...variables,
  };
  const before = footprint();
  const npm = spawn("npm", ["start"], { cwd: project, env, detached: true, stdio: ["ignore", "pipe", "pipe"] });
  let output = "";
  let running = true;
  for (const stream of [npm.stdout, npm.stderr]) stream.on("data", (chunk) => (output += chunk));
  const closed = once(npm, "close").finally(() => (running = false));
  onTestFinished(async () => {
    if (running) process.kill(-npm.pid!, "SIGTERM");
    await closed;
    rmSync(home, { recursive: true });
  });

  return {
    pid: npm.pid!,
    output: () => output,
    status: async () => (await closed)[0],
    shell: async (command: string) => (await promisify(execFile)("sh", ["-c", command], { env })).stdout,
    /** Waits for the pattern, and returns its group. */
    async printed(pattern: RegExp) {
      await eventually(() => !running || pattern.test(output)).toBe(true);
      expect(output).toMatch(pattern);
      return pattern.exec(output)![1]!;
    },
    /** To be polled: a process that has ended stays listed until it is reaped. */
    leftovers: async () => {
      await closed;
      return [...readdirSync(temp), ...leftSince(before)];
    },
  };
}

/** A cache that has the machine's unpacked packages, and no gVisor. */
function cacheWithoutGvisor() {
  const cache = tempDir();
  mkdirSync(join(cache, "paddock"));
  symlinkSync(join(CACHE, "paddock/packages"), join(cache, "paddock/packages"));
  return cache;
}

/** An archive of scripts that run the real programs in `real`. */
function archiveOf(real: string, paths: string[], compression: string) {
  const folder = tempDir();
  mkdirSync(join(folder, "bin"));
  for (const path of paths) {
    writeFileSync(join(folder, path), `#!/bin/sh\nexec '${join(real, basename(path))}' "$@"\n`, { mode: 0o755 });
  }
  return execFileSync("tar", ["-c", compression, "-C", folder, ...paths]);
}

/** Stands in for the releases of gVisor and containerd. It answers once `open` is called. */
async function serveRelease() {
  const { TEST_RUNSC = "", TEST_CONTAINERD_2 = "" } = process.env;
  const gvisor = archiveOf(dirname(TEST_RUNSC), ["runsc", "containerd-shim-runsc-v1"], "--bzip2");
  const containerd = archiveOf(dirname(TEST_CONTAINERD_2), ["bin/containerd", "bin/containerd-shim-runc-v2"], "--gzip");
  const files = {
    "/gvisor.tar.bz2": gvisor,
    "/gvisor.tar.bz2.sha512": createHash("sha512").update(gvisor).digest("hex"),
    [`/${CONTAINERD_ARCHIVE}`]: containerd,
    [`/${CONTAINERD_ARCHIVE}.sha256sum`]: createHash("sha256").update(containerd).digest("hex"),
  };
  let open = () => {};
  const opened = new Promise<void>((resolve) => (open = resolve));
  const server = createServer(({ url }, response) => {
    void opened.then(() => response.end(files[url!]));
  }).listen(0, "127.0.0.1");
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, "listening");
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, open };
}

async function serve(address: string, port: number, text: string) {
  const server = createServer((_, response) => response.end(text)).listen(port, address);
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, "listening");
}

test("the page answers, three states show, a commit changes the page, and Ctrl-C leaves nothing", async () => {
  const demo = npmStart();
  const page = await demo.printed(/curl (\S+)\n/);
  expect(await pageAt(page)).toBe("Hello from Paddock\n");
  for (const row of [
    /hello\s+Running/,
    /wants-root\s+Denied/,
    /customer-job\s+Pending.*edera-zone/,
    /notes-web\s+Running/,
  ]) {
    await demo.printed(row);
  }
  expect(await demo.shell(await demo.printed(/ {2}(.* status --data-dir .*)/))).toMatch(/hello\s+Running/);
  expect(await demo.shell(await demo.printed(/ {2}(.* describe .*)/))).toContain("privileged");
  expect(await demo.shell(await demo.printed(/ {2}(.* nodes .*)/))).toContain("native");

  const setUp = await demo.printed(/ {2}(paddock\(\) .*\n.*)/);
  expect(await demo.shell(`${setUp}\npaddock describe hello`)).toContain("workloads/internal/hello.yaml");

  const link = new URL(await demo.printed(/ {2}(http\S+console\S+)\n/));
  expect(await pageAt(link.href)).toContain("<title>Paddock</title>");
  const headers = { authorization: `Bearer ${link.hash.split("token=")[1]}` };
  expect(await (await fetch(`${link.origin}/pulse`, { headers })).json()).toMatchObject({ token: { role: "read" } });

  expect(JSON.parse(await demo.shell(await demo.printed(/ {2}(curl -H .*)/)))).toMatchObject({ action: "create" });
  await demo.printed(/from-api\s+Pending/);

  const file = await demo.printed(/EDITOR\S* (\S+)/);
  writeFileSync(file, readFileSync(file, "utf8").replace("Hello from Paddock", "Changed"));
  await demo.shell(await demo.printed(/ {2}(git .* commit .*)/));
  await eventually(() => pageAt(page)).toBe("Changed\n");

  process.kill(-demo.pid, "SIGINT");
  await expect.poll(demo.leftovers, { timeout: 60_000 }).toEqual([]);
});

test("with the default ports busy and no gVisor, an added workload reaches out and is reached, and SIGTERM leaves nothing", async () => {
  const run = promisify(execFile);
  const outside = "203.0.113.1";
  await run("ip", ["address", "add", `${outside}/32`, "dev", "lo"]);
  onTestFinished(async () => {
    await run("ip", ["address", "del", `${outside}/32`, "dev", "lo"]);
  });
  await serve(outside, 8099, "from outside");
  for (const port of [8080, 9000, 9080]) await serve("127.0.0.1", port, "someone else");

  const noGvisor = { XDG_CACHE_HOME: cacheWithoutGvisor(), GVISOR_RELEASE: "/no/such/folder" };
  const demo = npmStart({ go: "echo 'no Go here' >&2; exit 1" }, noGvisor);
  expect(await pageAt(await demo.printed(/curl (\S+)\n/))).toBe("Hello from Paddock\n");
  await demo.printed(/gVisor: cannot get \/no\/such\/folder.*gVisor: cannot build gvisor: .*goes on without gVisor/s);

  const file = await demo.printed(/EDITOR\S* (\S+)/);
  const resolverAnswers = "nslookup -type=a nobody.paddock.internal. 2>&1 | tr -cd A-Z0-9. | grep -q 169.254.*NXDOMAIN";
  const second = readFileSync(file, "utf8")
    .replace("name: hello", "name: second")
    .replace("host: 8080", "host: 8081")
    .replace('echo "$MESSAGE"', `${resolverAnswers} && wget -qO- http://${outside}:8099`);
  writeFileSync(file, `---\n${second}`, { flag: "a" });
  await demo.shell(await demo.printed(/ {2}(git .* commit .*)/));
  const url = await demo.printed(/Host port 8081 is at (\S+)\n/);
  await eventually(() => pageAt(url)).toBe("from outside");

  process.kill(demo.pid, "SIGTERM");
  await expect.poll(demo.leftovers, { timeout: 60_000 }).toEqual([]);
});

test.skipIf(!process.env.TEST_RUNSC || !process.env.TEST_CONTAINERD_2)(
  "the demo does not wait for gVisor's download, and then serves a tenant's page from gVisor",
  async () => {
    const release = await serveRelease();
    const cache = cacheWithoutGvisor();
    const demo = npmStart({}, { XDG_CACHE_HOME: cache, GVISOR_RELEASE: release.url, CONTAINERD_RELEASE: release.url });
    await demo.printed(/customer-site\s+Pending.*gvisor/);
    release.open();

    expect(await pageAt(await demo.printed(/serves its page:\n {2}curl (\S+)\n/))).toContain(
      "Jan 10 15:06:54 PST 2016",
    );
    await demo.printed(/customer-site\s+Running.*gvisor/);
    if (!mayLowerOomScore()) await demo.printed(/customer-site\s+Running.*limits not enforced: memory_mb/);
    expect(await demo.shell(await demo.printed(/ {2}(echo .* run run-script .*)/))).toMatch(
      /^Hello, sandbox\n.*Jan 10 15:06:54 PST 2016/,
    );
    expect(readdirSync(join(cache, "paddock"))).toContain("gvisor");

    process.kill(-demo.pid, "SIGINT");
    await expect.poll(demo.leftovers, { timeout: 60_000 }).toEqual([]);
  },
);

test("a terminal that closes during start-up leaves nothing", async () => {
  const demo = npmStart();
  await demo.printed(/Starting an operator/);
  process.kill(-demo.pid, "SIGHUP");
  await expect.poll(demo.leftovers, { timeout: 60_000 }).toEqual([]);
});

test("a failure half-way is explained and leaves nothing", async () => {
  const demo = npmStart({ containerd: "echo 'no overlay here' >&2; exit 1" });
  expect(await demo.status()).toBe(1);
  expect(demo.output()).toMatch(/containerd did not start.*no overlay here/s);
  await expect.poll(demo.leftovers, { timeout: 60_000 }).toEqual([]);
});

test.each([
  ["Linux", { uname: "echo Darwin" }],
  ["root", { id: "echo 1000" }],
])("without %s it says so, and judges the example instead", async (missing, programs) => {
  const demo = npmStart(programs);
  expect(await demo.status()).toBe(0);
  expect(demo.output()).toContain(`containers need ${missing}`);
  expect(demo.output()).toMatch(/check examples\/repo\n.*wants-root/s);
});
