// A tenant is on its own: two fleets get the same commits, one of them without blog's files, and shop must fare the same
// in both. Where room is short there is one fleet, and shop must keep what it has.
import { workloadStatus } from "../../../operator/fleet/status.ts";
import type { World } from "../world.ts";
import { Authors } from "./authors.ts";
import { type Change, NODE_PORTS, Site } from "./site.ts";

const isShops = (path: string) => path.startsWith("workloads/shop/");
const isNotBlogs = (path: string) => !path.startsWith("workloads/blog/");

export async function simulateTenants(world: World) {
  const isCrowded = world.chance(0.3);
  const shared = new Site(isCrowded ? 768 : 16_384);
  const alone = isCrowded ? undefined : new Site(16_384);
  for (const site of [alone, shared]) await site?.start();
  const authors = new Authors(world, shared, isCrowded);
  const steps = world.between(6, 14);
  for (let step = 0; step < steps && !world.violation; step++) {
    const change = step === 0 ? authors.first() : authors.next();
    const serving = servingOfShop(shared);
    await alone?.commit(withoutBlog(change));
    await shared.commit(change);
    if (world.chance(0.1)) for (const site of [alone, shared]) await site?.start();

    if (alone) checkSameFate(world, alone, shared, step);
    checkStillServing(world, shared, serving);
    checkNothingPassed(world, shared, authors.denied);
    checkPorts(world, shared);
    noteReached(world, shared);
  }
}

function checkSameFate(world: World, alone: Site, shared: Site, step: number) {
  const [expected, found] = [fateOfShop(alone), fateOfShop(shared)];
  for (const what of new Set([...expected.keys(), ...found.keys()])) {
    const [a, b] = [expected, found].map((fate) => JSON.stringify(fate.get(what)));
    if (a !== b) world.fail("tenant", `after commit ${step}, shop's ${what} is ${b}, and alone it is ${a}`);
  }
}

/** By workload, the revision of each container of shop's that is ready. */
function servingOfShop({ nodes }: Site) {
  const serving = new Map<string, string[]>();
  for (const { assignments, reports } of nodes) {
    for (const { instanceId, workload, revision, container } of assignments.values()) {
      if (container!.env.OWNER === "shop" && reports.get(instanceId)!.ready)
        serving.set(workload, [...(serving.get(workload) ?? []), revision]);
    }
  }
  return serving;
}

/** Shop may wait for more room, but an update that fails gets back what it had. */
function checkStillServing(world: World, site: Site, before: Map<string, string[]>) {
  const now = servingOfShop(site);
  for (const [name, revisions] of before) {
    const { tenant, versions = [] } = site.fleet.workloads.get(name) ?? {};
    const had = revisions.filter((revision) => versions.some((each) => each.good && each.revision === revision));
    const least = Math.min(had.length, ...versions.map(({ workload }) => workload.spec.replicas));
    const left = now.get(name)?.length ?? 0;
    if (tenant === "shop" && left < least)
      world.fail("tenant", `shop's ${name} had ${had.length} ready, and has ${left}`);
  }
}

function checkPorts(world: World, { nodes }: Site) {
  for (const { assignments, reports } of nodes) {
    const taken = new Set(NODE_PORTS);
    for (const { instanceId, container } of assignments.values()) {
      for (const { host } of reports.get(instanceId)!.containerId ? container!.ports : []) {
        if (taken.has(host)) world.fail("tenant", `${instanceId} has the host port ${host}, which was taken`);
        taken.add(host);
      }
    }
  }
}

function withoutBlog({ files, changed, allowStop }: Change): Change {
  return {
    files: new Map([...files].filter(([path]) => isNotBlogs(path))),
    changed: changed.filter(isNotBlogs),
    allowStop,
  };
}

/** All that shop can tell, but for which node and which instance id it got. */
function fateOfShop({ fleet, commits, nodes }: Site) {
  const fate = new Map<string, unknown>();
  for (const record of fleet.workloads.values()) {
    if (record.tenant !== "shop") continue;
    const { state, reason, revision, commit, running, ready } = workloadStatus(fleet, record);
    fate.set(`workload ${record.name}`, { state, reason, revision, commit, running, ready });
  }
  const started = nodes.flatMap((node) => node.started).filter(({ OWNER }) => OWNER === "shop");
  fate.set("containers", started.map(({ NAME, V, KEY = "" }) => `${NAME} ${V} ${KEY}`).sort());
  const data = nodes.flatMap(({ volumes }) => [...volumes.values()].map(String));
  fate.set("data", data.filter((lines) => lines.includes("shop")).sort());
  const { problems, held_tenants } = commits.status();
  fate.set(
    "problems",
    problems.filter(({ file }) => isShops(file)),
  );
  fate.set("hold", held_tenants.find(({ tenant }) => tenant === "shop")?.would_stop);
  return fate;
}

function checkNothingPassed(world: World, { fleet, nodes }: Site, denied: string[]) {
  for (const { assignments, volumes, stopping } of nodes) {
    for (const [id, lines] of volumes) {
      if (new Set(lines.map((line) => line.split(" ")[0])).size > 1) world.fail("tenant", `both tenants had ${id}`);
    }
    for (const { instanceId, workload, container, secrets } of assignments.values()) {
      const { OWNER = "", ID = "" } = container!.env;
      const value = secrets?.env.KEY;
      if (fleet.workloads.get(workload)?.tenant !== OWNER && !stopping.has(instanceId))
        world.fail("tenant", `${instanceId} outlives its owner`);
      if (value && !value.startsWith(`workloads/${OWNER}/`)) world.fail("tenant", `${instanceId} has ${value}`);
      if (denied.includes(ID)) world.fail("tenant", `${instanceId} is denied, and runs on`);
    }
  }
}

function noteReached(world: World, { fleet, commits, nodes }: Site) {
  const { problems, held_tenants } = commits.status();
  const records = [...fleet.workloads.values()];
  const started = nodes.flatMap((node) => node.started);
  const situations = {
    "shop held": held_tenants.some(({ tenant }) => tenant === "shop"),
    "blog held": held_tenants.some(({ tenant }) => tenant === "blog"),
    "name refused": problems.some(({ message }) => message.includes("another tenant's workload")),
    "name passed": records.some(({ name, tenant }) => tenant === "blog" && name.startsWith("w")),
    "volume name taken": [...fleet.volumes.all.values()].some(({ name }) => name !== undefined),
    "quota full": records.some(({ name }) => fleet.waitOf(name)?.reason === "QuotaExceeded"),
    "node's port refused": records.some(({ name }) =>
      /reserves? host port|a program of/.test(fleet.waitOf(name)?.message ?? ""),
    ),
    "no room": records.some(({ name, tenant }) => tenant === "shop" && fleet.waitOf(name)?.reason === "Unschedulable"),
    "slow stop": nodes.some(({ stopping }) => stopping.size > 0),
    "copy refused": problems.some(({ message }) => message.includes("is a copy")),
    "dependency lost": problems.some(({ message }) => message.includes("no workload is named")),
    "secret of each": new Set(started.flatMap(({ KEY }) => KEY ?? [])).size > 1,
    rollback: records.some(({ failure }) => failure?.back_to),
  };
  for (const [what, holds] of Object.entries(situations)) if (holds) world.reach(`tenants: ${what}`);
}
