// The same tests for each runtime. Every server in them is the test's own.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import type { Fence, InstanceReport } from "../../../../proto/gen/paddock/v1/agent.ts";
import { a, cname, startDnsServer } from "../../../../test/support/dns-server.ts";
import { tryAll, WORLD, worldOfBed } from "../../../../test/support/network-hosts.ts";
import { assignment, bed, sh, TestNode, until } from "../../../testing/bed.ts";
import { locationOf } from "../protocol.ts";

export const UPSTREAM = "192.168.77.1";
export const nft = (script: string) => execFileSync("nft", [script], { encoding: "utf8" });

export const listing = (...entries: string[]): Fence => ({
  profile: "shop",
  peers: "none",
  egress: "entries",
  cidrs: [],
  egressList: { entries },
});

/** The id of the process that has the resolver's TCP port. */
function resolverPid({ name }: TestNode) {
  const sockets = execFileSync("ss", ["-Hltnp", "src", `${locationOf(name).address}:53`], { encoding: "utf8" });
  return Number(/pid=(\d+)/.exec(sockets)![1]);
}

export async function internet(runtimeClass: string) {
  const world = await worldOfBed();
  const [late, unlisted, moved] = ["203.0.113.20", "203.0.113.21", "203.0.113.22"];
  world.sh(`for each in ${late} ${unlisted} ${moved}; do ip addr add $each/24 dev eth0; done`);
  const zone = {
    "pkg.example": [cname("pkg.example", "cdn.example"), a("cdn.example", WORLD.public), a("other.example", unlisted)],
    "late.files.example": [a("late.files.example", late)],
    "other.example": [a("other.example", unlisted)],
    "node.files.example": [a("node.files.example", WORLD.node)],
    "private.files.example": [a("private.files.example", WORLD.private)],
  };
  const upstream = await startDnsServer(UPSTREAM, 53, zone);
  const resolvConf = join(bed().dir, "egress-resolv.conf");
  writeFileSync(resolvConf, `nameserver ${UPSTREAM}\n`);
  const agent = new TestNode({ resolvConfs: [resolvConf], runtimes: [{ class: runtimeClass, socket: bed().socket }] });
  const run = async (fence: Fence, script = "true") => {
    const command = sh(`${script}; touch /tmp/started; exec sleep 3600`);
    const app = await agent.run(assignment("app", { command, memoryMb: 128 }, { fence, runtimeClass }));
    const report = await agent.sees(app, "Running");
    await until(async () => expect(await agent.exec(report, "ls /tmp/started")).toBe("/tmp/started"));
    return { app, report };
  };
  const reaches = (report: InstanceReport, targets: Record<string, string>) => agent.exec(report, tryAll(targets));
  return { world, zone, upstream, agent, run, reaches, late, unlisted, moved };
}

export function testEgressByDomain(runtimeClass: string) {
  test(`in ${runtimeClass}, only listed domains answer, also after their TTL and with the agent down`, async () => {
    const { world, zone, upstream, agent, run, reaches, late, unlisted, moved } = await internet(runtimeClass);
    await agent.start();
    const fence = listing("pkg.example:80", "*.files.example");
    const { app, report } = await run(fence, `${tryAll({ first: "pkg.example 80" })} >/tmp/first`);
    expect(await agent.exec(report, "cat /tmp/first")).toBe("first");
    expect(readFileSync(`/proc/${resolverPid(agent)}/status`, "utf8")).toMatch(
      /Uid:(\t65534){4}\nGid:(\t65534){4}\n[^]*CapPrm:\t0+\nCapEff:\t0+\n/,
    );

    const tries = {
      listed: "pkg.example 80",
      port: "pkg.example 9000",
      unlisted: "other.example 80",
      bare: `${unlisted} 80`,
      unasked: `${late} 80`,
      node: "node.files.example 53",
      private: "private.files.example 80",
      upstream: `${UPSTREAM} 53`,
    };
    expect(await reaches(report, tries)).toBe("listed");
    expect(new Set(upstream.asked)).toEqual(new Set(["pkg.example", "node.files.example", "private.files.example"]));
    await until(() =>
      expect(agent.report(app)?.refusals?.entries.map(({ target, reason }) => `${reason} ${target}`)).toEqual(
        expect.arrayContaining([
          "NotListed other.example",
          `NotListed ${unlisted}:80/tcp`,
          `NotListed ${WORLD.public}:9000/tcp`,
          "NotPublic node.files.example",
        ]),
      ),
    );

    // The TTL of one second has passed while the refused connections timed out.
    zone["pkg.example"] = [a("pkg.example", moved)];
    expect(await reaches(report, { cached: `${WORLD.public} 80`, moved: "pkg.example 80" })).toBe("cached moved");

    await agent.node.close();
    process.kill(resolverPid(agent), "SIGKILL");
    const wildcard = { dns: "late.files.example 53", web: "late.files.example 9000" };
    await until(async () => expect(await reaches(report, wildcard)).toBe("web"));

    const streams = [moved, late].map((host) => `(tail -f /tmp/say | nc ${host} 80) >/dev/null 2>&1 &`);
    await agent.exec(report, `echo before >/tmp/say; ${streams.join(" ")}`);
    await until(async () => expect(await world.got()).toEqual(["before", "before"]));
    await agent.start();
    const rules = () => nft(`list table inet paddock-${agent.name}`).match(/ct mark .*/)?.[0];
    const before = rules();
    await agent.order({ ...app, fence: listing("pkg.example:80") });
    await until(() => expect(rules()).not.toBe(before));
    expect(await reaches(report, { kept: `${moved} 80`, removed: `${late} 80` })).toBe("kept");
    // As if every grant had expired.
    nft(`flush set inet ${locationOf(agent.name).table} granted4`);
    await agent.exec(report, "echo after >>/tmp/say");
    await until(async () => expect(await world.got()).toContain("after"));
    expect(await reaches(report, { expired: `${moved} 80` })).toBe("");
    expect(await world.got()).toEqual(["before", "before", "after"]);
    expect(agent.report(app)).toMatchObject({ containerId: report.containerId, restarts: 0 });
  });
}
