// Files, volumes, secrets and statistics, each tried as the agent would use it.
import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { silentLog } from "../../model/log.ts";
import { Assignment } from "../../proto/gen/paddock/v1/agent.ts";
import type { Mount } from "../../proto/gen/runtime/v1/cri.ts";
import type { Offer } from "../cri/offer.ts";
import { sampleStats } from "../cri/stats.ts";
import { makeMounts, removeMounts } from "../sandbox/storage/mounts.ts";
import { Volumes } from "../sandbox/storage/volumes.ts";
import { failed, passed, type CheckResult } from "./report.ts";
import type { TestSandbox, TestSandboxes } from "./test-sandboxes.ts";

export const MOUNT_FIX =
  "run as root, with a --data-dir that the runtime sees at the same path, and in the runtime's mount namespace";
const STATS_TIMEOUT_MS = 10_000;

export interface MountCheckDeps {
  testSandboxes: TestSandboxes;
  sandbox: TestSandbox;
  limitedAbove: boolean;
}

export async function checkMounts(deps: MountCheckDeps): Promise<CheckResult> {
  const word = randomBytes(8).toString("hex");
  const volumes = [
    { path: "/doctor/volume", name: "data" },
    { path: "/doctor/tmpfs", tmpfsMb: 1 },
  ];
  const container = { ...deps.sandbox.spec, files: { "/doctor/file": word }, volumes };
  const script = `cd /doctor; cat file; echo ${word} >volume/note; echo ${word} >tmpfs/note
    head -c 2097152 /dev/zero >tmpfs/large 2>/dev/null || echo " full"`;
  return withMounts(
    deps,
    1,
    Assignment.create({ ...deps.sandbox.assignment, container }),
    script,
    async (output, mounts) => {
      const arrived = async (path: string): Promise<boolean> => {
        const source = mounts.find(({ containerPath }) => containerPath === path)?.hostPath ?? "";
        return (await readFile(join(source, "note"), "utf8").catch(() => "")).includes(word);
      };
      const problems = [
        !output.includes(word) && "a file of the node cannot be read in the container",
        !(await arrived("/doctor/volume")) && "what it wrote to a named volume did not reach the node",
        !(await arrived("/doctor/tmpfs")) && "what it wrote to a tmpfs did not reach the node's",
        !output.includes("full") && "a tmpfs took more than its size",
      ].filter((problem) => problem !== false);
      if (problems.length > 0) return failed(problems.join("; "), MOUNT_FIX);
      return passed("a file, a named volume and a tmpfs of a set size are shared with the node");
    },
  );
}

export async function checkSecrets(deps: MountCheckDeps): Promise<CheckResult> {
  const [inFile, inVariable] = [randomBytes(8).toString("hex"), randomBytes(8).toString("hex")];
  const secrets = { env: { DOCTOR_SECRET: inVariable }, files: { "/doctor/secret": inFile } };
  const assignment = Assignment.create({ ...deps.sandbox.assignment, secrets });
  return withMounts(deps, 2, assignment, "cat /doctor/secret /proc/1/environ; echo $DOCTOR_SECRET", async (output) => {
    if (!output.includes(inFile))
      return failed("a secret file, which lies in a tmpfs, did not reach the container", MOUNT_FIX);
    if (!output.includes(inVariable)) return failed("a variable did not reach the container", "see the runtime's log");
    return passed("a secret reached the container as a file and as a variable");
  });
}

export async function checkStats({ runtime }: Offer, containerId: string): Promise<CheckResult> {
  const { stats, error } = await sampleStats(runtime.cri, [containerId], { timeoutMs: STATS_TIMEOUT_MS });
  if (error instanceof Error) throw error;
  const { cpu, memory, writableLayer } = stats.get(containerId) ?? {};
  const missing = [
    !cpu?.usageCoreNanoSeconds && !cpu?.usageNanoCores && "CPU time, so `paddock top` shows none",
    !memory?.workingSetBytes && "memory use, so `paddock top` shows none and a running guest is not assessed",
    !writableLayer?.usedBytes && "writable layer, so disk_mb is not enforced",
  ].filter((each) => each !== false);
  if (missing.length === 0) return passed("the runtime reports CPU, memory and the writable layer");
  return failed(
    `the runtime reports no ${missing.join("; and no ")}`,
    "upgrade the runtime; workloads run without these",
  );
}

/** Runs the script in one more container of the sandbox. That and its mounts are gone again on return. */
async function withMounts(
  { testSandboxes, sandbox, limitedAbove }: MountCheckDeps,
  attempt: number,
  assignment: Assignment,
  script: string,
  evaluate: (output: string, mounts: Mount[]) => Promise<CheckResult>,
): Promise<CheckResult> {
  const parent = sandbox.config.logDirectory;
  const folder = join(parent, `mounts-${attempt}`);
  const volumes = new Volumes({ folder: join(parent, "volumes"), inUse: () => true, changed() {}, log: silentLog });
  let containerId: string | undefined;
  try {
    await volumes.load();
    const mounts = await makeMounts({ folder, assignment, volumes, uid: sandbox.spec.security?.runAsUser });
    const quiet = {
      ...assignment,
      container: assignment.container && { ...assignment.container, command: ["sleep", "600"] },
    };
    containerId = await testSandboxes.container({ ...sandbox, assignment: quiet }, limitedAbove, { attempt, mounts });
    return await evaluate(await testSandboxes.exec(containerId, script), mounts);
  } finally {
    const { cri } = testSandboxes.offer.runtime;
    // The mounts go first, since the runtime may be what hangs.
    await removeMounts(folder);
    await volumes.close();
    if (containerId) await cri.removeContainer(containerId);
  }
}
