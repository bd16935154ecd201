import { readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { type Files, tempDir, writeFiles } from "../../test/support/repo.ts";
import { manifest, PROFILES, regoFile, workloadFile } from "../../test/support/manifests.ts";
import { Daemon, paddock, until } from "../../test/support/paddock.ts";

function folder(files: Files) {
  const dir = tempDir();
  writeFiles(dir, files);
  return dir;
}

const run = (...args: string[]) => paddock(args, { XDG_CACHE_HOME: tempDir() });

test("the policy author's page prints what it says", async () => {
  const page = readFileSync(join(import.meta.dirname, "../../docs/writing-policy.md"), "utf8");
  const dir = tempDir();
  const statuses = [];
  for (const [, text] of page.matchAll(/^```\w+\n(.*?)^```/gms)) {
    const [first, ...rest] = text.split("\n");
    if (first.startsWith("# ")) {
      writeFiles(dir, { [first.slice(2)]: text });
      continue;
    }
    const { status, stdout } = await run(...first.split(" ").slice(2), dir);
    for (const paragraph of rest.join("\n").split("\n\n")) expect(stdout).toContain(paragraph);
    statuses.push(status);
  }
  expect(statuses).toEqual([0, 0, 1, 0, 1]);
});

test("policy test shows the line that failed, and fails with no tests or a bad pattern", async () => {
  const dir = folder(regoFile("test_sum if {\n\tn := 1\n\tn == 2\n}", "own_test"));
  expect(await run("policy", "test", dir)).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("policies/own_test.rego:5 data.paddock.test_sum\n  n == 2\n"),
  });
  const none = await run("policy", "test", dir, "--run", "other", "--json");
  expect([none.status, JSON.parse(none.stdout)]).toEqual([1, { ok: false, tests: [], problems: [] }]);
  expect((await run("policy", "test", dir, "--run", "(")).status).toBe(2);
});

test("explain names the rule that fails, a broken manifest, and the likely name", async () => {
  const dir = folder({
    ...PROFILES,
    ...workloadFile("app"),
    ...workloadFile("typo", { memroy_mb: 1 }),
    ...regoFile('deny contains "x" if to_number(input.path) > 1'),
  });
  const { status, stdout } = await run("explain", "app", dir, "--json");
  expect([status, JSON.parse(stdout)]).toMatchObject([
    1,
    { verdict: "undecided", input: { path: "workloads/app.yaml" }, errors: [{ file: "policies/own.rego", line: 3 }] },
  ]);
  expect((await run("explain", "typo", dir)).stdout).toMatch(/memroy_mb[^]*typo was not judged/);
  expect((await run("explain", "apq", dir)).stderr).toContain('did you mean "app"?');
});

test("explain shows waivers and notices, and still answers with no compiler", async () => {
  const exception = (name, expires) => ({
    [`profiles/${name}.yaml`]: manifest("PolicyException", name, {
      rule: "privileged",
      workloads: ["app"],
      reason: "a test",
      expires,
    }),
  });
  const dir = folder({
    ...PROFILES,
    ...workloadFile("app", { security_profile: "default", security: { privileged: true } }),
    ...exception("old", "2020-01-01"),
    ...exception("new", "2036-01-01"),
  });
  const { status, stdout } = await run("explain", "app", dir);
  expect(status).toBe(0);
  expect(stdout).toMatch(/waived .* by new until 2036.*\n +at policies\/host_access.rego:3 \(shipped\)/);
  expect(stdout).toContain('notice: the exception "old" lapsed');
  expect((await run("check", dir)).stdout).toContain('notice: the exception "old" lapsed');
  expect((await run("explain", "app", dir, "--opa", "/nowhere/opa")).stdout).toMatch(/cannot be shown[^]*is approved/);
});

test("check notices an exception whose rule is misspelt, and no other that waives nothing", async () => {
  const exception = (name, rule) => ({
    [`profiles/${name}.yaml`]: manifest("PolicyException", name, {
      rule,
      workloads: ["app"],
      reason: "a test",
      expires: "2036-01-01",
    }),
  });
  const dir = folder({
    ...PROFILES,
    ...workloadFile("app", { security_profile: "default", security: { privileged: true } }),
    "policies/own.rego": `package paddock
import rego.v1
deny contains {"rule": "audit_1", "message": "always"} if input.workload.spec.replicas > 0
deny contains {"rule": "audit_2", "message": "never"} if input.workload.spec.replicas > 5
`,
    ...exception("typo", "priviledged"),
    ...exception("unneeded", "max_memory_mb"),
    ...exception("similar", "audit_2"),
  });
  expect(JSON.parse((await run("check", dir, "--json")).stdout).notices).toEqual([
    'the exception "typo" waives "priviledged", which denies none of its workloads; did you mean "privileged"?',
  ]);
});

test("check --watch judges again after a save by rename, a new folder and a removal", async () => {
  const dir = folder(workloadFile("app", { security_profile: undefined }));
  const watching = new Daemon(["check", dir, "--watch", "--json"]);
  const reports = (expected) =>
    until(() => expect(JSON.parse(watching.output.split("\n").at(-2))).toMatchObject(expected));
  await reports({ ok: true, workloads: [{ name: "app" }] });

  for (const replicas of [2, 3]) {
    const [text] = Object.values(workloadFile("app", { security_profile: undefined, replicas }));
    writeFiles(dir, { "workloads/.app.yaml.swp": text });
    renameSync(join(dir, "workloads/.app.yaml.swp"), join(dir, "workloads/app.yaml"));
    await reports({ workloads: [{ spec: { replicas } }] });
  }
  writeFiles(dir, { "policies/a/b/data.json": "{" });
  await reports({ problems: [{ file: "policies/a/b/data.json" }] });
  writeFiles(dir, { "policies/a/b/data.json": "{}" });
  await reports({ ok: true });

  for (const name of ["workloads", "policies"]) rmSync(join(dir, name), { recursive: true });
  await reports({ ok: false, error: expect.stringContaining("has no workloads/") });
  writeFiles(dir, workloadFile("other", { security_profile: undefined }));
  await reports({ ok: true, workloads: [{ name: "other" }] });
  await watching.kill("SIGINT");
  expect(await watching.exited).toBe(0);
});
