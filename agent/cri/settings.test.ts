import { expect, test } from "vitest";
import type { CriClient } from "./client.ts";
import { readSettings } from "./settings.ts";

function containerdWith(shims: string[]) {
  const runtimes = Object.fromEntries(shims.map((shim) => [shim, { runtimeType: `io.containerd.${shim}` }]));
  const replies = {
    version: { runtimeName: "containerd", runtimeVersion: "1.7.24" },
    status: {
      runtimeHandlers: [],
      info: shims.length > 0 ? { config: JSON.stringify({ containerd: { defaultRuntimeName: "", runtimes } }) } : {},
    },
  };
  return { call: async (name) => replies[name] } as unknown as CriClient;
}

test.each([
  [["runc.v2"], true],
  [["runc.v2", "runsc.v1"], false],
  [["runc.v2", "kata.v2"], false],
  [[], false],
])("with the shims %j, that every task's deletion is reported is %s", async (shims, expected) => {
  expect((await readSettings(containerdWith(shims))).reportsTaskDeletions).toBe(expected);
});
