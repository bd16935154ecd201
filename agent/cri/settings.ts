import { z } from "zod";
import { CgroupDriver } from "../../proto/gen/runtime/v1/cri.ts";
import { parseJson } from "../state/files.ts";
import { isNoAnswer, type CriClient } from "./client.ts";
import { mirroredRegistries } from "./mirrors.ts";
import { FILE_WRITING_SHIMS } from "./output-files.ts";

export interface RuntimeSettings {
  /** Its name and version. */
  description: string;
  /** Empty if the runtime does not say. */
  handlers: string[];
  /** Where it keeps images and writable layers. */
  imageFolders: string[];
  /** The image of a sandbox's first process, if it says. */
  sandboxImage?: string;
  /** The registries that it reaches through a mirror. */
  mirrored?: string[];
  /** Every shim that it is set up with is known to send an event when a task is deleted. */
  reportsTaskDeletions: boolean;
  usesSystemd(handler: string): boolean;
  /** The folder under which it makes containers' pipes, if this handler would write to files in their place. */
  pipesFolder(handler: string): string | undefined;
}

/** Some releases of gVisor's and Kata's shims send no event for the deletion of a task. */
const RUNC_SHIM = "io.containerd.runc.v2";

const containerdConfig = z.object({
  sandboxImage: z.string().optional(),
  stateDir: z.string().optional(),
  systemdCgroup: z.boolean().optional(),
  containerd: z.object({
    defaultRuntimeName: z.string(),
    runtimes: z.record(
      z.string(),
      z.object({
        runtimeType: z.string().optional(),
        options: z.object({ SystemdCgroup: z.boolean().optional() }).nullish(),
      }),
    ),
  }),
});

/** Rejects if the runtime does not answer. One that answers but will not describe itself gets the defaults. */
export async function readSettings(cri: CriClient): Promise<RuntimeSettings> {
  const version = await cri.call("version", {});
  const [reply, declared, disks] = await Promise.all([
    cri.call("status", { verbose: true }).catch(ignoreRefusal),
    cri.call("runtimeConfig", {}).catch(ignoreRefusal),
    cri.call("imageFsInfo", {}).catch(ignoreRefusal),
  ]);
  const described = parseJson(reply?.info["config"] ?? "");
  const config = containerdConfig.safeParse(described).data;
  const listed = reply?.runtimeHandlers.map(({ name }) => name) ?? [];
  const shims = Object.values(config?.containerd.runtimes ?? {}).map(({ runtimeType }) => runtimeType);
  return {
    description: `${version.runtimeName} ${version.runtimeVersion}`,
    handlers: listed.length > 0 ? listed : Object.keys(config?.containerd.runtimes ?? {}),
    imageFolders: disks?.imageFilesystems.flatMap(({ fsId }) => fsId?.mountpoint ?? []) ?? [],
    sandboxImage: config?.sandboxImage || undefined,
    mirrored: await mirroredRegistries(described),
    reportsTaskDeletions: shims.length > 0 && shims.every((shim) => shim === RUNC_SHIM),
    pipesFolder(handler) {
      const shim = config?.containerd.runtimes[handler || config.containerd.defaultRuntimeName]?.runtimeType;
      return FILE_WRITING_SHIMS.includes(shim ?? "") ? config?.stateDir : undefined;
    },
    usesSystemd(handler) {
      const optionOf = (name = ""): boolean | undefined => config?.containerd.runtimes[name]?.options?.SystemdCgroup;
      const runtimeWide = declared?.linux && declared.linux.cgroupDriver === CgroupDriver.SYSTEMD;
      return (
        optionOf(handler) ??
        optionOf(config?.containerd.defaultRuntimeName) ??
        runtimeWide ??
        config?.systemdCgroup ??
        false
      );
    },
  };
}

function ignoreRefusal(error: unknown): undefined {
  if (!isNoAnswer(error)) return undefined;
  throw error;
}
