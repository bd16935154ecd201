import { z } from "zod";
import { capabilities } from "./capabilities.ts";
import { exceptionSpec } from "./exception-fields.ts";
import {
  choice,
  flag,
  isRecord,
  labels,
  list,
  orEmpty,
  ownName,
  reading,
  reference,
  setOf,
  textMap,
  verbatim,
  word,
} from "./fields.ts";
import { files } from "./file-fields.ts";
import { checkMinimum, edera, networkOf, writtenNetwork } from "./isolation-fields.ts";
import { formatImage, parseImage, parseImagePrefix } from "./image.ts";
import { checkGrants, hostName, hostNameGrants } from "./host-names.ts";
import { aliases, hostAddress } from "./name-fields.ts";
import { hostPath } from "./paths.ts";
import { argumentList, fits, TOO_LARGE, variableName } from "./process-fields.ts";
import { mebibytes, millicores, seconds, whole } from "./quantities.ts";
import { hostPorts, quota } from "./quota.ts";
import { checkRunFields } from "./run-checks.ts";
import { maxRunSeconds, onDemand, withTemplateDefaults } from "./run-fields.ts";
import { schedule } from "./schedule-fields.ts";
import { secretMetadata, secretSpec } from "./secret-fields.ts";
import { health, rollout, secretUse, volume } from "./service-fields.ts";
import { signedBy } from "./signed-by.ts";
import { checkSpec } from "./spec-checks.ts";

export const API_VERSION = "paddock/v1";

const metadata = z.strictObject({
  name: ownName.describe("The resource's id. The name and place of its file are not."),
  labels: labels.describe("Text by key, for people and policy."),
});

const commandLine = orEmpty(argumentList(1024), []);

const env = textMap(variableName, verbatim, 1024).refine(
  (map) => !isRecord(map) || fits(Object.entries(map).flat()),
  TOO_LARGE,
);

const portNumber = whole(1, 65535);

const hostPort = reading(
  (value) => {
    if (typeof value === "string" && /^auto$/i.test(value.trim())) return "auto";
    const { data, error } = portNumber.safeParse(value);
    if (!error) return data;
    const cause = error.issues[0]?.message ?? "";
    // Anything but a number gets the same advice; a number keeps its own, such as on a leading zero.
    throw new Error(
      /zero|separator/.test(cause) ? cause : 'write a port from 1 to 65535, or "auto" for a free one, or leave it out',
    );
  },
  z.union([z.int().min(1).max(65535), z.literal("auto")]),
);

const port = reading(
  (value) => {
    if (typeof value === "string") throw new Error("write a port as {container: 80, host: 8080}");
    return value;
  },
  z.strictObject({
    container: portNumber.describe("The port on which the container listens."),
    host: hostPort
      .optional()
      .describe("The node's port that leads to it, or `auto` for a free one. Left out: not published."),
    host_address: hostAddress.optional().describe("The one address of the node to publish it on. Left out: all."),
    host_name: hostName.optional().describe("A host name, granted by its profile, that the proxy routes to this port."),
    name: ownName.optional().describe("Names the port in the endpoints."),
    protocol: choice(["tcp", "udp"]).default("tcp").describe("`tcp` or `udp`."),
  }),
);

const security = z.strictObject({
  privileged: flag.default(false).describe("Gives the container every capability and device."),
  host_network: flag.default(false).describe("Shares the node's network in place of one of its own."),
  capabilities: orEmpty(capabilities, []).describe("Linux capabilities to add to the small default set."),
  run_as_user: whole(0, 2 ** 31 - 1)
    .optional()
    .describe("The numeric user id. Left out: the image's user."),
  run_as_group: whole(0, 2 ** 31 - 1)
    .optional()
    .describe("The numeric group id. Left out: the group that the image gives the user."),
  read_only_root: flag.default(false).describe("Mounts the image's file system read-only."),
});

const image = word((text) => formatImage(parseImage(text)), z.string());

