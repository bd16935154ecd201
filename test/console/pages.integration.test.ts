import { expect, test, vi } from "vitest";
import { manifest, PROFILES, regoFile, workloadFile } from "../support/manifests.ts";
import { Operator } from "../support/paddock.ts";
import { expectText, openConsole } from "./testing/browser.ts";
import { assessment, simulatedNode } from "./testing/nodes.ts";

vi.setConfig({ testTimeout: 240_000 });

const markup = (word: string) => `<img src=x onerror=alert(1)><b>${word}</b>`;

test("markup in commits, manifests, policies and nodes' reports stays text", async () => {
  const operator = await new Operator().start();
  const node = await simulatedNode(operator, "n1", ["native"], () => ({
    isolation: assessment({ user: markup("finding") }),
    refusals: { entries: [{ target: "<b>refused</b>", reason: "NotListed", count: 7, lastAt: "" }], others: 0 },
  }));
  const exception = { rule: "privileged", workloads: ["web"], reason: markup("reason"), expires: "2099-01-01" };
  await operator.commit(
    {
      ...PROFILES,
      ...workloadFile("web", { env: { NOTE: markup("env") } }),
      ...regoFile(
        `warn contains {"rule": "note", "message": input.workload.spec.env.NOTE} if true # ${markup("rego")} \u202Ereversed`,
      ),
      "profiles/exception.yaml": manifest("PolicyException", "leave", exception),
      "workloads/<b>file.yaml": "kind: Nonsense\n",
      "workloads/a\u202Eb.yaml": "kind: Nonsense\n",
    },
    markup("subject"),
  );
  await operator.workload("web");
  node.report("web", { ready: false, reason: "NotReady", message: markup("report") });

  const page = await openConsole(operator, operator.token);
  const main = page.locator("main");
  for (const [place, words] of Object.entries({
    "": ["subject", "report"],
    workloads: ["report"],
    "workloads/web": ["subject", "env", "report", "finding"],
    history: ["subject"],
    policy: ["reason", "env", "rego"],
  })) {
    await page.goto(`${operator.api}/console/#/${place}`);
    if (place === "policy") await page.locator("summary", { hasText: "own.rego" }).click();
    if (place === "workloads/web") await expectText(main, "<b>refused</b>", "network.egress does not allow it");
    if (place === "history") await expectText(main, "workloads/<b>file.yaml", String.raw`a\u{202e}b.yaml`);
    await expectText(main, ...words.map(markup));
    expect(await main.locator("img, b").count()).toBe(0);
    expect(await main.innerText()).not.toContain("\u202E");
  }

  await expectText(main, String.raw`\u{202e}reversed`);

  // Should a later change forget, the browser itself refuses.
  await expect(page.evaluate(`document.body.innerHTML = "<b>bold</b>"`)).rejects.toThrow(/TrustedHTML/);
  await expect.poll(() => page.faults.splice(0), { timeout: 45_000 }).toEqual([expect.stringContaining("TrustedHTML")]);
});

test("a workload has its own kernel only while the evidence says so", async () => {
  const operator = await new Operator().start();
  const node = await simulatedNode(operator, "n1", ["kata"], ({ workload }) =>
    workload === "unproved" ? { kernel: undefined, isolation: undefined } : undefined,
  );
  await operator.commit({
    ...PROFILES,
    ...workloadFile("proved"),
    ...workloadFile("turned"),
    ...workloadFile("unproved"),
  });
  const page = await openConsole(operator, operator.token, "workloads");
  const row = (name: string) => page.getByRole("row").filter({ has: page.getByRole("link", { name, exact: true }) });
  await expectText(row("proved"), "kata Own kernel 95");
  await expectText(row("turned"), "kata Own kernel 95");
  await expectText(row("unproved"), "kata Unconfirmed unknown");

  node.report("turned", { isolation: assessment({ kernel: "it shares the node's kernel" }) });
  await expectText(row("turned"), "kata Shared kernel 60");
  await operator.shows("/overview", { attention: { workloads: [{ id: "turned" }] } });
  await page.getByLabel("Isolation").selectOption("own");
  await expectText(page.locator("tbody"), /^ ?proved \S+ Running 1\/1 kata Own kernel 95 ?$/);

  await node.close();
  await expectText(page.locator("main"), "No workload matches");
  await page.goto(`${operator.api}/console/#/workloads/proved`);
  await expectText(page.locator("main"), "Kernel Unconfirmed", "It is silent");
  expect(await page.locator("main").innerText()).not.toContain("Own kernel");
});

test("the keyboard alone pages, searches, filters and opens a workload", async () => {
  const operator = await new Operator().start();
  const names = Array.from({ length: 60 }, (_, n) => `app-${String(n).padStart(2, "0")}`);
  const files = names.map((name) => workloadFile(name, name === "app-57" ? { security_profile: "missing" } : {}));
  await operator.commit(Object.assign({ ...PROFILES }, ...files));
  const page = await openConsole(operator, operator.token, "workloads");
  const main = page.locator("main");
  async function tabTo(name: string, key = "Tab") {
    for (let n = 0; n < 20; n++) {
      await page.keyboard.press(key);
      if ((await page.evaluate("document.activeElement.ariaLabel ?? document.activeElement.textContent")) === name)
        return;
    }
    throw new Error(`the keyboard does not reach ${name}`);
  }

  await expectText(main, "60 found", "app-49");
  expect(await page.locator("tbody tr").count()).toBe(50);
  await tabTo("Next page", "Shift+Tab");
  await page.keyboard.press("Enter");
  await expectText(page.locator("tbody"), /^ ?app-50 .*app-59/);

  await page.keyboard.type("/app-5");
  await expectText(main, "10 found");
  await tabTo("State");
  await page.keyboard.type("Denied");
  await expectText(main, /\b1 found/);
  await tabTo("app-57");
  await page.keyboard.press("Enter");
  await expectText(main, 'no SecurityProfile named "missing"');
  await page.goBack();
  await expectText(main, /\b1 found/);
  expect(await page.getByRole("searchbox").inputValue()).toBe("app-5");
});
