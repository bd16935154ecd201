// How much of a tenant's runs the operator holds. Each limit is per tenant, so that none can use up another's.

export const MAX_QUEUED_PER_TEMPLATE = 1000;
export const MAX_QUEUED_PER_TENANT = 5000;
/** Of the input and the parameters of the runs that have not ended. */
export const MAX_OPEN_BYTES = 64 * 2 ** 20;

/** The milliseconds that matching parameters against patterns may take, by an upper estimate. */
export const MATCHING_MS = { burst: 250, perSecond: 100 };

/** A run that has ended is kept with its idempotency key until it passes one of these three. */
export const KEEP_RUNS_SECONDS = 24 * 3600;
export const MAX_KEPT_RUNS = 5000;
/** Of their parameters. */
export const MAX_KEPT_BYTES = 16 * 2 ** 20;
