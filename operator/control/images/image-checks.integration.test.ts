import { type IncomingMessage, request, type ServerResponse } from "node:http";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { silentLog as log } from "../../../model/log.ts";
import { digestOf, TestControlPlane } from "../../../test/support/control-plane.ts";
import { hasCosign, serve, startRegistry, type TestRegistry } from "../../../test/support/image-registry.ts";
import { profileFile, PROFILES, workloadFile } from "../../../test/support/manifests.ts";
import { tempDir } from "../../../test/support/repo.ts";
import { encryptSecret, hasSops, makeAgeKey } from "../../../test/support/sops.ts";
import { retry } from "../admin.ts";
import { ImageChecks } from "./image-checks.ts";

let registry: TestRegistry;
beforeAll(async () => void (registry = await startRegistry()), 60_000);
afterAll(() => registry.close());

/** The workloads reach the registry through a front, which a test can make fail. */
async function start({ allowed = true, mirrors = [] as string[] } = {}) {
  const front = { asked: 0, intercept: (() => false) as (asking: IncomingMessage, reply: ServerResponse) => unknown };
  const host = await serve((asking, reply) => {
    front.asked++;
    if (front.intercept(asking, reply)) return;
    const { method, headers } = asking;
    const back = request(`http://${registry.host}${asking.url}`, { method, headers }, (answer) =>
      answer.pipe(reply.writeHead(answer.statusCode!, answer.headers)),
    );
    back.on("error", () => reply.destroy()).end();
  });
  const plane = await TestControlPlane.start();
  const ageKey = await makeAgeKey();
  plane.ageKeyFile = ageKey.writeTo(join(tempDir(), "age.key"));
  let checks: ImageChecks | undefined;
  const restart = async () => {
    checks?.close();
    await plane.restart();
    const registries = { privateOrigins: allowed ? [`http://${host}`] : [], mirrored: [] };
    const { fleet, loop, vault } = plane;
    const emit = (event: (typeof plane.events)[0]) => void plane.events.push(event);
    checks = new ImageChecks({ fleet, loop, vault, registries, trustedRoot: undefined, emit, log });
    for (const node of plane.nodes) await plane.connect(node);
  };
  await restart();
  onTestFinished(() => checks?.close());
  const node = await plane.addNode("a", { mirrors: { registries: mirrors.length > 0 ? [host] : [] } });
  await plane.commit(PROFILES);
  const app = (image: string, spec = {}) => workloadFile("app", { image: `${host}/${image}`, ...spec });
  const expectStatus = (status: object) =>
    expect.poll(() => plane.settle().then(() => plane.status("app")), { timeout: 30_000 }).toMatchObject(status);
  return { plane, node, front, host, app, expectStatus, restart, ageKey };
}

const profile = (spec: object) => profileFile("internal", { trust_level: "internal", ...spec });
const signers = (...keys: string[]) => profile({ signed_by: keys.map((key) => ({ key })) });
const down = (_: IncomingMessage, reply: ServerResponse) => reply.writeHead(503).end();

describe("resolving tags", () => {
  test("the operator's digest counts and a node's does not, until retry --pull asks again", async () => {
    const { plane, node, app, expectStatus } = await start();
    const first = await registry.push("plain", "1", "first");
    node.fate = ({ imageDigest }) => (imageDigest === first ? { state: "Failed", reason: "Exited" } : undefined);
    await plane.commit(app("plain:1", { restart: "never" }));
    await expectStatus({ state: "Failed", image_digest: first });
    const second = await registry.push("plain", "1", "second");
    await retry(plane, plane.fleet.workloads.get("app")!, { pull: true });
    await expectStatus({ state: "Running", image_digest: second });
  });

  test.each([
    ["fails", down],
    ["is silent", () => true],
  ])("a node resolves the tag if the registry %s", async (_, intercept) => {
    const { plane, front, app, expectStatus } = await start();
    front.intercept = intercept;
    await plane.commit(app("plain:1"));
    await expectStatus({ state: "Running", image_digest: digestOf("image") });
  });

  test.each([{ allowed: false }, { mirrors: ["it"] }])("with %j the registry is not asked", async (options) => {
    const { plane, front, app, expectStatus } = await start(options);
    await plane.commit(app("plain:1"));
    await expectStatus({ state: "Running", image_digest: digestOf("image") });
    expect(front.asked).toBe(0);
  });

  test("the registry is asked once a node without the mirror has joined", async () => {
    const { plane, front, app, expectStatus } = await start({ mirrors: ["it"] });
    await plane.commit(app("plain:1"));
    await expectStatus({ state: "Running" });
    await plane.addNode("b", { mirrors: { registries: [] } });
    await plane.commit(app("plain:1", { env: { CHANGED: "yes" } }));
    await expect.poll(() => front.asked, { timeout: 30_000 }).toBeGreaterThan(0);
  });

  test.skipIf(!hasSops())("a registry in allowed_images is asked with the workload's own credentials", async () => {
    const { plane, front, host, app, expectStatus, ageKey } = await start({ allowed: false });
    const digest = await registry.push("private", "1", "private");
    front.intercept = ({ headers }, reply) =>
      headers.authorization !== `Basic ${btoa("me:right")}` &&
      reply.writeHead(401, { "www-authenticate": 'Basic realm="test"' }).end();
    await plane.commit({
      ...profile({ allowed_images: [host] }),
      "workloads/login.yaml": encryptSecret(ageKey, "login", { username: "me", password: "right" }),
      ...app("private:1", { image_pull_secret: "login" }),
      ...workloadFile("other", { image: `${host}/private:1` }),
    });
    await expectStatus({ image_digest: digest });
    await expect.poll(() => plane.status("other")!.image_digest, { timeout: 30_000 }).toBe(digestOf("image"));
  });
});

