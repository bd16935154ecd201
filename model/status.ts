// What the HTTP API answers. Fields may be added; none is removed or changes its meaning.
import { z } from "zod";
import { ROLES } from "./access.ts";
import type { Finding } from "./decision.ts";
import type { Problem } from "./problem.ts";
import { INSTANCE_STATES, REASONS, type Reason, WORKLOAD_STATES } from "./reasons.ts";
import { REFUSAL_REASONS, type RefusalReason } from "./refusals.ts";

export const reasonSchema = z.enum(Object.keys(REASONS) as Reason[]).meta({ id: "Reason" });
const reason = reasonSchema;
const text = z.string().nullable();
const time = z.iso.datetime();

export const findingSchema = z
  .object({ rule: z.string(), message: z.string(), field: z.string().optional() })
  .meta({ id: "Finding" }) satisfies z.ZodType<Finding>;
export const waiverSchema = findingSchema.extend({ exception: z.string(), expires: z.string() }).meta({ id: "Waiver" });
export const problemSchema = z
  .object({ file: z.string(), line: z.int(), column: z.int().optional(), message: z.string() })
  .meta({ id: "Problem" }) satisfies z.ZodType<Problem>;

const unenforcedLimit = z.object({ limit: z.string(), message: z.string() });

const instanceStatusSchema = z
  .object({
    id: z.string(),
    run: z.string().optional().describe("The run that it serves."),
    node: z.string(),
    state: z.enum(INSTANCE_STATES),
    reason,
    message: z.string(),
    runtime_class: z.string(),
    revision: z.string(),
    commit: text,
    policy_digest: text,
    decision_id: text,
    image_digest: text,
    image_signer: z.string().optional().describe("Who signed that digest, if its profile has `signed_by`."),
    pod_sandbox_id: text,
    container_id: text,
    ip: text,
    ready: z.boolean(),
    ports: z
      .array(
        z.object({
          name: text,
          container: z.int(),
          host: z.int(),
          host_address: z.string().optional(),
          protocol: z.string(),
        }),
      )
      .describe("Those that are published."),
    restarts: z.int(),
    exit_code: z.int().nullable(),
    exit_reason: text.describe("Why the last container ended, as a reason code."),
    exit_message: text,
    init_image_digests: z.array(z.string()).describe('One for each init step; "" if it runs the workload\'s image.'),
    unbacked_volumes: z
      .array(z.string())
      .describe("The image's VOLUME folders that have no volume, so their data is lost at a restart."),
    started_at: text,
    fence: z
      .enum(["nftables", "external", "none"])
      .describe("Who fences its network; none if its profile asks for no fence."),
    unenforced_limits: z.array(unenforcedLimit).describe("The limits that do not hold in its class on its node."),
    refusals: z
      .object({
        entries: z
          .array(
            z.object({
              target: z.string().describe('A name, or an address as "203.0.113.7:443/tcp". The workload chose it.'),
              reason: z.enum(Object.keys(REFUSAL_REASONS) as RefusalReason[]),
              count: z.int().describe("Of DNS queries, or of packets."),
              last_at: z.string(),
            }),
          )
          .describe("The latest first."),
        others: z.int().describe("The sum of those that are not among the entries."),
      })
      .optional()
      .describe("What `network.egress` has refused it. Left out if nothing."),
    isolation: z
      .object({
        score: z.int().nullable().describe("From 0 to 100; null if the assessment gave no answer."),
        minimum: z.int().nullable(),
        assessed_at: z.string(),
        findings: z.array(z.object({ check: z.string(), result: z.string(), detail: z.string(), fix: z.string() })),
      })
      .nullable(),
    kernel: z.object({ boot_id: z.string(), release: z.string(), checked_at: z.string() }).nullable(),
  })
  .meta({ id: "Instance" });

