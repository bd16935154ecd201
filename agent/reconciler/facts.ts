import type { RuntimeClass } from "../../model/classes.ts";
import type { InstanceState, Reason } from "../../model/reasons.ts";
import type { Assignment, Isolation, KernelEvidence } from "../../proto/gen/paddock/v1/agent.ts";

// Every time in this folder is in milliseconds since 1970, but for a lease's and a time limit's.

export interface InstanceStatus {
  state: InstanceState;
  reason: Reason;
  message: string;
}

/** What the agent keeps on disk about one instance. */
export interface InstanceRecord {
  id: string;
  /** Absent for a stray: a sandbox that was found with our labels, and that no order has named. */
  assignment?: Assignment;
  /** Its secrets were sealed under a key that is gone, and the operator has not sent them again. */
  secretsLost?: boolean;
  stopping: boolean;
  /** It is stopping because policy forbids it, so its own grace period does not hold. */
  denied?: boolean;
  /** Asked for, and not known to be in effect. Until it is, `assignment` keeps the old size. */
  resize?: InstanceSize;
  refusedRevision?: string;
  /** Its named volumes are its own from now on. On disk before any container mounts them. */
  hasVolumes?: boolean;
  /** The last container of a `restart: never` job that may have started. On disk before it is started. */
  jobStarted?: string;
  /** When its first container started. Only with a time limit. */
  workStarted?: Uptime;
  /** The container that has not had all of its run's input yet. On disk before it is started. */
  inputPending?: string;
  /** Its run's input was in the memory of an agent that is gone, and the operator has not sent it again. */
  inputMissing?: boolean;
  /** The container that passes its readiness check. Kept, so that an agent's restart does not take it out of service. */
  readyContainer?: string;
  condemned?: KillOrder;
  /** The number of the next container. It never falls, not even in a new sandbox. */
  nextAttempt: number;
  lastExit?: ContainerExit;
  /** The folders of its image's VOLUME lines at which no volume is mounted. */
  unbackedVolumes?: string[];
  /** The sandbox that passed the kernel check. Its boot id counts as in use for as long as this is set. */
  passed?: { sandboxId: string; kernel: KernelEvidence };
  lease?: Lease;
  assessment?: Assessment;
  /** Set once nothing will run under this id again: a job has ended, or a sandbox was refused. */
  outcome?: InstanceStatus;
}

/** How long the machine has been up. */
export interface Uptime {
  bootId: string;
  ms: number;
}

export interface Lease {
  bootId: string;
  /** An uptime. */
  untilMs: number;
  granted: boolean;
}

export interface Assessment {
  sandboxId: string;
  /** The latest that has a score, or else the latest. */
  isolation: Isolation;
  triedAt: number;
}

/**
 * `writing`: its fence is being written. `joining`: it needs no fence, and is being added to the rules that its peers and
 * the resolver rely on. `doubtful`: its fence is probably in place, but the agent cannot confirm that.
 */
export type FenceProblem = { kind: "writing" | "joining" } | { kind: "doubtful" | "absent"; cause: string };

/** After a kill for one of these, nothing is started again, whatever `restart` says. */
export const FINAL_KILL_REASONS = ["TimedOut", "OutputLimitExceeded", "InputLost", "OutputLost"] as const;
export const KILL_REASONS = [
  "Unhealthy",
  "DiskLimitExceeded",
  "LeaseExpired",
  "NoFence",
  "LowIsolationScore",
  ...FINAL_KILL_REASONS,
] as const;

/** The container to which this agent writes a run's input. */
export interface Feed {
  containerId: string;
  /** Why it will not get all of it. */
  failure?: string;
}

export interface InstanceSize {
  revision: string;
  memoryMb: number;
  cpuMillicores: number;
}

/** A container that the agent stops as failed, whatever its exit code. */
export interface KillOrder {
  id: string;
  reason: (typeof KILL_REASONS)[number];
  message: string;
  at: number;
}

export interface HealthProblems {
  /** Why the container is not ready. */
  readiness?: string;
  /** Why the check cannot be made. */
  liveness?: string;
}

export interface ContainerExit {
  containerId: string;
  sandboxId: string;
  code: number;
  startedAt: number;
  /** Missing in the records of an older agent. */
  finishedAt?: number;
  /** Short runs in a row, this one included. */
  crashes: number;
  restartAt: number;
  /** Set if the agent killed it. */
  reason?: KillOrder["reason"];
  /** Why it ended, whoever ended it. Missing in the records of an older agent. */
  cause?: Reason;
  message: string;
}

export interface ObservedSandbox {
  id: string;
  ready: boolean;
  ip: string;
  workload: string;
  revision: string;
  runtimeClass: string;
}

export interface ObservedContainer {
  id: string;
  sandboxId: string;
  /** The kernel check's container, not the workload's. */
  probe: boolean;
  /** Set for the container of an init step: its place in the list. */
  init?: number;
  attempt: number;
  state: "created" | "running" | "exited" | "unknown";
  /** 0 if it never started. */
  startedAt: number;
  finishedAt: number;
  exitCode: number;
  outOfMemory: boolean;
  message: string;
  imageDigest: string;
  /** What its sandbox had shown when it was created. */
  kernel?: KernelEvidence;
}

