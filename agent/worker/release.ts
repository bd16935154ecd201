// Gives back what an instance holds on the node, outside the runtime.
import type { InstanceRecord } from "../reconciler/facts.ts";
import { removeMounts } from "../sandbox/storage/mounts.ts";
import type { RecordWriter } from "../state/record-writer.ts";
import type { NodeContext } from "./context.ts";

/**
 * Runs the removal of an instance's last sandbox. The mounts go first: with the sandbox gone nothing would trigger this
 * again, and a finished job would keep its secret files.
 */
export async function releaseWith(
  context: NodeContext,
  id: string,
  removeSandbox?: () => Promise<void>,
): Promise<void> {
  await removeMounts(context.dataDir.mountFolder(id));
  await removeSandbox?.();
  await Promise.all([context.cgroups.release(id), context.hostPorts.release(id)]);
}

/** Removes all that is left of an instance with no sandbox. `gone` is not called if it has got an assignment meanwhile. */
export async function forgetInstance(
  context: NodeContext,
  writer: RecordWriter,
  record: InstanceRecord,
  gone: () => void,
): Promise<void> {
  const { id, assignment } = record;
  await releaseWith(context, id);
  const keepSeconds = assignment?.run?.keepOutputSeconds ?? 0;
  const kept = keepSeconds > 0 && (await context.keptOutput.keep(id, assignment?.fence?.profile ?? "", keepSeconds));
  await writer.forget(record, kept, () => {
    gone();
    context.fences.release(id);
    context.names.track(id, undefined);
  });
}
