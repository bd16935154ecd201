// Matches runs' parameters against their templates. That blocks the event loop, so each tenant has a share of the time.
import { RateLimit } from "../../../lib/rate-limit.ts";
import { MATCHING_MS } from "../../../model/run-limits.ts";
import { matchingCost, type ResolvedParameters, resolveParameters } from "../../admission/manifests/parameters.ts";
import type { RunsView } from "../../scheduler/view.ts";

export class ParameterChecks {
  /** By a run's parameters. The first run in a queue is asked about at every pass. */
  readonly #known = new WeakMap<object, { spec: object; resolved: ResolvedParameters }>();
  readonly #time = new RateLimit(MATCHING_MS, () => this.#now);
  #now = 0;

  readonly resolve: RunsView["parametersOf"] = ({ tenant, parameters }, { workload: { spec } }, now) => {
    const known = this.#known.get(parameters);
    if (known?.spec === spec) return known.resolved;
    this.#now = now;
    const cost = matchingCost(spec, parameters);
    const waitSeconds = cost > 0 ? this.#time.take(tenant, cost) : 0;
    if (waitSeconds > 0) return { retryAt: now + waitSeconds * 1000 };
    const resolved = resolveParameters(spec, parameters);
    this.#known.set(parameters, { spec, resolved });
    return resolved;
  };
}