const initStep = z
  .strictObject({
    image: image.optional().describe("Left out: the workload's own image."),
    command: commandLine.describe("Replaces the image's entry point."),
    args: commandLine.describe("Replaces the image's arguments."),
    env: orEmpty(env, {}).describe("Variables to add to the workload's."),
  })
  .refine(
    (step) => step.image !== undefined || step.command.length + step.args.length > 0,
    "say what it runs; add a command",
  );

const workloadSpec = z
  .strictObject({
    image: image.describe("The image, named as for `docker pull`."),
    security_profile: reference.default("default").describe("The SecurityProfile by which policy judges it."),
    runtime_class: reference.optional().describe("The one class to run in. Left out: the best that policy lists."),
    memory_mb: mebibytes.default(512).describe("Memory for each instance, in MiB: reserved, and its limit."),
    cpu_millicores: millicores
      .default(500)
      .describe("Thousandths of a CPU for each instance: reserved, and its limit."),
    replicas: whole(0, 10_000).default(1).describe("How many instances run."),
    singleton: flag.default(false).describe("Never two instances at once: a node that is cut off stops its own."),
    command: commandLine.describe("Replaces the image's entry point. No shell reads it."),
    args: commandLine.describe("Replaces the image's arguments."),
    env: orEmpty(env, {}).describe("Environment variables, by name."),
    working_dir: hostPath.optional().describe("The folder in which it starts. Left out: the image's."),
    init: list(initStep, 16).optional().describe("Steps that run to their end, in order, before each start."),
    ports: orEmpty(list(port, 256), []).describe("The ports on which it listens."),
    aliases: aliases.optional().describe("More names for it, for the workloads of its own profile."),
    restart: choice(["always", "on_failure", "never"])
      .default("always")
      .describe("`always` for a service; `on_failure` or `never` for a job."),
    stop_grace_seconds: seconds(0, 3600).default(10).describe("The time between the stop signal and the kill."),
    node_selector: labels.describe("Labels that a node must have, all of them."),
    security: orEmpty(security, {}).describe("Privileges and hardening."),
    health: orEmpty(health, {}).describe("Health checks."),
    rollout: orEmpty(rollout, {}).describe("How instances are replaced."),
    depends_on: orEmpty(setOf(list(reference, 64)), []).describe(
      "Workloads that must be up, or have succeeded, first.",
    ),
    secrets: orEmpty(list(secretUse, 128), []).describe("Values from Secrets."),
    image_pull_secret: reference.optional().describe("A Secret with the registry's `username` and `password`."),
    files: files.describe(
      "Read-only files, by path in the container: each is its text, or `{from, mode}`, or `{text, mode}`.",
    ),
    volumes: orEmpty(list(volume, 32), []).describe("Folders to mount."),
    disk_mb: mebibytes.default(1024).describe("The most that an instance may write outside its volumes, in MiB."),
    max_run_seconds: maxRunSeconds.optional().describe("How long a job or a run may take. Left out: its profile's."),
    on_demand: onDemand.optional().describe("Makes it a template, which runs when a caller asks."),
    schedule: schedule.optional().describe("Makes it a template, which runs at set times."),
  })
  .superRefine(checkSpec, { when: ({ value }) => isRecord(value) })
  .superRefine(checkRunFields, { when: ({ value }) => isRecord(value) })
  .refine(({ singleton, replicas }) => !singleton || replicas <= 1, {
    path: ["replicas"],
    message: "a singleton has one instance at a time; write 0 or 1, or remove singleton",
  });

export const workloadSchema = z.strictObject({
  apiVersion: choice([API_VERSION]),
  kind: choice(["Workload"]),
  metadata,
  spec: reading(withTemplateDefaults, workloadSpec),
});

