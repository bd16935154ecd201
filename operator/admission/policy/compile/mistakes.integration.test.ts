import { describe, expect, test } from "vitest";
import { compilers, expectMarked, inputWith, loaderWith, policyOf, rego } from "../testing/fixtures.ts";

describe.each(compilers())("with opa $version", ({ opa }) => {
  test("findings of the wrong shape are refused though nothing triggers them", async () => {
    await expectMarked(
      opa,
      { path: "policies/lib.rego", text: 'package lib\nfound contains {"mesage": "x", "level": 1} # no key "mesage"' },
      rego(`never if input.workload.spec.replicas > 99
deny contains {"reason": "x"} if never # did you mean "message"
deny contains finding if {
  never
  finding := {"message": "x", "feild": "y"}
}
deny contains {"rule": "x"} if never # needs a "message"
deny contains {"rule": 7, "message": "x"} if never # rule is a string, but this is a number
warn contains ["x"] if never # this is an array
finding(text) := {"reason": text} # no key "reason"
warn contains finding("x") if never
deny contains one if some one in data.lib.found`),
    );
  });

  test.each([
    ['deny[msg] if msg := "x" # this makes an object', "own"],
    ['warn := ["x"] # warn is a set', "own"],
    ['runtime_classes := {"kata"} # this is a set, but runtime_classes is an array', "runtime_classes"],
    ['runtime_classes contains "kata" # this makes a set', "runtime_classes"],
  ])("%s", async (rule, name) => {
    await expectMarked(opa, rego(rule, name));
  });

  test("a type error that only the build finds is given without opa's layout", async () => {
    await expectMarked(
      opa,
      { path: "policies/lib.rego", text: 'package lib\nfound[{"msg": msg}] if msg := input.text' },
      rego(`deny contains one.msg if { # opa cannot compile this: undefined ref: one.msg
  all := data.lib.found with input as {"text": "x"}
  some one in all
}`),
    );
  });

  test("an empty file is refused with what to do", async () => {
    await expectMarked(opa, { path: "policies/empty.rego", text: " # the file has no Rego" });
  });

  test("a class that does not exist is found wherever it is written", async () => {
    const rules = `default runtime_classes := ["katta"] # did you mean "kata"
table := {
  "internal": ["native", "runc"], # "runc", which is not a class; the classes are edera-zone,
  "untrusted": "kata", # this is a string
}
runtime_classes := table[input.profile.spec.trust_level] if input.workload.spec.replicas == 7
else := array.concat(["kata"], more) if input.workload.spec.replicas == 8
more := ["gvsior"] # did you mean "gvisor"`;
    await expectMarked(opa, rego(rules, "runtime_classes"));
  });

  test("a value that a field can never have is refused", async () => {
    const rules = `import input.workload.spec as wanted
level := input.profile.spec.trust_level
deny contains "a" if input.profile.spec.trust_level == "untrused" # did you mean "untrusted"
deny contains "b" if "multi-tenant" != level # did you mean "multi_tenant"
deny contains "c" if wanted.restart in {"sometimes"} # use one of always, on_failure, never
deny contains "d" if "CAP_SYS_ADMIN" in wanted.security.capabilities # did you mean "SYS_ADMIN"
deny contains "e" if { some port in wanted.ports; port.protocol = "TCP" } # ports[_].protocol is never "TCP"
deny contains "f" if every port in wanted.ports { port.protocol == "sctp" } # never "sctp"
deny contains "g" if count([p | p := wanted.ports[_]; p.host == "any"]) > 0 # use one of auto
deny contains "h" if wanted.runtime_class == "firecracker" # never "firecracker"
most := {"internal": 9, "untrustd": 1} # never "untrustd"
deny contains "i" if wanted.replicas > most[level]
deny contains "j" if object.get(wanted, ["security", "priviliged"], false) # did you mean "privileged"
big(spec) if spec.memroy_mb > 1 # did you mean "memory_mb"
big(spec) if { some port in spec.ports; open(port) }
open(port) if port.protocol == "tpc" # did you mean "tcp"
deny contains "k" if big(input.workload.spec)`;
    await expectMarked(opa, rego(rules));
  });

  test("sound Rego that looks like those mistakes loads", async () => {
    const rules = `level := input.profile.spec.trust_level
settings := {"title": "x", "classes": ["kata"], "pair": [1, "text"]}
runtime_classes := settings.classes
is_high(level) if level == "high"
deny contains "a" if { level := input.workload.metadata.labels.level; level == "high"; is_high(level) }
deny contains "b" if { some level in ["low"]; level == "high" }
deny contains "c" if { [level, _] := split(input.path, "/"); level == "high" }
deny contains "d" if object.get(input.workload.metadata.labels, "tier", "none") == "gold"
deny contains "e" if object.get(input.workload.spec, "runtime_class", "none") == "other"
deny contains "f" if { some port in input.workload.spec.ports; port.host in {80, "auto"} }
limit(resource) := resource.spec.max_memory_mb
deny contains "g" if limit(input.workload) > limit(input.profile)
warn contains settings.pair[1]
warn contains {"rule": name, "message": sprintf("%s", [level])} if some name in ["x"]`;
    const policy = await policyOf(loaderWith({ opa }), rego(rules, "runtime_classes"));
    expect(await policy.evaluate([inputWith()])).toMatchObject([{ verdict: "approved", runtime_classes: ["kata"] }]);
  });
});