describe.skipIf(!hasCosign())("signed_by", { timeout: 120_000 }, () => {
  let [a, b, byA, byBoth] = ["", "", "", ""];
  beforeAll(async () => {
    [a, b] = await Promise.all([registry.makeKey("a"), registry.makeKey("b")]);
    [byA, byBoth] = [await registry.push("shop", "a", "a"), await registry.push("shop", "both", "both")];
    await Promise.all([registry.sign("a", `shop@${byA}`), registry.sign("a", `shop@${byBoth}`)]);
    await registry.sign("b", `shop@${byBoth}`, "simple-signing");
  }, 120_000);

  test("an unsigned image reaches no node, the old version serves, and the new one starts once it is signed", async () => {
    const { plane, node, app, expectStatus } = await start();
    await plane.commit({ ...signers(a), ...app("shop:a") });
    await expectStatus({ reason: "Started", image_digest: byA, image_signer: expect.stringMatching(/^key sha256:/) });
    const signer = plane.status("app")!.instances[0]!.image_signer;
    expect(plane.events).toContainEqual(expect.objectContaining({ kind: "image", image_digest: byA, signer }));

    const late = await registry.push("shop", "late", "late");
    for (const image of [`shop@${late}`, "shop:late"]) {
      await plane.commit(app(image));
      await expectStatus({ state: "Running", reason: "ImageNotSigned", message: expect.stringContaining(late) });
      expect([...node.assignments.values()].map(({ imageDigest }) => imageDigest)).toEqual([byA]);
    }
    await registry.sign("a", `shop@${late}`);
    await expectStatus({ reason: "Started", image_digest: late });
  });

  test("the image of an init step needs a signature too", async () => {
    const { plane, node, host, app, expectStatus } = await start();
    const unsigned = await registry.push("shop", "unsigned", "unsigned");
    const init = (tag: string) => ({ init: [{ command: ["x"] }, { image: `${host}/shop:${tag}`, command: ["x"] }] });
    await plane.commit({ ...signers(a), ...app("shop:a", init("unsigned")) });
    await expectStatus({ reason: "ImageNotSigned", message: expect.stringContaining(unsigned) });
    expect(node.assignments.size).toBe(0);
    await plane.commit(app("shop:a", init("both")));
    await expectStatus({ reason: "Started" });
    expect([...node.assignments.values()]).toMatchObject([{ imageDigest: byA, initDigests: ["", byBoth] }]);
  });

  test("a removed key stops what only it signed, and restarts nothing that another key signed", async () => {
    const { plane, node, host, app, expectStatus } = await start();
    await plane.commit({ ...signers(a), ...app("shop:both"), ...workloadFile("old", { image: `${host}/shop:a` }) });
    await expect.poll(() => plane.settle().then(() => plane.running().length), { timeout: 30_000 }).toBe(2);
    const before = plane.status("app")!.image_signer;
    await plane.commit(signers(b));
    await expectStatus({ warnings: [], image_signer: expect.not.stringContaining(before!) });
    await expect
      .poll(() => plane.settle().then(() => node.stopped), { timeout: 30_000 })
      .toEqual([expect.stringMatching(/^old-/)]);
    expect(plane.status("old")).toMatchObject({ reason: "ImageNotSigned", running: 0 });
    expect(node.started).toHaveLength(2);
  });

  test("a registry that is down stops nothing, and starts only what was verified", async () => {
    const { plane, node, front, app, expectStatus, restart } = await start();
    await plane.commit({ ...signers(a), ...app("shop:a") });
    await expectStatus({ reason: "Started" });
    front.intercept = down;
    await restart();
    await plane.commit(app("shop:a", { replicas: 2 }));
    await expectStatus({ running: 2 });

    await plane.commit({ ...signers(b), ...app("shop:a", { replicas: 3 }) });
    await expectStatus({ reason: "SignatureUnknown", running: 2, warnings: [{ rule: "signed_by" }] });
    expect(node.stopped).toEqual([]);
    front.intercept = () => false;
    await expectStatus({ reason: "ImageNotSigned", running: 0 });
    await plane.commit(signers(b, a));
    await expectStatus({ reason: "Started", running: 3 });
  });

  test("a node cannot stand in for a registry that the operator may not ask", async () => {
    const { plane, node, front, app, expectStatus } = await start({ allowed: false });
    await plane.commit({ ...signers(a), ...app("shop:a") });
    await expectStatus({ reason: "SignatureUnknown", message: expect.stringContaining("--private-registry") });
    expect([front.asked, node.assignments.size]).toEqual([0, 0]);
  });
});
