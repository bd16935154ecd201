import { PassThrough } from "node:stream";
import { expect, test } from "vitest";
import { Terminal } from "../terminal.ts";
import { auditView, eventLine } from "./audit.ts";

test("an entry about a run shows the run's id, which is what other commands take", () => {
  const terminal = new Terminal({ stdout: new PassThrough(), stderr: new PassThrough(), env: {} });
  const entry = {
    seq: 1,
    time: "2026-03-01T09:30:00.000Z",
    kind: "run",
    action: "started",
    message: "container c",
    workload: "task",
    run: "task-1111111111",
    instance: "task-2222222222",
    node: "n1",
  } as const;
  expect(eventLine(terminal, entry)).toContain("task-1111111111 on n1");
  expect(auditView(terminal, [entry])[1]).toContain("(run task-1111111111, instance task-2222222222)");
});
