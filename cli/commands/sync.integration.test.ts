import { expect, test } from "vitest";
import { PROFILES, workloadFile } from "../../test/support/manifests.ts";
import { Operator } from "../../test/support/paddock.ts";
import { pretendNode } from "../../test/support/pretend-node.ts";

test("sync --wait says that a commit has failed, and names the workload", async () => {
  const operator = await new Operator().start();
  await pretendNode(operator, "n1", () => ({ state: "Failed", reason: "Exited", ready: false, exitCode: 1 }));
  await operator.commit({ ...PROFILES, ...workloadFile("job", { restart: "never" }) });
  expect(await operator.cli("sync", "--wait")).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/^\w+ has failed\n +job /),
  });
});