test("a test that can never hold is refused, in any form", async () => {
  const rules = `spec := input.workload.spec
deny contains "a" if not input.image.digest # input.image.digest == ""
deny contains "b" if { some port in spec.ports; not port.protocol } # never holds
pinned if input.image.digest # always holds
deny contains "c" if not pinned
deny contains "d" if spec.memory_mb > "2Gi" # write a plain number
deny contains "e" if spec.memory_mb > data.most_mb # "2048", which a data file gives
deny contains "f" if spec.memory_mb > data.most[input.profile.spec.trust_level] # never "untrustd" # "1Gi"
deny contains "g" if spec.image == "nginx:latest" # use "docker.io/library/nginx:latest"
deny contains "h" if startswith(spec.image, "bitnami/") # use "docker.io/bitnami/"
deny contains "i" if input.workload.metadata.labels.tier == 1 # it is text
deny contains "j" if { some value in spec.env; value > 5 } # cannot be ordered against 5
deny contains "k" if { some file in spec.files; file.mdoe == "0777" } # did you mean "mode"
deny contains "l" if spec.files[_].mode == "777" # always matches
deny contains "m" if spec.replicas > 20000 # from 0 to 10000
deny contains "n" if count(spec.ports) < 0 # of at least 0
deny contains "o" if lower(input.path) == "README" # never "README"
has(name) if name in spec.security.capabilities
deny contains "p" if has("NET_RAW")
deny contains "q" if has("SYS_ADMN") # did you mean "SYS_ADMIN"
deny contains "r" if count({"NET_ADMN"} & {c | some c in spec.security.capabilities}) > 0 # did you mean "NET_ADMIN"
deny contains "s" if "latest" in input.image.tag # not a collection
deny contains "t" if spec.replicas > input.workload.metadata.labels.most # never compared
deny contains "u" if { blocked := data.blocked; some port in spec.ports; blocked[port.container] } # never "22"`;
  const text = 'most_mb: "2048"\nmost: {internal: 1Gi, untrustd: 1}\nblocked: {22: ssh}';
  await expectMarked(compilers().at(-1).opa, rego(rules), { path: "policies/data.yaml", text });
});

