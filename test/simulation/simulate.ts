// One seed: commits and faults, then a bounded time to converge, then restarts that must change nothing.
import { whyNotConverged } from "./checkers/convergence.ts";
import { GRACE_MS } from "./checkers/decisions.ts";
import { EVERY_SCHEDULE_MS } from "./checkers/schedules.ts";
import { Cluster, LONGEST_FAULT_MS } from "./cluster.ts";
import { PLAIN_TEXT } from "./repository.ts";
import { simulateTenants } from "./tenants/compare.ts";
import { type Violation, World } from "./world.ts";

/** An agent's longest back-off is five minutes, and one rollout may wait for another. */
const CONVERGE_MS = 900_000;
/** Queued runs may go one at a time, and each is tried for 15 s if its image cannot be pulled. */
const PER_RUN_MS = 20_000;
const QUIET_MS = 45_000;
const LOOK_MS = 15_000;

export interface Result {
  violation?: Violation;
  reached: ReadonlyMap<string, number>;
}

export async function simulate(seed: number, trace?: (line: string) => void): Promise<Result> {
  const world = new World(seed, trace);
  const crashed = (error: unknown) => world.fail("crash", error instanceof Error ? error.stack! : String(error));
  process.on("unhandledRejection", crashed);
  try {
    const cluster = new Cluster(world);
    await storm(cluster);
    await endRequests(cluster);
    await converge(cluster);
    await restartAll(cluster);
    if (JSON.stringify([...cluster.disk.values()]).includes(PLAIN_TEXT))
      world.fail("secret", "the store holds a secret value");
    await simulateTenants(world);
  } catch (error) {
    crashed(error);
  }
  // Unhandled rejections are reported only between turns of the event loop.
  await new Promise(setImmediate);
  process.off("unhandledRejection", crashed);
  return { violation: world.violation, reached: world.reached };
}

async function storm(cluster: Cluster) {
  const { world, author, faults, machines } = cluster;
  // Each seed has only some kinds of fault. All at once would hide what needs a few of one kind in a row.
  const share = world.pick([0.1, 0.3, 0.6]);
  const kinds = Object.keys(faults).filter(
    (kind) => ["moved tag", "clock set back"].includes(kind) || world.chance(share),
  );
  const [pace, commitShare] = [world.pick([3000, 12_000, 25_000]), world.pick([0.3, 0.5, 0.7])];
  await world.run(world.between(0, 20_000));
  for (let events = world.between(8, 30); events > 0 && !world.violation; events--) {
    if (world.chance(commitShare)) author.commit();
    else {
      const [kind, machine] = [world.pick(kinds), world.pick(machines)];
      const ms = world.between(1500, world.pick([5000, 30_000, LONGEST_FAULT_MS, LONGEST_FAULT_MS]));
      world.say?.("FAULT", `${kind} (${machine.name}, ${ms} ms)`);
      world.reach(kind);
      faults[kind]!(machine, ms);
    }
    await world.run(world.between(0, pace));
  }
  if (world.emphasis === "singletons") {
    await world.run(LONGEST_FAULT_MS);
    const machine = world.pick(machines);
    world.say?.("FAULT", `partition (${machine.name}, ${LONGEST_FAULT_MS} ms)`);
    faults.partition!(machine, LONGEST_FAULT_MS);
  }
  await world.run(LONGEST_FAULT_MS);
  world.say?.("FAULT", "none from here on");
}

/** Schedules must fire again once faults have ended. Then they and the callers stop, so that the fleet can settle. */
async function endRequests({ world, callers, observer: { schedules } }: Cluster) {
  if (!callers) return;
  callers.stop();
  schedules.clock.catchUp();
  await world.run(GRACE_MS + EVERY_SCHEDULE_MS);
  schedules.checkAllFired();
  schedules.clock.stop();
}

async function converge({ world, observer, watch }: Cluster) {
  const openRuns = [...observer.runs.stored.values()].filter(({ result }) => !result).length;
  const deadline = world.now + CONVERGE_MS + openRuns * PER_RUN_MS;
  for (let calmSince = world.now; !world.violation; await world.run(LOOK_MS)) {
    const amiss = whyNotConverged(observer, watch);
    if (amiss) calmSince = world.now;
    if (world.now - Math.max(calmSince, observer.lastAction.at) >= QUIET_MS) return;
    if (world.now > deadline)
      world.fail("convergence", amiss ?? `the fleet does not settle: ${observer.lastAction.what}`);
  }
}

/** A restart schedules everything afresh, so it also shows whatever the operator had overlooked. */
async function restartAll(cluster: Cluster) {
  const { world, observer, watch } = cluster;
  if (world.violation) return;
  const since = world.now;
  world.say?.("FAULT", "converged; the operator and the agents restart");
  cluster.restartOperator(1500);
  for (const machine of cluster.machines) cluster.restartAgent(machine, world.between(0, 3000));
  await world.run(25_000);
  if (observer.lastAction.at > since) world.fail("no change", `after a restart, ${observer.lastAction.what}`);
  if (watch.lastKill > since) world.fail("no change", "after a restart, a container was stopped");
}