const templateStatusSchema = z.object({
  parameters: z.record(
    z.string(),
    z.object({
      required: z.boolean(),
      default: z.string().optional(),
      pattern: z.string().optional(),
      description: z.string().optional(),
    }),
  ),
  max_concurrent: z.int(),
  max_run_seconds: z.int().nullable(),
  queued: z.int(),
  starting: z.int(),
  running: z.int(),
  warm: z.object({ wanted: z.int(), ready: z.int() }),
  schedule: z
    .object({
      cron: z.string(),
      time_zone: z.string(),
      overlap: z.string(),
      next_times: z.array(z.string()).describe("The next three, in its zone. None while it is suspended."),
    })
    .optional(),
  last_run: z
    .object({ id: z.string(), state: z.enum(INSTANCE_STATES), reason, finished_at: time })
    .nullable()
    .describe("The last to end."),
});

export const workloadStatusSchema = z
  .object({
    id: z.string(),
    state: z.enum(WORKLOAD_STATES),
    reason,
    message: z.string(),
    runtime_class: text.describe("The class that it runs in; of several, the one that policy lists last."),
    runtime_classes: z.array(z.string()).describe("The classes that policy lists, best first."),
    commit: text.describe("The commit that brought the version that runs. During an update it is still the old one."),
    desired_commit: text.describe("The commit that brought the version that should run."),
    revision: text,
    image: text,
    image_digest: text,
    image_signer: z.string().optional().describe("Who signed that digest, if its profile has `signed_by`."),
    policy_digest: text,
    decision_id: text,
    path: text,
    security_profile: text,
    labels: z.record(z.string(), z.string()),
    names: z
      .object({
        address: text.describe("What its name and aliases resolve to."),
        aliases: z.array(z.string()),
        notices: z.array(z.string()).describe("Where names do not work, and why."),
      })
      .nullable()
      .describe("Null if no workload may talk with it."),
    template: templateStatusSchema.optional().describe("Only if it has `on_demand` or `schedule`."),
    replicas: z.int(),
    running: z.int(),
    ready: z.int(),
    suspended: z.boolean(),
    rollout_failure: z
      .object({ commit: z.string(), reason, message: z.string(), rolled_back: z.boolean() })
      .nullable()
      .describe("Why the version in Git did not come up."),
    denials: z.array(findingSchema).describe("Why the version in Git is not approved."),
    warnings: z.array(findingSchema),
    waivers: z.array(waiverSchema),
    instances: z.array(instanceStatusSchema),
    lost: z.array(instanceStatusSchema).describe("Instances on lost nodes, which others stand in for."),
    stopping: z.array(instanceStatusSchema).describe("Instances that were told to stop and are not gone yet."),
  })
  .meta({ id: "Workload" });

const amount = z.object({ capacity: z.int(), used: z.int() });

export const nodeStatusSchema = z
  .object({
    name: z.string(),
    state: z.enum(["Ready", "Unreachable", "Lost"]),
    cordoned: z.boolean(),
    draining: z.boolean(),
    pressure: z.array(z.string()),
    address: z.string(),
    agent_version: z.string(),
    labels: z.record(z.string(), z.string()),
    runtime_classes: z.array(z.string()).describe("The classes in which it takes new instances."),
    fences: z
      .array(
        z.object({ runtime_class: z.string(), fence: z.enum(["nftables", "external", "none"]), message: z.string() }),
      )
      .describe("Who fences each class's network; for none, the message says why."),
    unenforced_limits: z
      .array(unenforcedLimit.extend({ runtime_class: z.string() }))
      .describe("The limits that do not hold in a class on this node, and why."),
    faults: z.array(z.object({ runtime_class: z.string(), reason, message: z.string() })),
    mesh: z.object({
      state: z.enum(["Joined", "Waiting", "Off"]),
      subnet: text,
      message: z.string(),
      local_names: z.array(z.string()).describe("Its workloads that other nodes cannot reach by name."),
    }),
    memory_mb: amount,
    cpu_millicores: amount,
    instances: z.int(),
    workloads: z.array(z.string()).describe("Those with an instance on it that has not ended."),
    anchored: z.array(z.string()).describe("Of those, the ones that a named volume keeps there."),
    strays: z
      .array(z.string())
      .describe("Instances on the node that the store does not know and Git does not explain."),
  })
  .meta({ id: "Node" });