describe.each(compilers())("valid Rego, with opa $version", ({ opa, version }) => {
  test("loads, with a warning where it is doubtful", async () => {
    const rules = `spec := input.workload.spec
level := input.profile.spec.trust_level
big if input.size > 5
deny contains "big" if big with input as {"size": spec.replicas}
most := {"internal": 9, "default": 5}
deny contains "a" if spec.replicas > most[level]
finding := {"message": "x", "severity": "high"} if spec.replicas > 7 else := null
deny contains finding if finding != null
default limit := 5
limit := data.limits.replicas
deny contains "b" if spec.replicas > limit
deny contains "c" if "ALL" in spec.security.capabilities
deny contains "d" if level == "trusted" # paddock:ignore another fleet has this level
# paddock:ignore
deny contains "e" if input.workload.spec.gpus > 0
deny contains "f" if { not spec.security.run_as_user; not spec.singleton; not input.workload.metadata.labels.team; spec.working_dir }
deny contains "g" if { some file in spec.files; file == "secret" }
deny contains "h" if { some file in spec.files; file.mode == "0777" }
deny contains "i" if { some port in spec.ports; data.blocked[port.container] }
deny contains found if {
  review := {"object": input.workload}
  violations := data.required.violation with input as {"review": review, "parameters": {"labels": ["team"]}}
  some found in violations
}`;
    const gatekeeper = `package required
has(label) if input.review.object.metadata.labels[label]
violation contains {"msg": sprintf("no %s", [label]), "details": {}} if {
  some label in input.parameters.labels
  not has(label)
}`;
    const policy = await policyOf(
      loaderWith({ opa }),
      rego(rules),
      { path: "policies/required.rego", text: gatekeeper },
      { path: "policies/unused.rego", text: "package lib\nkind := input.review.kind" },
      { path: "policies/data.yaml", text: "blocked: {22: ssh}" },
    );
    expect(policy.warnings.map(({ file, line }) => `${file}:${line}`)).toEqual([
      "policies/own.rego:11",
      "policies/own.rego:13",
      "policies/unused.rego:1",
    ]);
    const labels = { team: "a" };
    const inputs = [inputWith({ labels }), inputWith(), inputWith({ labels, spec: { ports: [{ container: 22 }] } })];
    const denials = (await policy.evaluate(inputs)).map((outcome) => outcome.denials.map(({ message }) => message));
    expect(denials).toEqual([[], ["no team"], ["i"]]);
  });

  test("is refused where this compiler would get it wrong", async () => {
    const rules = `rules.caps[level] contains "SYS_ADMIN" if some level in ["untrusted"]
rules.other.internal.x := true
deny contains "a" if { kind := input.workload.metadata.labels.kind; rules[kind][input.profile.spec.trust_level]["SYS_ADMIN"] } # paddock:ignore
few if count(input.workload.spec.ports) == 1
deny contains "b" if { n := input.workload.spec.replicas; few with count as n }
deny contains "c" if { one("x") == [1] with one as [1 | true] }
one(_) := [2]`;
    const loaded = await loaderWith({ opa }).load([rego(rules)]);
    const [outcome] = (await loaded.policy?.evaluate([inputWith({ labels: { kind: "caps" } })])) ?? [];
    const refusals = [4, 6, 7].map((line) => ({ line, message: expect.stringContaining("install a current opa") }));
    expect(loaded.problems ?? outcome.denials).toMatchObject(
      version === "0.70" ? refusals : [{ message: "a" }, { message: "b" }, { message: "c" }],
    );
  });
});

test.each(compilers().slice(0, 1))(
  "syntax that is too new for the compiler names the way to a current one",
  async ({ opa }) => {
    const [template, keyword] = ['warn contains $"in {input.path}"', 'deny contains "x" if data.table.default'];
    for (const rule of [template, keyword]) await expectMarked(opa, rego(`${rule} # install a current opa`));
  },
);

test.each(compilers().slice(1))("a field in a template string is no test of it", async ({ opa }) => {
  const policy = await policyOf(loaderWith({ opa }), rego('warn contains $"in {input.path}"'));
  expect(policy.warnings).toEqual([]);
});

test.each(compilers())("what opa $version compiles to invalid Wasm is refused, with its place", async ({ opa }) => {
  const library = { path: "policies/lib.rego", text: "package lib\nsame(x) := x\nmost := 1" };
  await expectMarked(opa, rego('deny contains "x" if data.lib[_] == 2 # here lib.same'), library);
});

test.each([
  ["```rego # Markdown code fence"],
  ['deny contains "é" if\u00a0true # non-breaking'],
  ["deny contains “x” # smart quotes"],
])("pasted text is named as such: %s", async (line) => {
  await expectMarked(undefined, rego(line));
});

test("the classes are those that the loader is given", async () => {
  const own = rego('runtime_classes := ["firecracker"]', "runtime_classes");
  const loader = loaderWith({ classes: ["firecracker"] });
  expect(await (await policyOf(loader, own)).evaluate([inputWith()])).toMatchObject([{ verdict: "approved" }]);
  expect(await (await policyOf(loader)).evaluate([inputWith()])).toMatchObject([{ verdict: "undecided" }]);
});

test("rules that refer to each other without end, or in very many ways, do not hang the checks", async () => {
  const doubling = Array.from({ length: 40 }, (_, n) => `r${n} := r${n + 1}\nr${n} := r${n + 1} if true`).join("\n");
  const loaded = await loaderWith().load([rego(`${doubling}\nr40 := r0\ndeny contains r0`)]);
  expect(loaded.problems[0].message).toContain("recursive");
});
