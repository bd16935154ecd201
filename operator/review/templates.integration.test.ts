import { expect, test } from "vitest";
import { profileFile, workloadFile } from "../../test/support/manifests.ts";
import { planFixture } from "./testing/plans.ts";

const { planChange } = planFixture();

test("a plan says what becomes of a template's runs, and shows a profile's time limit", async () => {
  const template = (name: string, spec = {}) => workloadFile(name, { on_demand: { warm: 2 }, ...spec });
  const { changes } = await planChange(
    { ...template("edited"), ...template("gone"), ...workloadFile("job", { restart: "never" }) },
    {
      ...template("edited", { env: { A: "b" } }),
      ...template("new"),
      "workloads/gone.yaml": null,
      ...profileFile("internal", { trust_level: "internal", max_run_seconds: 60 }),
    },
  );
  expect(Object.fromEntries(changes.map(({ name, effect }) => [name, effect]))).toEqual({
    edited: "new runs take this version; warm sandboxes are replaced",
    gone: "stops its runs",
    job: "nothing restarts",
    new: "runs on demand, and keeps 2 warm",
  });
  const given = changes.find(({ name }) => name === "new")!.fields.map(({ field }) => field);
  expect(given).toContain("spec.on_demand");
  expect(given.filter((field) => /replicas|restart/.test(field))).toEqual([]);
  expect(JSON.stringify(changes.find(({ name }) => name === "job")!.fields)).toContain("profile.max_run_seconds");
});
