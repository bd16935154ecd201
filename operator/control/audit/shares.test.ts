import { expect, test } from "vitest";
import { excessOf, groupOf } from "./shares.ts";

const events = (tenant: string, workload: string) => groupOf({ kind: "run", tenant, workload } as any);

test("a tenant with many workloads does not push another's events out of a full log", () => {
  const counts = new Map(Array.from({ length: 200 }, (_, n) => [events("shop", `w${n}`), 50]));
  const excess = excessOf(counts.set(events("blog", "web"), 60), 100);
  expect(excess.get(events("blog", "web"))).toBe(10);
  expect([...excess.values()].reduce((sum, each) => sum + each)).toBe(200 * 50 + 60 - 100);
});
