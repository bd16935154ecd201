import { setTimeout as sleep } from "node:timers/promises";
import { ApiRefusal, Unreachable } from "./client.ts";

/** Longer than a failover, or a restart of the operator. */
const GIVE_UP_MS = 60_000;
const RETRY_MS = 250;

interface RetryOptions {
  /** Whether an operator has answered before. If none has, one that cannot be reached is reported at once. */
  wasReached?: () => boolean;
  /** When an answer last came, by `performance.now()`. The time limit counts from then. */
  lastAnswerAt?: () => number;
}

export async function retryAcrossFailover<T>(
  attempt: () => Promise<T>,
  { wasReached, lastAnswerAt }: RetryOptions = {},
): Promise<T> {
  let failedAt: number | undefined;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      const isTransient =
        error instanceof Unreachable
          ? failedAt !== undefined || error.wasCutOff || wasReached?.()
          : error instanceof ApiRefusal && error.status === 503;
      failedAt = Math.max(failedAt ?? performance.now(), lastAnswerAt?.() ?? 0);
      if (!isTransient || performance.now() - failedAt > GIVE_UP_MS) throw error;
      await sleep(RETRY_MS);
    }
  }
}
