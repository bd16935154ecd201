import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../model/errors.ts";
import type { KernelEvidence } from "../../proto/gen/paddock/v1/agent.ts";
import { runtimeFault, usesSystemd, type Offer } from "../cri/offer.ts";
import type { KernelInUse } from "../sandbox/kernel/verify.ts";
import { TestSandboxes, type TestSandbox } from "./test-sandboxes.ts";
import { checkCapacity } from "./capacity.ts";
import { checkDns, testDnsConfig } from "./dns.ts";
import { checkForward, FORWARD_FIX } from "./forward.ts";
import { checkMounts, checkSecrets, checkStats, MOUNT_FIX } from "./storage-checks.ts";
import { Checklist } from "./checklist.ts";
import { checkFence, FENCE_FIX, removeTestFences } from "./fence.ts";
import { checkKubelet } from "./kubelet.ts";
import { checkLimits, LIMITS_SCRIPT } from "./limits.ts";
import { reservePort } from "./ports.ts";
import { failed, passed, skipped, type ClassReport, type CheckResult } from "./report.ts";
import {
  diagnoseSandboxError,
  checkCri,
  checkPull,
  checkSocket,
  gvisorCgroupFix,
  handlerFix,
} from "./runtime-checks.ts";
import { checkKernel, checkLogs, checkPorts, checkScore } from "./sandbox-checks.ts";

const SEE_LOG = "see the runtime's log";
const PROBE_FIX = `--probe-image must be a busybox that the runtime can start; if it is, ${SEE_LOG}`;
/** However short `--timeout` is, a runtime that works gets the time to remove what it made. */
const MIN_CLEANUP_MS = 15_000;

/** What all classes of a run share. */
export interface DoctorRun {
  node: string;
  /** For logs. It goes when the run ends. */
  folder: string;
  probeImage: string;
  amIIsolatedImage?: string;
  externalNetworkFence: boolean;
  /** Not set: the host's resolv.conf, then those of its local stubs. */
  resolvConfs?: string[];
  timeoutMs: number;
  interrupted: AbortSignal;
  /** The host's kernel, and those of the classes so far. */
  kernelsInUse: KernelInUse[];
}

/** Tries one class, and closes its runtime. */
export async function checkClass(offer: Offer, run: DoctorRun): Promise<ClassReport> {
  const { runtimeClass, runtime, handler } = offer;
  const list = new Checklist(run.timeoutMs, run.interrupted);
  const dns = testDnsConfig(run);
  const testSandboxes = new TestSandboxes(offer, run.node, run.folder, run.probeImage, dns);
  const reserved = await reservePort();
  try {
    if (await tryRuntime(list, offer, run)) await trySandboxes(list, testSandboxes, run, reserved.port);
  } finally {
    const started = performance.now();
    list.note("cleanup", await cleanUp(list, testSandboxes, run), Math.round(performance.now() - started));
    runtime.close();
    reserved.release();
  }
  const { settings } = runtime;
  return {
    name: runtimeClass.name,
    socket: runtime.socket,
    handler,
    evidence: runtimeClass.evidence,
    runtime: settings
      ? {
          version: settings.description,
          handlers: settings.handlers,
          cgroup_driver: driverOf(offer),
          sandbox_image: settings.sandboxImage ?? null,
        }
      : null,
    checks: list.reports(),
  };
}

async function tryRuntime(list: Checklist, offer: Offer, { probeImage }: DoctorRun): Promise<boolean> {
  if (!(await list.run("socket", SEE_LOG, () => checkSocket(offer)))) return false;
  const criFix = `name a CRI socket in --runtime; if this is one, restart the runtime and ${SEE_LOG}`;
  if (!(await list.run("cri", criFix, () => checkCri(offer)))) return false;
  await list.run("kubelet", SEE_LOG, () => checkKubelet(offer));
  await list.run("capacity", "give the agent --memory-mb", () => checkCapacity(offer.runtimeClass));
  const pullFix = "let the node reach the registry, or name a busybox that it can pull with --probe-image";
  const pulled = await list.run("pull", pullFix, () => checkPull(offer, probeImage));
  const fault = runtimeFault(offer);
  if (fault !== undefined) list.note("handler", failed(fault, handlerFix(offer)));
  return pulled && fault === undefined;
}

