/** The closed list of reason codes, each with its meaning. */
export const REASONS = {
  // About the source.
  FirstFetch: "The operator has started and has not read the branch yet.",
  Applied: "The branch's tip is in force.",
  FetchFailed: "The repository could not be read.",
  AuthenticationFailed: "The Git server refused the credentials, or its host key or certificate is not trusted.",
  BranchNotFound: "The branch does not exist.",
  PathNotFound: "The commit has no folder at `--path`.",
  SourceTimeout: "The Git server did not answer in time.",
  ApplyFailed: "The operator could not judge the commit; it tries again at the next poll.",
  InvalidPolicy: "The commit is held: it has a problem under profiles/ or policies/.",
  BadSignature: "The commit is held: it is not signed as the operator demands.",
  Suspended: "An administrator has suspended it, so commits do not change it.",
  TooManyStops: "The commit is held by the brake.",

  // From the repository and its policy.
  PolicyDenied: "Policy denies the version in Git.",
  PolicyError: "Policy gave no answer for the version in Git, so it is not approved.",
  InvalidManifest: "The workload's manifest has a problem, or may be in a file that has one.",
  Removed: "The workload is no longer in Git.",

  // From the scheduler.
  NoNodes: "No node has joined.",
  Unschedulable: "No node can take an instance; the message says why each was passed over.",
  QuotaExceeded: "Another instance would take its profile past its `quota`.",
  WaitingForHostPort: "It swaps host ports with another workload, and waits for that one.",
  ScaledDown: "The workload wants fewer instances than it had.",
  ScaledToZero: "The workload asks for no replicas.",
  Updating: "Instances are being replaced.",
  Replaced: "A newer instance took this one's place.",
  ClassNotAllowed: "Policy or the manifest no longer lists the instance's class.",
  NodeLost: "The instance's node has been silent for longer than the grace period.",
  NodeUnreachable: "The instance's node is silent; the state shown is the last one known.",
  WaitingForDependency: "A workload in `depends_on` is not up, or has not succeeded.",
  SecretUnavailable: "The operator cannot decrypt a Secret that the workload names.",
  VerifyingImage: "The operator is checking the image's signature.",
  ImageNotSigned: "The image has no signature that its profile's `signed_by` accepts.",
  SignatureUnknown: "The image's signature cannot be checked now, so no new instance starts.",
  VolumeUnavailable: "A named volume belongs to a workload from another folder, or is being deleted.",
  RolledBack: "The revision in Git failed, and the last good one runs in its place.",
  DeadlineExceeded: "A new instance was not ready within `rollout.deadline_seconds`.",
  Drained: "The instance's node is being drained.",
  Assigned: "The instance is placed, and its node has not reported on it yet.",
  Runnable: "The template is approved, and starts nothing but its runs.",
  Queued: "The run waits for its turn, or for one of `max_concurrent` to end.",
  Cancelled: "The run was cancelled.",
  RunLost: "Nobody knows how the run ended, so it is not started again.",
  TemplateChanged: "The template, its profile or the policy has changed since.",
  GaveWay: "The warm sandbox was removed, because other work needed its room.",

  // From an agent.
  PullingImage: "The image is being pulled.",
  ImagePullFailed: "The image could not be pulled; the agent tries again with back-off.",
  Prepared: "The image is on the node, and the instance waits for the one that it replaces to stop.",
  Warm: "The sandbox is ready, and waits for a run.",
  Starting: "The sandbox or the container is being made.",
  Initializing: "An `init` step is running.",
  SandboxFailed: "The runtime could not make the sandbox; the agent tries again with back-off.",
  HostPortInUse: "A program of the node has one of its host ports, or the agent reserves it.",
  SharedKernel: "The sandbox was seen to share its kernel, so the container was never created.",
  KernelCheckFailed: "The kernel check gave no answer, so the container is not created; the agent tries again.",
  NoFence: "The node cannot fence the sandbox's network as the profile demands, so the container does not run.",
  LowIsolationScore: "The instance's isolation score is below its profile's minimum, or is not known.",
  LeaseExpired: "The node was cut off from the operator, so it stopped this singleton.",
  StartFailed: "The runtime could not create or start the container.",
  RuntimeUnavailable: "The container runtime does not answer, or cannot serve the class.",
  Started: "The container runs.",
  NotReady: "The container runs, and does not pass its readiness check.",
  Unhealthy: "The container failed its liveness check, and was stopped.",
  DiskLimitExceeded: "The container wrote more than `disk_mb`, and was stopped.",
  TimedOut: "It ran for longer than `max_run_seconds`, and was stopped for good.",
  OutputLimitExceeded: "The run wrote more output than a node keeps, and was stopped.",
  InputLost: "The run's input could not be delivered whole.",
  OutputLost: "The node's disk was full when the run ended, so its output may be cut short.",
  CrashLoopBackOff: "The container ended, and the agent waits before it starts another.",
  Completed: "The job ended with exit code 0.",
  Exited: "The job ended with another exit code.",
  OutOfMemory: "The container was killed for going over its memory limit.",
  Stopping: "The instance is being stopped and removed.",
} as const;

export type Reason = keyof typeof REASONS;

export function isReason(text: string): text is Reason {
  return Object.hasOwn(REASONS, text);
}

const DENIALS: ReadonlySet<Reason | undefined> = new Set([
  "PolicyDenied",
  "ClassNotAllowed",
  "ImageNotSigned",
  "NoFence",
  "SharedKernel",
]);

/** Whether a stop for this reason is policy's and not the author's, so that `stop_grace_seconds` does not hold. */
export function isDenial(reason: Reason | undefined): boolean {
  return DENIALS.has(reason);
}

/** An instance that stops within this time is gone too soon for a denial to matter. */
export const LONG_GRACE_SECONDS = 10;

export const INSTANCE_STATES = ["Pending", "Running", "Succeeded", "Failed"] as const;
export type InstanceState = (typeof INSTANCE_STATES)[number];

/** Only a template is `Ready`. */
export const WORKLOAD_STATES = [...INSTANCE_STATES, "Denied", "Ready"] as const;
export type WorkloadState = (typeof WORKLOAD_STATES)[number];

/** What a node may be short of. */
export const PRESSURES = ["disk", "memory", "pid"] as const;
