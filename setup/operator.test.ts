import { X509Certificate } from "node:crypto";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { type Files, tempDir, writeFiles } from "../test/support/repo.ts";
import { isCurrent, makeAuthority, makeServer } from "./certificates.ts";
import { type OperatorOptions, planOperator } from "./operator.ts";
import { apply, changesOf, fakeArchive, fakeHost } from "./testing/fake-host.ts";
import { planUndo } from "./undo.ts";

const FIRST = { repo: "git@git.example.com:ops/fleet.git", hosts: ["ops.example.com", "10.0.0.1"] };

function machine(files: Files = {}) {
  const [fake, archive] = [fakeHost(files), fakeArchive()];
  const base = { credentials: {}, contextsFile: "/root/contexts.json", timeoutMs: 1 };
  const both = (options: Partial<OperatorOptions> = {}) =>
    planOperator(fake.host, archive, { ...base, ...options }, async () => true);
  return { ...fake, both, plan: async (options?: Partial<OperatorOptions>) => (await both(options)).plan };
}

function filesOf(files: Files) {
  const dir = tempDir();
  writeFiles(dir, files);
  return (name: string) => join(dir, name);
}

test("the operator gets TLS, its credentials and its ports, and a second run changes nothing", async () => {
  const { both, plan, read, mode, state } = machine({ "etc/ufw/ufw.conf": "ENABLED=yes\n" });
  const first = await both({ ...FIRST, credentials: { "git-ssh-key": filesOf({ key: "KEY" })("key") } });
  expect(await apply(first.plan)).toContain("install the packages git, passwd, ca-certificates, openssh-client");
  expect(first.access).toMatchObject({ api: "https://ops.example.com:9080", agents: "ops.example.com:9000" });
  expect(parse(read("etc/paddock/operator.yaml"))).toMatchObject({ "git-ssh-key": "/etc/paddock/git-key" });
  expect(["git-key", "api.key", "api-ca.key"].map((name) => mode(`etc/paddock/${name}`))).toEqual([
    0o600, 0o600, 0o600,
  ]);
  expect(state.ran.filter((line) => line.startsWith("ufw allow"))).toHaveLength(2);
  const certificate = new X509Certificate(read("etc/paddock/api.pem"));
  expect(certificate.subjectAltName).toBe(
    "DNS:ops.example.com, IP Address:10.0.0.1, DNS:localhost, IP Address:127.0.0.1",
  );
  expect(changesOf(await plan())).toEqual([]);
});

test("a new name gets a new certificate from the same CA", async () => {
  const { plan } = machine();
  await apply(await plan(FIRST));
  expect(changesOf(await plan({ hosts: ["new.example.com"] }))).toEqual([
    "update /etc/paddock/api.key",
    "update /etc/paddock/api.pem",
    "restart paddock-operator.service",
  ]);
});

test("a certificate is renewed in its last year", async () => {
  const authority = await makeAuthority("ops");
  const server = await makeServer(authority, ["ops"]);
  const isCurrentAfter = (days: number) => isCurrent(server, authority, ["ops"], Date.now() + days * 86_400_000);
  expect([isCurrentAfter(400), isCurrentAfter(500)]).toEqual([true, false]);
});

test("the administrator's certificate is used only with its key, and stays in use", async () => {
  const { plan, read, host } = machine();
  const authority = await makeAuthority("theirs");
  const { key, certificate } = await makeServer(authority, ["ops.example.com"]);
  const path = filesOf({ key, certificate, other: authority.key });
  const given = (name: string) => ({ ...FIRST, tls: { key: path(name), certificate: path("certificate") } });
  await expect(plan(given("other"))).rejects.toThrow("are not a certificate and its key");
  await apply(await plan(given("key")));
  expect([read("etc/paddock/api.pem"), host.has("/etc/paddock/api-ca.key")]).toEqual([certificate, false]);
  expect(changesOf(await plan())).toEqual([]);
});

test("--undo keeps the store, and a rule of ufw that was there before", async () => {
  const { host, plan, list, put, state } = machine({ "etc/ufw/ufw.conf": "ENABLED=yes\n" });
  await host.run("ufw", "allow", "9080/tcp");
  await apply(await plan(FIRST));
  put({ "var/lib/paddock/store": "" });
  await apply(await planUndo(host, "operator"));
  expect(list().filter((path) => path.includes("paddock"))).toEqual(["var/lib/paddock", "var/lib/paddock/store"]);
  expect(state.ran.filter((line) => line.startsWith("ufw delete"))).toEqual(["ufw delete allow 9000/tcp"]);
  expect(changesOf(await planUndo(host, "operator"))).toEqual([]);
});

test.each([
  [{}, "give --repo"],
  [{ repo: "/root/fleet" }, "hides /root/fleet"],
  [{ ...FIRST, listen: "0.0.0.0:0" }, "a fixed port"],
])("%j is refused", (options, message) => expect(machine().plan(options)).rejects.toThrow(message));
