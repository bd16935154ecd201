import { expect, test } from "vitest";
import { top } from "./top.ts";

test("top gives no CPU figure for a sandbox that runs outside its cgroup", async () => {
  const classes = [
    { name: "gvisor", unenforced: [{ limit: "cpu_millicores", message: "" }] },
    { name: "native", unenforced: [] },
  ];
  const instance = (id) => ({ id, workload: "web", node: "n1", runtime_class: id, report: { state: "Running" } });
  const deps: any = {
    fleet: {
      instances: new Map(classes.map(({ name }) => [name, instance(name)])),
      nodes: new Map([["n1", { info: { classes } }]]),
      workloads: new Map(),
    },
    dispatch: {
      async *call() {
        const usages = classes.map(({ name }) => ({ instanceId: name, cpuMillicores: 110, memoryBytes: 2 ** 20 }));
        yield { $case: "usages", value: { usages } };
      },
    },
  };
  const { instances } = await top(deps, {});
  expect(instances.map((each) => [each.instance, each.cpu_millicores.used, each.memory_mb.used])).toEqual([
    ["gvisor", null, 1],
    ["native", 110, 1],
  ]);
});