/** What the runtime holds of one instance. */
export interface Observed {
  sandboxes: ObservedSandbox[];
  containers: ObservedContainer[];
}

export interface RepeatedFailure {
  reason: Reason;
  message: string;
  /** Failures in a row. */
  count: number;
  at: number;
}

/** The latest pull. `wanted` is the `pullKeyOf` the assignment that it was for. */
export interface PullState {
  wanted: string;
  running: boolean;
  /** Set once the image is on the node. */
  digest?: string;
  /** Of the init steps' images, with "" for a step that has none of its own. */
  initDigests?: string[];
  /** While it runs: the image of the kernel check is on the node already. */
  hasProbeImage?: boolean;
  failure?: RepeatedFailure;
}

/** The latest removal of the instance's probes, until one succeeds. */
export interface ProbeRemoval {
  running: boolean;
  failure?: Pick<RepeatedFailure, "count" | "at">;
}

export type Action =
  /** `orStartsEnd`: it also ends when the runtime has nothing more to start. */
  | { kind: "wait"; until?: number; orStartsEnd?: boolean }
  | { kind: "remember"; record: InstanceRecord }
  | { kind: "pullImage"; assignment: Assignment }
  | { kind: "runSandbox"; assignment: Assignment; attempt: number }
  | { kind: "checkKernel"; assignment: Assignment; attempt: number; sandboxId: string }
  | { kind: "assess"; assignment: Assignment; sandboxId: string }
  | {
      kind: "runContainer";
      assignment: Assignment;
      attempt: number;
      step: number;
      sandboxId: string;
      kernel?: KernelEvidence;
    }
  | { kind: "startContainer"; containerId: string; isInitStep: boolean }
  | { kind: "resizeContainer"; containerId: string; from: InstanceSize; to: InstanceSize }
  | { kind: "stopContainer"; containerId: string; graceSeconds: number }
  | { kind: "removeContainer"; containerId: string }
  | { kind: "removeProbes"; containerIds: string[] }
  | { kind: "removeSandbox"; sandboxId: string }
  | { kind: "forget" };

export interface Facts {
  record: InstanceRecord;
  /** Whether the disk has the record as it is here. */
  saved: boolean;
  /** The last that was seen. */
  observed: Observed;
  /** Why `observed` cannot be trusted now, if it cannot. */
  runtimeError?: string;
  /** The assignment's class, if the node is set up for it. */
  offered: RuntimeClass | undefined;
  /** Not set: the sandbox has the fence that it needs, or needs none. */
  fence?: FenceProblem;
  /** An `assess` is under way. */
  assessing?: boolean;
  /** Its runtime is starting other sandboxes or containers. */
  othersStarting?: boolean;
  pull?: PullState;
  probeRemoval?: ProbeRemoval;
  checks?: HealthProblems;
  feed?: Feed;
  /** The disk that holds its run's output was full when its container was first seen to have ended. */
  outputDiskFull?: boolean;
  /** Why it cannot have one of its named volumes now, if it cannot. */
  volumeConflict?: string;
  /** The last action that failed, until one of its kind succeeds. */
  failure?: RepeatedFailure & { action: Action["kind"] };
  now: number;
  uptime: Uptime;
}

/** What to do next, and what to tell the operator meanwhile. */
export interface ReconcileStep extends InstanceStatus {
  action: Action;
}

export const WAIT: Action = { kind: "wait" };

export function pending(reason: Reason, message = ""): InstanceStatus {
  return { state: "Pending", reason, message };
}

export function assessmentOf({ assessment }: InstanceRecord, sandboxId: string): Assessment | undefined {
  return assessment?.sandboxId === sandboxId ? assessment : undefined;
}

export function newRecord(id: string): InstanceRecord {
  return { id, stopping: false, nextAttempt: 0 };
}

/** The workload's present container: the last one made. Until the init steps are done, it is one of theirs. */
export function currentContainer(observed: Observed): ObservedContainer | undefined {
  return observed.containers
    .filter((container) => !container.probe)
    .toSorted((a, b) => a.attempt - b.attempt || (a.init ?? Number.MAX_VALUE) - (b.init ?? Number.MAX_VALUE))
    .at(-1);
}

/** The sandbox in which the workload runs, or else can run next. */
export function currentSandbox(observed: Observed): ObservedSandbox | undefined {
  const container = currentContainer(observed);
  const home = observed.sandboxes.find((sandbox) => sandbox.id === container?.sandboxId);
  if (home && (home.ready || container?.state === "running")) return home;
  return observed.sandboxes.find((sandbox) => sandbox.ready);
}

/** The evidence of that very sandbox. Containers carry a copy, which outlives a lost data folder. */
export function evidenceOf(record: InstanceRecord, observed: Observed, sandboxId: string): KernelEvidence | undefined {
  if (record.passed?.sandboxId === sandboxId) return record.passed.kernel;
  return observed.containers.find((container) => container.sandboxId === sandboxId && container.kernel)?.kernel;
}
