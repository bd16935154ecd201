import { fileText } from "../../model/file-fields.ts";
import { imageName, parseImage } from "../../model/image.ts";
import type { WorkloadSpec } from "../../model/resources.ts";
import { KEEP_RUNS_SECONDS } from "../../model/run-limits.ts";
import type { Assignment, ContainerSpec, InitStep, Probe, Secrets } from "../../proto/gen/paddock/v1/agent.ts";
import type { Vault } from "../admission/secrets/vault.ts";
import {
  desiredRevision,
  type InstanceRecord,
  isRunning,
  pinOf,
  profileSettingsFor,
  timeLimitOf,
  type Version,
  versionOf,
  type WorkloadRecord,
} from "../store/records.ts";
import { lacksSignature } from "../store/signatures.ts";
import { egressFenceOf } from "./egress-fence.ts";
import type { Runs } from "./runs/runs.ts";

/** Undefined when the instance's version is no longer approved, its Secrets cannot be opened, or it would start unsigned. */
function assignmentOf(instance: InstanceRecord, record: WorkloadRecord, vault: Vault): Assignment | undefined {
  const version = versionOf(record, desiredRevision(instance));
  if (!version || version.secrets.some((secret) => "error" in vault.open(secret))) return undefined;
  if (!isRunning(instance) && lacksSignature(record, version)) return undefined;
  const { spec } = version.workload;
  const { profile, network, min_isolation_score, stop_below_min } = profileSettingsFor(record, version);
  const { peers } = network;
  return {
    instanceId: instance.id,
    workload: instance.workload,
    revision: version.revision,
    runtimeClass: instance.runtime_class,
    imageDigest: parseImage(spec.image).digest || (pinOf(record, version.revision) ?? ""),
    initDigests: record.pins.find((pin) => pin.revision === version.revision)?.init ?? [],
    held: instance.held ?? false,
    trace: instance.trace,
    fence: {
      profile,
      ...(Array.isArray(peers) ? { peers: "list", peerList: { profiles: peers } } : { peers }),
      ...egressFenceOf(network),
    },
    minIsolationScore: min_isolation_score,
    stopBelowMin: stop_below_min,
    classSettings: instance.class_settings,
    leaseSeconds: instance.lease?.seconds ?? 0,
    container: { ...containerOf(spec, instance), maxRunSeconds: timeLimitOf(version) },
    secrets: version.secrets.length === 0 ? undefined : secretsOf(version, vault),
  };
}

/** As `assignmentOf`, with what a run adds. Undefined too if its run has ended, since its stop is on the way. */
export function orderFor(
  instance: InstanceRecord,
  record: WorkloadRecord,
  vault: Vault,
  runs: Runs,
): Assignment | undefined {
  const assignment = assignmentOf(instance, record, vault);
  if (assignment && instance.warm) return { ...assignment, warm: true };
  if (!assignment || instance.run === undefined) return assignment;
  const [run, input] = [runs.all.get(instance.run), runs.inputOf(instance.run)];
  if (!run || !input) return undefined;
  const { id, caller, parameters, stream_input: moreInput } = run;
  return { ...assignment, run: { id, caller, parameters, input, moreInput, keepOutputSeconds: KEEP_RUNS_SECONDS } };
}

function containerOf(
  spec: WorkloadSpec,
  { host_ports: hostPorts, volume_ids = {}, workload }: InstanceRecord,
): ContainerSpec {
  const ids = new Map(Object.entries(volume_ids));
  // Any agent takes a name for one of the workload's own. The whole id needs the agent feature `volume_id`.
  const nameOnNode = (name: string): string => ids.get(name)?.replace(new RegExp(`^${workload}/`), "") ?? name;
  const image = parseImage(spec.image);
  const { security, health } = spec;
  return {
    imageName: imageName(image),
    imageTag: image.tag,
    memoryMb: spec.memory_mb,
    cpuMillicores: spec.cpu_millicores,
    diskMb: spec.disk_mb,
    command: spec.command,
    args: spec.args,
    env: spec.env,
    ports: spec.ports.map(({ container, protocol, host_address }, n) => ({
      container,
      host: hostPorts[n] ?? 0,
      protocol,
      hostAddress: host_address,
    })),
    restart: spec.restart,
    stopGraceSeconds: spec.stop_grace_seconds,
    security: {
      privileged: security.privileged,
      hostNetwork: security.host_network,
      capabilities: security.capabilities,
      runAsUser: security.run_as_user,
      runAsGroup: security.run_as_group,
      readOnlyRoot: security.read_only_root,
    },
    readiness: health.readiness && probeOf(health.readiness),
    liveness: health.liveness && probeOf(health.liveness),
    startGraceSeconds: health.start_grace_seconds,
    workingDir: spec.working_dir ?? "",
    init: spec.init?.map(initStepOf) ?? [],
    files: Object.fromEntries(Object.entries(spec.files).map(([path, file]) => [path, fileText(file)])),
    fileModes: fileModesOf(spec),
    volumes: spec.volumes.map(({ path, read_only, name = "", size_mb, tmpfs_mb = 0, host_path = "" }) => ({
      path,
      readOnly: read_only,
      name: nameOnNode(name),
      sizeMb: size_mb,
      tmpfsMb: tmpfs_mb,
      hostPath: host_path,
    })),
  };
}

function initStepOf({ image, ...process }: NonNullable<WorkloadSpec["init"]>[number]): InitStep {
  const own = image === undefined ? undefined : parseImage(image);
  return { ...process, imageName: own ? imageName(own) : "", imageTag: own?.tag ?? "", imageDigest: own?.digest ?? "" };
}

function fileModesOf({ files, secrets }: WorkloadSpec): Record<string, number> {
  const inline = Object.entries(files).map(([file, entry]) => ({
    file,
    mode: typeof entry === "string" ? undefined : entry.mode,
  }));
  return Object.fromEntries(
    [...inline, ...secrets].flatMap(({ file, mode }) => (file && mode ? [[file, parseInt(mode, 8)]] : [])),
  );
}

function probeOf(check: NonNullable<WorkloadSpec["health"]["readiness"]>): Probe {
  return {
    command: check.command ?? [],
    httpPath: check.http?.path ?? "",
    port: (check.http ?? check.tcp)?.port ?? 0,
    intervalSeconds: check.interval_seconds,
    timeoutSeconds: check.timeout_seconds,
    failures: check.failures,
  };
}

/** Only the keys that the workload names leave the operator. */
function secretsOf({ workload: { spec }, secrets }: Version, vault: Vault): Secrets {
  const valueOf = (name: string | undefined, key: string): string => {
    const sealed = secrets.find((secret) => secret.name === name);
    const opened = sealed && vault.open(sealed);
    return (opened && "values" in opened && opened.values[key]) || "";
  };
  const delivered = (as: "env" | "file"): Record<string, string> =>
    Object.fromEntries(spec.secrets.flatMap((use) => (use[as] ? [[use[as], valueOf(use.name, use.key)]] : [])));
  return {
    env: delivered("env"),
    files: delivered("file"),
    registryUsername: valueOf(spec.image_pull_secret, "username"),
    registryPassword: valueOf(spec.image_pull_secret, "password"),
  };
}
