import { execFileSync } from "node:child_process";
import { expect, onTestFinished, test } from "vitest";
import { silentLog } from "../../model/log.ts";
import { ContainerConfig, type PodSandbox, PodSandboxConfig } from "../../proto/gen/runtime/v1/cri.ts";
import { assignment, bed, sh, TestNode, until } from "../testing/bed.ts";
import { isReady } from "./observe.ts";
import { Runtime } from "./runtime.ts";

test("the end of a container and of a sandbox is noticed on the runtime's event, without a tick", async () => {
  const agent = await new TestNode().start();
  const command = sh("until [ -e /tmp/end ]; do sleep 0.1; done");
  const report = await agent.sees(await agent.run(assignment("job", { command, restart: "never" })), "Running");
  await agent.node.close();

  // With events the ticks are an hour apart.
  const runtime = new Runtime(bed().socket, agent.name, silentLog, 3_600_000);
  onTestFinished(() => runtime.close());
  let sandboxes: PodSandbox[] = [];
  const ended: string[] = [];
  await runtime.watch({
    onContainerEnded: (instanceId) => void ended.push(instanceId),
    onSandboxes: (_, all) => void (sandboxes = all),
    availabilityChanged() {},
    onContainers() {},
  });
  expect(runtime.settings?.handlers).toEqual(expect.arrayContaining(["runc", "edera"]));
  expect(sandboxes.map(isReady)).toEqual([true]);

  await agent.exec(report, "(sleep 1; touch /tmp/end) >/dev/null 2>&1 &");
  await until(() => expect(ended).toContain(report.instanceId));
  await agent.cri.call("stopPodSandbox", { podSandboxId: report.podSandboxId });
  await until(() => expect(sandboxes.map(isReady)).toEqual([false]));
});

test("a container and a sandbox are removed though a task that CRI does not know of holds them", async () => {
  const agent = await new TestNode().start();
  await agent.sees(await agent.run(assignment("web", { command: ["sleep", "3600"] })), "Running");
  await agent.node.close();
  const [{ id: podSandboxId, metadata }] = await agent.sandboxes();
  const orphan = async (name: string) => {
    const config = ContainerConfig.create({
      metadata: { name },
      image: { image: bed().image },
      command: ["sleep", "3600"],
    });
    const sandboxConfig = PodSandboxConfig.create({ metadata });
    const { containerId } = await agent.cri.call("createContainer", { podSandboxId, config, sandboxConfig });
    const ctr = ["--address", bed().socket, "--namespace", "k8s.io"];
    execFileSync("ctr", [...ctr, "task", "start", "--detach", "--null-io", containerId]);
    return containerId;
  };
  const containerId = await orphan("first");
  await expect(agent.cri.call("removeContainer", { containerId })).rejects.toThrow("cannot delete running task");
  await until(() => agent.cri.removeContainer(containerId));
  await expect(agent.cri.call("containerStatus", { containerId })).rejects.toThrow("not found");

  await orphan("second");
  await until(() => agent.cri.destroySandbox(podSandboxId));
  expect(await agent.sandboxes()).toEqual([]);
});
