import { chmodSync, existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import MarkdownIt from "markdown-it";
import { describe, expect, test } from "vitest";
import type { PlanReport } from "../../operator/review/report.ts";
import { encryptSecret, hasSops, makeAgeKey, setWithSops } from "../../test/support/sops.ts";
import { type Files, Repo, tempDir, writeFiles } from "../../test/support/repo.ts";
import { denyRule, profileFile, PROFILES, regoFile, workloadFile } from "../../test/support/manifests.ts";
import { run } from "../program.ts";
import { markdownView } from "../views/plan-markdown.ts";

const require = createRequire(import.meta.url);

function change(base: Files, head: Files) {
  const repo = Repo.init();
  const inConfig = (files: Files) =>
    Object.fromEntries(Object.entries(files).map(([path, text]) => [`config/${path}`, text]));
  repo.commit(inConfig({ ...PROFILES, ...base }));
  writeFiles(repo.dir, inConfig(head));
  const cache = tempDir();
  async function plan(flags: string[] = [], env = {}) {
    const result = { stdout: "", stderr: "" };
    const to = (name: keyof typeof result) => ({ write: (text: string) => (result[name] += text) });
    const io = {
      env: { PATH: process.env.PATH, XDG_CACHE_HOME: cache, ...env },
      stdout: to("stdout"),
      stderr: to("stderr"),
    };
    const status = await run(["plan", join(repo.dir, "config"), "--base", "main", ...flags], io);
    return { status, ...result };
  }
  return { dir: repo.dir, plan };
}

describe("the exit status", () => {
  const denied = workloadFile("bad", { security_profile: "missing" });
  const lift = profileFile("default", { trust_level: "internal" });

  test.each([
    [0, "a denial that the base has", denied, workloadFile("app"), []],
    [1, "a new denial", {}, denied, []],
    [1, "a problem", {}, { "workloads/x.yaml": "{{" }, []],
    [0, "a downgrade", {}, lift, ["--fail-on", "approved_by_own_change"]],
    [1, "a downgrade that --fail-on names", {}, lift, ["--fail-on", "held,isolation-downgrade"]],
    [0, "the brake", workloadFile("app"), { "workloads/app.yaml": null }, []],
    [1, "the brake with --fail-on", workloadFile("app"), { "workloads/app.yaml": null }, ["--fail-on", "held"]],
  ])("is %i for %s", async (expected, _, base, head, flags) => {
    const { status, stdout } = await change(base, head).plan(["--json", ...flags]);
    expect([status, JSON.parse(stdout).ok]).toEqual([expected, expected === 0]);
  });

  test("is 2 for a misspelt --fail-on", async () => {
    expect((await change({}, {}).plan(["--fail-on", "downgrade"])).status).toBe(2);
  });
});

test("a pull request's text stays text in every format", async () => {
  const text =
    "` ``` </code><img src=x> [a](http://e.test) @all #1 | %0A\n/merge\r\n::error::x ##[error]y \u001b[2J\u202e {0} `";
  const file = "workloads/a,b:c%\n::error::`@all`.yaml";
  const { plan } = change(workloadFile("app"), {
    ...workloadFile("app", { env: { A: text }, files: { "/etc/`@all <b>": text } }),
    [file]: workloadFile("bad")["workloads/bad.yaml"]!,
    [`${file}.yml`]: "{{",
    ...regoFile(
      `deny contains {"rule": "@all", "message": ${JSON.stringify(text)}} if input.workload.metadata.name == "bad"`,
    ),
    // A library that nothing uses gets a note.
    "policies/<b> @all [a](e.test)\n.rego": "package unused\nsame(x) := x\n",
  });
  const output = async (format: string) => (await plan(["--format", format])).stdout;

  const markdown = await output("markdown");
  const html = new MarkdownIt({ html: true, linkify: true }).render(markdown);
  expect(html).toContain("&lt;img src=x&gt;");
  expect(html.replace(/<code>.*?<\/code>|<\/?(h2|h3|ul|li|p)>/g, "").replace(/^<!-- paddock-plan -->/, "")).not.toMatch(
    /[<@#`|]|e\.test/,
  );
  expect(markdown).not.toMatch(/^\s*\/|(?!\n)\p{Cc}|\u202e/mu);

  const terminal = await output("terminal");
  expect(terminal).toContain("<img src=x>");
  expect(terminal).not.toMatch(/^\s*::|##\[|(?!\n)\p{Cc}|\u202e/mu);
  expect(JSON.parse(await output("json")).refused[0].denials[0].message).toBe(text);

  const commands = (await output("github")).trimEnd().split("\n").slice(0, -1);
  expect(commands.pop()).toMatch(/^::notice::policies\/<b>/);
  expect(
    commands.map((line) => /^::(\w+) file=config\/[^:,]+,line=\d+(?:,col=\d+)?,title=([\w ]+)::/.exec(line)?.slice(1)),
  ).toEqual([
    ["error", "Problem"],
    ["error", "Denied by policy"],
    ["notice", "Planned change"],
  ]);
  expect(commands[1]).toContain("%250A");

  // The schema is of draft 4, which only the Ajv that comes with it reads.
  const beside = createRequire(require.resolve("@microsoft/jest-sarif"));
  const ajv = new (beside("ajv"))({ schemaId: "auto", format: "full" });
  ajv.addMetaSchema(beside("ajv/lib/refs/json-schema-draft-04.json"));
  const validate = ajv.compile(JSON.parse(readFileSync(beside.resolve("./schemas/sarif-2.1.0-rtm.5.json"), "utf8")));
  const sarif = JSON.parse(await output("sarif"));
  expect([validate(sarif), validate.errors]).toEqual([true, null]);
  expect(validate({ ...sarif, runs: [{}] })).toBe(false);
  const { message, locations } = sarif.runs[0].results[1];
  expect(message.text).toContain(String.raw`\[a\](http`);
  expect(decodeURIComponent(locations[0].physicalLocation.artifactLocation.uri)).toBe(`config/${file}`);
});

test("a huge plan fits in a comment, keeps some of every section, and says that it was cut", async () => {
  const { plan } = change(workloadFile("app"), workloadFile("app", { security: { privileged: true } }));
  const report: PlanReport = JSON.parse((await plan(["--json"])).stdout);
  const many = (n: number) => Array.from({ length: n }, (_, i) => ({ ...report.changes[0]!, name: `app-${i}` }));
  expect(markdownView(report).join("\n")).not.toContain("Cut to fit");

  const some = markdownView({ ...report, changes: many(800) }).join("\n");
  expect(some).toMatch(/gains privileged[^]*`app-799`[^]*Cut to fit/);

  const alerts = Array(5000).fill({ ...report.alerts[0], message: "é😀".repeat(5000) });
  const flood = markdownView({ ...report, alerts, changes: many(5000) }).join("\n");
  expect(flood).toMatch(/^<!-- paddock-plan -->\n[^]*and \d+ more[^]*`app-0`[^]*Cut to fit/);
  for (const text of [some, flood]) expect(Buffer.byteLength(text)).toBeLessThan(65_536);
});

test("the repository supplies no compiler, cache or config file", async () => {
  const mark = join(tempDir(), "ran");
  const { dir, plan } = change({}, denyRule("app"));
  writeFiles(dir, { "bin/opa": `#!/bin/sh\ntouch ${mark}\n`, "paddock.yaml": "path: elsewhere\n" });
  chmodSync(join(dir, "bin/opa"), 0o755);

  const env = { PATH: `${dir}/bin:${process.env.PATH}`, XDG_CACHE_HOME: join(dir, "cache") };
  expect((await plan([], env)).status).toBe(0);
  const refusal = { status: 2, stderr: expect.stringContaining("inside the repository") };
  expect(await plan(["--opa", join(dir, "bin/opa")])).toMatchObject(refusal);
  expect(await plan([], { PADDOCK_CONFIG: join(dir, "paddock.yaml") })).toMatchObject(refusal);
  expect([existsSync(mark), existsSync(env.XDG_CACHE_HOME)]).toEqual([false, false]);
});

test.skipIf(!hasSops())(
  "a changed Secret rolls those who use the changed key, and shows no value or ciphertext",
  async () => {
    const key = await makeAgeKey();
    const before = encryptSecret(key, "db", { password: "old-marker", user: "admin" });
    const after = setWithSops(key, before, ["spec", "data", "password"], "new-marker");
    const user = (name: string) => workloadFile(name, { secrets: [{ name: "db", key: name, env: "VALUE" }] });
    const { plan } = change(
      { "workloads/db.yaml": before, ...user("password"), ...user("user") },
      { "workloads/db.yaml": after },
    );

    expect(JSON.parse((await plan(["--json"])).stdout).changes).toMatchObject([
      { name: "password", action: "update", restart: true, fields: [], secrets: ["db"] },
    ]);
    const ciphertexts = [...(before + after).matchAll(/data:([\w+/=]{12,})/g)].map(([, data]) => data!);
    expect(ciphertexts).not.toEqual([]);
    for (const format of ["terminal", "json", "markdown", "sarif", "github"]) {
      const { stdout } = await plan(["--format", format]);
      expect(["marker", "ENC[", ...ciphertexts].filter((text) => stdout.includes(text))).toEqual([]);
    }
  },
);