/** A pattern that can match no file is refused, as its author would see only denials. */
function readPathPattern(text: string): string {
  if (text.includes("\\")) throw new Error('write paths with "/", not with backslashes');
  const pattern = text.replace(/^\.?\//, "").replace(/\/$/, "/**");
  if (!/^(?:workloads\/|[*{])/.test(pattern) || /\/\.{0,2}(?:\/|$)/.test(pattern)) {
    throw new Error('this can match no file; write a pattern such as "workloads/tenants/**"');
  }
  if (/[[\]{}]/.test(pattern.replace(/\[[^[\]]+\]/g, "").replace(/\{[^{}]+\}/g, ""))) {
    throw new Error("a bracket or brace is unclosed, empty or nested");
  }
  return pattern;
}

export const securityProfileSchema = z.strictObject({
  apiVersion: choice([API_VERSION]),
  kind: choice(["SecurityProfile"]),
  metadata,
  spec: z
    .strictObject({
      trust_level: choice(["untrusted", "multi_tenant", "internal"])
        .default("untrusted")
        .describe("`untrusted`, `multi_tenant` or `internal`."),
      allowed_images: list(word(parseImagePrefix, z.string()), 1024)
        .optional()
        .describe("Registries and repositories, each with all below it. Left out: any. `[]`: none."),
      paths: list(word(readPathPattern, z.string().max(1024)), 1024)
        .optional()
        .describe("Patterns for the files whose workloads may use the profile. Left out: any. `[]`: none."),
      max_memory_mb: mebibytes.optional().describe("The most `memory_mb` that a workload may ask for."),
      max_cpu_millicores: millicores.optional().describe("The most `cpu_millicores` that a workload may ask for."),
      max_disk_mb: mebibytes.optional().describe("The most `disk_mb` that a workload may ask for."),
      max_run_seconds: maxRunSeconds
        .optional()
        .describe("The most `max_run_seconds` of its jobs and runs, and their default."),
      quota: quota.optional().describe("The most that its workloads, and all of its tenant's, may take together."),
      host_ports: hostPorts
        .optional()
        .describe("The host ports that a workload may ask for: `auto`, ports and ranges. Left out: any. `[]`: none."),
      host_names: hostNameGrants
        .optional()
        .describe("The names that its ports may claim. `*.example.com` is every name below. Left out: none."),
      signed_by: signedBy
        .optional()
        .describe("Who may sign its workloads' images with cosign; any one is enough. Left out: none is needed."),
      allow_exec: flag.default(true).describe("Whether `paddock exec` may run commands in its workloads."),
      network: writtenNetwork.describe("What its workloads may reach."),
      min_isolation_score: whole(1, 100).optional().describe("The lowest isolation score that an instance may have."),
      below_min_score: choice(["warn", "stop"])
        .default("warn")
        .describe("What becomes of an instance below it: `warn` or `stop`."),
      edera: orEmpty(edera, {}).describe("Settings for Edera zones."),
    })
    .superRefine(checkGrants, { when: ({ value }) => isRecord(value) })
    .superRefine(checkMinimum, { when: ({ value }) => isRecord(value) })
    .overwrite((spec) => ({ ...spec, network: networkOf(spec) })),
});

const policyExceptionSchema = z.strictObject({
  apiVersion: choice([API_VERSION]),
  kind: choice(["PolicyException"]),
  metadata,
  spec: exceptionSpec,
});

const secretSchema = z.strictObject({
  apiVersion: choice([API_VERSION]),
  kind: choice(["Secret"]),
  metadata: secretMetadata,
  spec: secretSpec,
  sops: z.record(z.string(), z.unknown()).optional().describe("Written by sops."),
});

/** With defaults filled in and every value in its one canonical form. */
export type Workload = z.output<typeof workloadSchema>;
export type WorkloadSpec = Workload["spec"];
export type Secret = z.output<typeof secretSchema>;
export type SecurityProfile = z.output<typeof securityProfileSchema>;
export type PolicyException = z.output<typeof policyExceptionSchema>;

/** Every kind, and the one folder in which it counts. */
export const KINDS = {
  Workload: { folder: "workloads", schema: workloadSchema },
  Secret: { folder: "workloads", schema: secretSchema },
  SecurityProfile: { folder: "profiles", schema: securityProfileSchema },
  PolicyException: { folder: "profiles", schema: policyExceptionSchema },
} as const;

export type Kind = keyof typeof KINDS;
export type ResourceOf<K extends Kind> = z.output<(typeof KINDS)[K]["schema"]>;
export type Resource = ResourceOf<Kind>;
