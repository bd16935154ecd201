import { INSTANCE_ID } from "../model/names.ts";
import { ApiRefusal, type Client } from "./client.ts";

export function runPath(id: string): string {
  return `/runs/${encodeURIComponent(id)}`;
}

/** Whether a name given to `describe` or `logs` is a run's id. A workload may have a name of the same form. */
export async function isRun(client: Client, name: string): Promise<boolean> {
  if (!INSTANCE_ID.test(name)) return false;
  return client.get(runPath(name)).then(
    () => true,
    (error: unknown) => {
      if (error instanceof ApiRefusal) return false;
      throw error;
    },
  );
}