export const volumeStatusSchema = z
  .object({
    id: z.string().describe("WORKLOAD/NAME"),
    mounted_as: text.describe(
      "The WORKLOAD/NAME that gets it, which differs from `id` after a move. Null if it was set aside.",
    ),
    tenant: text.describe('Its owner; "" for the default tenant. Null if it was only found on its node.'),
    node: z.string(),
    state: z.enum(["InUse", "Unused", "Deleting"]),
  })
  .meta({ id: "Volume" });

const exception = z.object({
  name: z.string(),
  rule: z.string(),
  profile: z.string().optional(),
  workloads: z.array(z.string()),
  reason: z.string(),
  expires: z.string(),
});

const commit = z.object({ id: z.string(), subject: z.string(), author: z.string(), time: z.string() });

export const sourceStatusSchema = z
  .object({
    repo: z.string(),
    branch: text,
    state: z.enum(["Pending", "Synced", "Held", "Failed"]),
    reason,
    message: z.string(),
    commit: text.describe("The commit in force."),
    policy_digest: text,
    applied: commit.extend({ applied_at: time }).nullable().describe("The commit in force."),
    latest: commit.nullable().describe("The last commit tried."),
    problems: z.array(problemSchema).describe("Of the last commit tried."),
    would_stop: z.array(z.string()).describe("The workloads that a commit held by the brake would stop."),
    held_tenants: z
      .array(
        z.object({
          tenant: z.string().describe('"" for the default tenant.'),
          commit: text.describe("The commit in force for it."),
          would_stop: z.array(z.string()),
          message: z.string(),
        }),
      )
      .describe("The tenants that the brake holds. Commits take effect for all others."),
    suspended: z.boolean(),
    exceptions: z.array(exception).describe("Of the commit in force."),
    compiler: z.string().optional().describe("What compiled the policy in force, such as `opa 1.17.0`."),
    notices: z.array(z.string()).describe("Such as an exception that is about to lapse."),
    checked_at: time.nullable().describe("When the branch was last read."),
  })
  .meta({ id: "Source" });

const progressState = z.enum(["pending", "running", "denied", "failed"]);

export const progressSchema = z
  .object({
    commit: text.describe("The last commit tried."),
    state: progressState,
    message: z.string(),
    done: z.int().describe("The workloads that are as Git says."),
    total: z.int(),
    open: z
      .array(z.object({ id: z.string(), state: progressState, reason, message: z.string() }))
      .describe("The first of the others."),
  })
  .meta({ id: "Progress" });

export const tokenStatusSchema = z
  .object({
    name: z.string(),
    role: z.enum(ROLES),
    profile: z.string().optional().describe("The one tenant that it sees and touches."),
    created_at: time,
    created_by: z.string(),
    expires_at: time.nullable(),
  })
  .meta({ id: "Token" });

/** What every paged list has beside its items. */
export const pageFields = {
  next: text.describe("The `after` of the next page; null on the last."),
  total: z.int().describe("How many match, on all pages together."),
};

export const workloadListSchema = z
  .object({ workloads: z.array(workloadStatusSchema), ...pageFields })
  .meta({ id: "WorkloadList" });
export const nodeListSchema = z.object({ nodes: z.array(nodeStatusSchema), ...pageFields }).meta({ id: "NodeList" });
export const volumeListSchema = z
  .object({ volumes: z.array(volumeStatusSchema), ...pageFields })
  .meta({ id: "VolumeList" });

export type WorkloadList = z.output<typeof workloadListSchema>;
export type NodeList = z.output<typeof nodeListSchema>;
export type VolumeStatus = z.output<typeof volumeStatusSchema>;
export type ExceptionStatus = z.output<typeof exception>;
export type Progress = z.output<typeof progressSchema>;
export type InstanceStatus = z.output<typeof instanceStatusSchema>;
export type WorkloadStatus = z.output<typeof workloadStatusSchema>;
export type NodeStatus = z.output<typeof nodeStatusSchema>;
export type SourceStatus = z.output<typeof sourceStatusSchema>;
export type CommitSummary = z.output<typeof commit>;
export type TokenStatus = z.output<typeof tokenStatusSchema>;