async function trySandboxes(
  list: Checklist,
  testSandboxes: TestSandboxes,
  run: DoctorRun,
  port: number,
): Promise<void> {
  const { offer } = testSandboxes;
  const pair = await startPair(list, testSandboxes, run.externalNetworkFence ? 0 : port);
  if (!pair) return;
  const [first] = pair;

  let limitedAbove = false;
  const cgroupFix = gvisorCgroupFix(offer) ?? "run as root, with the host's /sys/fs/cgroup writable";
  const hasCgroup = await list.run("cgroups", cgroupFix, async () => {
    limitedAbove = await testSandboxes.limit(first);
    return passed(`the driver is ${driverOf(offer)}`);
  });
  let kernel: KernelEvidence | undefined;
  const isolates = await list.run("kernel", PROBE_FIX, async () => {
    const outcome = await checkKernel(testSandboxes, run.probeImage, pair, run.kernelsInUse);
    kernel = outcome.evidence;
    return outcome.result;
  });
  let containerId = "";
  const start = async (): Promise<CheckResult> => {
    containerId = await testSandboxes.container(first, limitedAbove);
    return passed("a hardened container started");
  };
  if (!hasCgroup || !isolates || !(await list.run("container", PROBE_FIX, start))) return;

  await list.run("logs", SEE_LOG, (signal) => checkLogs(first, signal));
  await list.run("limits", PROBE_FIX, async () => {
    const facts = { runtimeClass: offer.runtimeClass, spec: first.spec, limitedAbove };
    return checkLimits(await testSandboxes.exec(containerId, LIMITS_SCRIPT), facts);
  });
  const storage = { testSandboxes, sandbox: first, limitedAbove };
  await list.run("mounts", MOUNT_FIX, () => checkMounts(storage));
  await list.run("secrets", MOUNT_FIX, () => checkSecrets(storage));
  await list.run("stats", SEE_LOG, () => checkStats(offer, containerId));
  await list.run("score", PROBE_FIX, (signal) => checkScore(testSandboxes, first, kernel, run, signal));
  await list.run("dns", "run as root, with iproute2", () => checkDns(testSandboxes, first, containerId, run));
  if (run.externalNetworkFence) {
    const unseen = skipped("not tried: --external-network-fence says that the network is not this machine's to see");
    for (const check of ["ports", "forward", "fence"] as const) list.note(check, unseen);
    return;
  }
  const published = await list.run("ports", SEE_LOG, () => checkPorts(port));
  await list.run("forward", FORWARD_FIX, () => checkForward(testSandboxes, containerId, published ? port : undefined));
  const deps = { testSandboxes, sandboxes: pair, containerId, port: published ? port : undefined };
  await list.run("fence", FENCE_FIX, () => checkFence(deps));
}

/** One call shows whether the handler, the cgroup driver and CNI work, so its failure is put down to one of them. */
async function startPair(
  list: Checklist,
  testSandboxes: TestSandboxes,
  port: number,
): Promise<[TestSandbox, TestSandbox] | undefined> {
  const { offer } = testSandboxes;
  let pair: [TestSandbox, TestSandbox] | undefined;
  const started = await list.run("sandbox", SEE_LOG, async (signal) => {
    try {
      const first = await testSandboxes.sandbox(port);
      signal.throwIfAborted();
      pair = [first, await testSandboxes.sandbox()];
      return passed("two sandboxes run at once");
    } catch (error) {
      const { check, fix } = diagnoseSandboxError(offer, messageOf(error));
      if (check === "sandbox" || signal.aborted) return failed(messageOf(error), fix);
      list.note(check, failed(messageOf(error), fix));
      return skipped(`none started: ${check} failed`);
    }
  });
  if (!started || !pair) return undefined;
  const [{ ip }, second] = pair;
  list.note("handler", passed(`${offer.handler ? `"${offer.handler}"` : "the default one"} starts sandboxes`));
  list.note(
    "cni",
    ip !== "" && second.ip !== "" && ip !== second.ip
      ? passed(`they got the addresses ${ip} and ${second.ip}`)
      : failed(
          `they got the addresses "${ip}" and "${second.ip}"`,
          "give the CNI network an ipam section, such as host-local",
        ),
  );
  return pair;
}

async function cleanUp(
  list: Checklist,
  testSandboxes: TestSandboxes,
  { timeoutMs, node }: DoctorRun,
): Promise<CheckResult> {
  if (!testSandboxes.used) return skipped("not tried: no sandbox was made");
  const limitMs = Math.max(timeoutMs, MIN_CLEANUP_MS);
  // A sandbox that is still being made is in no list yet.
  await Promise.race([list.pending, sleep(list.timedOut ? 1000 : limitMs, undefined, { ref: false })]);
  const limit = AbortSignal.timeout(limitMs);
  try {
    await testSandboxes.clear(limit, removeTestFences);
    return passed("its sandboxes are gone");
  } catch (error) {
    return failed(
      `sandboxes may be left: ${limit.aborted ? `they did not go within ${limitMs / 1000} s` : messageOf(error)}`,
      `once the runtime works, remove those with the label paddock/node=${node}; a run an hour from now does so too`,
    );
  }
}

function driverOf(offer: Offer): string {
  return usesSystemd(offer) ? "systemd" : "cgroupfs";
}
