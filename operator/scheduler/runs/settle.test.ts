import { expect, test } from "vitest";
import { instance, outcomeOf, run, version } from "../testing/scenario.ts";

test.each(["Exited", "TimedOut"] as const)(
  "the instance of a run that fails with %s is stopped with that reason",
  (reason) => {
    const trace = { commit: "commit-v1", policyDigest: "policy", decisionId: "decision" };
    const outcome = outcomeOf({
      versions: [version("v1", { on_demand: {} })],
      runs: [run("a")],
      instances: [instance("a", { run: "a", trace, report: { state: "Failed", reason } })],
    });
    expect(outcome).toEqual([`end a: ${reason}`, `stop a: ${reason}`]);
  },
);
