import { expect, test, vi } from "vitest";
import { ConfigReader } from "./config.ts";
import { MAX_FILE_BYTES, MAX_FOLDER_BYTES, MAX_RESOURCES, MAX_TOTAL_REPLICAS, SCHEDULE_WEIGHT } from "./limits.ts";
import { memoryTree, profileYaml, readFiles, workloadYaml } from "../../../test/support/trees.ts";

const copies = (count, folder, text) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`${folder}/copy-${n}.yaml`, text]));
const sized = (...sizes) => sizes.map((replicas, n) => workloadYaml(`replicas: ${replicas}`, `w${n}`)).join("---\n");

test("past a folder's bytes its largest files are left out, and a smaller one is read wherever it sorts", async () => {
  const fitting = MAX_FOLDER_BYTES / MAX_FILE_BYTES;
  const large = "#".repeat(MAX_FILE_BYTES);
  const config = await readFiles({ ...copies(fitting + 2, "workloads", large), "workloads/z.yaml": workloadYaml() });
  expect(config.messages).toEqual([expect.stringMatching(/limit of 128 MiB.* along with 2 other files/)]);
  expect([...config.workloads.keys()]).toEqual(["api"]);
});

test("past a folder's resources the rest is left out, and is read again once there is room", async () => {
  const many = workloadYaml("", "same").concat("---\n").repeat(100);
  const last = { "workloads/last.yaml": `${workloadYaml("", "last")}#${many.replaceAll("\n", " ")}` };
  const rest = { "workloads/small.yaml": workloadYaml(), "profiles/team.yaml": profileYaml(), ...last };
  const reader = new ConfigReader();

  const over = await reader.read(memoryTree({ ...copies(MAX_RESOURCES / 100, "workloads", many), ...rest }));
  expect(over.problems.filter(({ message }) => message.includes("limit of 50000 resources"))).toHaveLength(1);
  expect([...over.workloads.keys(), ...over.profiles.keys()]).toEqual(["api", "team"]);

  const under = await reader.read(memoryTree(rest));
  expect(under.problems).toEqual([]);
  expect([...under.workloads.keys()]).toEqual(["last", "api"]);
});

test("the built-in profile does not stand in for profiles that were left out", async () => {
  const config = await readFiles({ "profiles/all.yaml": "---\n".repeat(MAX_RESOURCES + 2) + profileYaml() });
  expect(config.messages).toEqual([expect.stringMatching(/more documents than the limit/)]);
  expect(config.profiles.size).toBe(0);
});

test("replicas may add up to their limit, and past it only the largest workloads are refused", async () => {
  const full = Array.from({ length: MAX_TOTAL_REPLICAS / 10_000 - 1 }, () => 10_000);
  expect((await readFiles({ "workloads/a.yaml": sized(...full, 9_999, 1) })).messages).toEqual([]);

  const config = await readFiles({ "workloads/a.yaml": sized(...full, 9_999, 2) });
  expect([...config.workloads.values()].map(({ resource }) => resource.spec.replicas)).toEqual([9_999, 2]);
  expect(config.broken.get("w0")?.[0]?.message).toMatch(/ask for 500001 replicas, more than the limit of 500000/);
});

test("a small commit that crosses the limit on replicas, either way, affects the other files", async () => {
  const all = sized(...Array.from({ length: MAX_TOTAL_REPLICAS / 10_000 }, () => 10_000));
  const reader = new ConfigReader();
  const broken = [];
  for (const replicas of [0, 1, 2, 0]) {
    const tree = memoryTree({ "workloads/all.yaml": all, "workloads/z.yaml": workloadYaml(`replicas: ${replicas}`) });
    broken.push((await reader.read(tree)).broken.size);
  }
  expect(broken).toEqual([0, 50, 50, 0]);
});

test("a small commit that crosses the limit on bytes, either way, affects the other files", async () => {
  const tree = memoryTree({ ...copies(16, "workloads", "#"), "workloads/z.yaml": workloadYaml() });
  const all = tree.files.map((file) => (file.size === 1 ? { ...file, size: MAX_FOLDER_BYTES / 16 } : file));
  const reader = new ConfigReader();
  const problems = [];
  for (const some of [all.slice(0, -1), all, all.slice(0, -1), all.slice(1), all]) {
    problems.push((await reader.read({ ...tree, files: some })).problems.length);
  }
  expect(problems).toEqual([0, 1, 0, 0, 1]);
});

const templates = (count, spec) => Array.from({ length: count }, (_, n) => workloadYaml(spec, `t${n}`)).join("---\n");
const LARGE_PATTERN = `pattern: "a|b{1000}", default: ${"b".repeat(1000)}`;

test.each([
  ["schedules", MAX_RESOURCES / SCHEDULE_WEIGHT + 1, 'schedule: "0 3 * * *"'],
  ["large patterns", 500, `on_demand: {parameters: {A: {${LARGE_PATTERN}}}}`],
  ["large patterns that have a problem", 500, `on_demand: {parameters: {A: {${LARGE_PATTERN}b}}}`],
])("a file with too many %s is left out, and the others are read", async (_, count, spec) => {
  const config = await readFiles({ "workloads/many.yaml": templates(count, spec), "workloads/z.yaml": workloadYaml() });
  expect(config.messages).toEqual([expect.stringMatching(/limit of 50000 resources.*many.yaml is left out/)]);
  expect([...config.workloads.keys()]).toEqual(["api"]);
});

test("schedules may add up to the limit on resources", async () => {
  const count = MAX_RESOURCES / SCHEDULE_WEIGHT;
  const config = await readFiles({ "workloads/many.yaml": templates(count, 'schedule: "0 3 * * *"') });
  expect([config.messages, config.workloads.size]).toEqual([[], count]);
});

test("a file that was left out is not parsed again at the next commit", async () => {
  const many = { "workloads/many.yaml": templates(MAX_RESOURCES / SCHEDULE_WEIGHT + 1, 'schedule: "0 3 * * *"') };
  const reader = new ConfigReader();
  await reader.read(memoryTree(many));
  const next = memoryTree({ ...many, "profiles/team.yaml": profileYaml() });
  const read = vi.spyOn(next, "read");
  expect((await reader.read(next)).problems).toHaveLength(1);
  expect(read.mock.calls.flat(2).map(({ path }) => path)).toEqual(["profiles/team.yaml"]);
});
