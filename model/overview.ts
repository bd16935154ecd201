// The API's summaries of the fleet, its history and its policy. Their size does not grow with the fleet's.
import { z } from "zod";
import { ROLES } from "./access.ts";
import { KERNELS } from "./kernel.ts";
import { WORKLOAD_STATES } from "./reasons.ts";
import { nodeStatusSchema, pageFields, sourceStatusSchema, workloadStatusSchema } from "./status.ts";

const { shape: source } = sourceStatusSchema;

export const pulseSchema = z.object({
  version: z.string().describe("Differs whenever the fleet or the source may have changed."),
  token: z.object({ name: z.string(), role: z.enum(ROLES), profile: z.string().optional() }).describe("The caller's."),
});

const some = z.object({ count: z.int(), names: z.array(z.string()).describe("The first of them.") });

const nodeSummarySchema = nodeStatusSchema
  .omit({ labels: true, fences: true, unenforced_limits: true, workloads: true, anchored: true, strays: true })
  .extend({
    strays: z.int(),
    classes: z
      .array(
        z.object({
          name: z.string(),
          memory_mb: z.int().describe("What its instances take."),
          instances: z.int(),
          first: z.array(z.object({ workload: z.string(), ready: z.boolean() })).describe("Those not ready lead."),
        }),
      )
      .describe("Each class that it offers or has instances in."),
  });

export const overviewSchema = z.object({
  workloads: z.object({
    total: z.int(),
    done: z.int().describe("Those that are as Git says."),
    states: z.record(z.enum(WORKLOAD_STATES), z.int()),
    kernels: z.record(z.enum(KERNELS), z.int()).describe("Of those with a container, each by its weakest instance."),
  }),
  attention: z.object({
    count: z.int(),
    workloads: z
      .array(workloadStatusSchema.pick({ id: true, state: true, reason: true, message: true }))
      .describe("The gravest of them."),
  }),
  nodes: z.object({
    total: z.int(),
    ready: z.int(),
    troubled: z.int().describe("Silent, under pressure, or with a fault or a stray."),
    memory_mb: nodeStatusSchema.shape.memory_mb.describe("Of the ready nodes."),
    cpu_millicores: nodeStatusSchema.shape.cpu_millicores.describe("Of the ready nodes."),
    first: z.array(nodeSummarySchema).describe("The troubled ones lead."),
  }),
  classes: z.array(z.object({ name: z.string(), instances: z.int() })),
});

export const EFFECTS = ["created", "updated", "stopped", "denied", "failed", "rolled_back"] as const;

/** The store keeps it in this shape, so a new field must be optional. */
export const commitEntrySchema = z.object({
  seq: z.int(),
  commit: source.latest.unwrap(),
  signer: z.string().nullable(),
  judged_at: z.iso.datetime(),
  hold: z.object({ reason: source.reason, message: z.string() }).nullable().describe("Null if it was applied."),
  policy_digest: z.string().nullable(),
  policy_changed: z.boolean(),
  problems: z.object({ count: z.int(), first: source.problems }),
  effects: z.record(z.enum(EFFECTS), some).describe("What it did to workloads or, if it is held, would do."),
});

export const nodeSummaryListSchema = z.object({ nodes: z.array(nodeSummarySchema), ...pageFields });
export const commitListSchema = z.object({ commits: z.array(commitEntrySchema), ...pageFields });

const policyFile = z.object({ path: z.string(), shipped: z.boolean().describe("It is Paddock's own, unchanged.") });

export const policyStatusSchema = z.object({
  digest: z.string().nullable(),
  files: z.array(policyFile).describe("The Rego in force. Empty until it has judged a workload."),
  rules: z.array(
    z.object({
      name: z.string(),
      file: z.string().nullable().describe("Null if no file spells the name out."),
      description: z.string().nullable().describe("Of a shipped rule."),
      example: z.string().nullable().describe("What it said of one workload that it hit."),
      denied: some,
      warned: some,
      waived: some,
    }),
  ),
  classes: z
    .array(z.object({ runtime_classes: z.array(z.string()), workloads: some }))
    .describe("The approved workloads, by the classes that policy lists for them."),
});

export const policyFileSchema = policyFile.extend({ text: z.string() });

export type Pulse = z.output<typeof pulseSchema>;
export type Some = z.output<typeof some>;
export type NodeSummary = z.output<typeof nodeSummarySchema>;
export type NodeSummaryList = z.output<typeof nodeSummaryListSchema>;
export type CommitList = z.output<typeof commitListSchema>;
export type Overview = z.output<typeof overviewSchema>;
export type Effect = (typeof EFFECTS)[number];
export type CommitEntry = z.output<typeof commitEntrySchema>;
export type PolicyStatus = z.output<typeof policyStatusSchema>;
export type RuleStatus = PolicyStatus["rules"][number];
export type PolicyFile = z.output<typeof policyFileSchema>;
