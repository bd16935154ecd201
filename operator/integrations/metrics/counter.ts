import { Counter, type Registry } from "prom-client";
import { tally } from "../../../model/samples.ts";

/** Each series begins at 0, or `increase` would miss its first event. */
export function zeroedCounter(
  registry: Registry,
  name: string,
  help: string,
  labels: Record<string, readonly string[]> = {},
): Counter {
  const counter = new Counter({ name, help, labelNames: Object.keys(labels), registers: [registry] });
  for (const [each] of tally([], labels)) counter.inc(each, 0);
  return counter;
}
