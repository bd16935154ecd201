import { readFileSync } from "node:fs";
import { join } from "node:path";
import { runInNewContext } from "node:vm";
import { expect, test } from "vitest";
import { PID_LIMIT } from "../agent/cri/hardening.ts";
import { LOG_LIMIT_BYTES } from "../agent/sandbox/storage/logs.ts";
import { workloadSchema } from "../model/resources.ts";
import { MAX_PARAMETER_BYTES, MAX_PARAMETERS, MAX_PATTERN_LENGTH } from "../model/run-fields.ts";
import * as runs from "../model/run-limits.ts";
import { MAX_CALLS, MAX_EXEC_BYTES, MAX_MESSAGE_BYTES, MAX_RUN_INPUT_BYTES } from "../model/wire.ts";
import { MAX_MATCHED_BYTES, MAX_PATTERN_SIZE } from "../operator/admission/manifests/parameters.ts";
import { CONNECTION_LIMITS as http } from "../operator/api/connections.ts";
import { CONNECTIONS_PER_TENANT, FAILED_SIGN_INS, PER_TOKEN, TIME_PER_TENANT } from "../operator/api/guard.ts";
import { MAX_INSTANCES } from "../operator/dispatch/reports.ts";
import { MAX_WEBHOOK_BYTES } from "../operator/integrations/forge/webhooks.ts";
import * as manifests from "../operator/admission/manifests/limits.ts";
import { schemaFields } from "../operator/admission/manifests/schema-fields.ts";
import { MAX_PLACED } from "../operator/scheduler/usage.ts";
import { MAX_PLACED_VOLUMES } from "../operator/scheduler/volume-counts.ts";
import { MAX_DEPTH as MAX_DATA_DEPTH } from "../operator/admission/policy/data/syntax.ts";
import { DEFAULT_LIMITS as rego } from "../operator/admission/policy/limits.ts";
import { MAX_ENTRIES } from "../operator/admission/source/entries.ts";
import { MAX_COMMITS } from "../operator/admission/source/trust/history.ts";

const read = (path: string) => readFileSync(join(import.meta.dirname, "..", path), "utf8");

/** A constant that its module keeps to itself. */
function declared(path: string, name: string): number {
  const [, arithmetic] = new RegExp(`const ${name} = ([\\d_ *]+);`).exec(read(`operator/${path}`)) ?? [];
  if (!arithmetic) throw new Error(`operator/${path} has no number named ${name}`);
  return runInNewContext(arithmetic);
}

const number = (value) => value.toLocaleString("en-US");
const bytes = (value) => (value < 2 ** 20 ? `${value / 1024} KiB` : `${value / 2 ** 20} MiB`);
const rate = ({ burst, perSecond }) => `${number(burst)} at once, then ${perSecond} a second`;
const timeRate = ({ burst, perSecond }) => `${number(burst)} ms at once, then ${perSecond} ms a second`;

test("the page on limits agrees with the constants in the code", () => {
  const rows = [...read("docs/limits.md").matchAll(/^\| (?!What |-)(.+?) +\| (.+?) +\|/gm)];
  const replicas = schemaFields(workloadSchema).find(({ path }) => path === "spec.replicas");
  expect(new Set(rows.map(([, what]) => what)).size).toBe(rows.length);
  expect(Object.fromEntries(rows.map(([, what, limit]) => [what, limit]))).toMatchObject({
    "entries in `workloads/`, `profiles/` and `policies/` together": number(MAX_ENTRIES),
    "total size of one of those folders": bytes(manifests.MAX_FOLDER_BYTES),
    "resources in one of those folders": number(manifests.MAX_RESOURCES),
    "size of a file": bytes(manifests.MAX_FILE_BYTES),
    "YAML tokens in a document": number(manifests.MAX_DOCUMENT_TOKENS),
    "nesting in a document": `${manifests.MAX_DEPTH} levels`,
    "expanded aliases in a resource": bytes(manifests.MAX_RESOURCE_EXPANSION),
    "expanded aliases in a file": bytes(manifests.MAX_FILE_EXPANSION),
    "replicas of a workload": number(replicas?.schema.maximum),
    "replicas of all workloads": number(manifests.MAX_TOTAL_REPLICAS),
    "problems reported for a document": number(manifests.MAX_PROBLEMS_PER_DOCUMENT),
    "problems reported for a file": number(manifests.MAX_PROBLEMS_PER_FILE),
    "size of an encrypted file": bytes(manifests.MAX_SOPS_FILE_BYTES),
    "Secrets in a file": number(manifests.MAX_SECRETS_PER_FILE),
    "all secret values of a workload": bytes(manifests.MAX_SECRET_BYTES),
    "commits listed": number(MAX_COMMITS),
    "signatures checked": number(declared("admission/source/trust/policy-signers.ts", "MAX_SIGNATURE_CHECKS")),
    "signed commits found": number(declared("admission/source/trust/policy-signers.ts", "MAX_APPROVALS")),

    "processor time of an evaluation": `${rego.evaluationMs / 1000} s`,
    "memory of an evaluation": `${rego.memoryMb} MiB`,
    "compile time": `${rego.compileMs / 1000} s`,
    "number of Rego and data files": number(rego.sourceFiles),
    "total size of Rego": bytes(rego.sourceBytes),
    "total size of data": bytes(rego.dataBytes),
    "nesting in data": `${MAX_DATA_DEPTH} levels`,

    "body of a request": bytes(declared("api/server.ts", "MAX_BODY_BYTES")),
    "body of `POST /plan`": bytes(declared("api/plan-routes.ts", "MAX_BODY_BYTES")),
    "body of a webhook": bytes(MAX_WEBHOOK_BYTES),
    "requests with one token": rate(PER_TOKEN),
    "operator's time for the requests of one tenant's tokens": timeRate(TIME_PER_TENANT),
    "failed sign-ins from one address": rate(FAILED_SIGN_INS),
    "API tokens": number(declared("api/access.ts", "MAX_TOKENS")),
    "writes waiting for Git": number(declared("api/writes/workload-writer.ts", "MAX_WAITING")),
    "API connections with one tenant's tokens": number(CONNECTIONS_PER_TENANT),
    "API connections": number(http.connections),
    "time for the TLS handshake, and for a request's headers": `${http.headersMs / 1000} s each`,
    "time to send a whole request": `${http.requestMs / 60_000} minutes`,
    "idle time between requests": `${http.idleMs / 1000} s`,
    "time that a reply may go unread": `${http.stalledMs / 60_000} minutes`,

    "parameters of a template": number(MAX_PARAMETERS),
    "length of a parameter's pattern": `${MAX_PATTERN_LENGTH} characters`,
    "size of a template's patterns together": number(MAX_PATTERN_SIZE),
    "names and values of a run's parameters": bytes(MAX_PARAMETER_BYTES),
    "a value that must match a pattern": bytes(MAX_MATCHED_BYTES),
    "time for matching a tenant's parameters": timeRate(runs.MATCHING_MS),
    "input that is stored with a run": bytes(MAX_RUN_INPUT_BYTES),
    "queued runs of a template": number(runs.MAX_QUEUED_PER_TEMPLATE),
    "queued runs of a tenant": number(runs.MAX_QUEUED_PER_TENANT),
    "input and parameters of a tenant's runs that have not ended": bytes(runs.MAX_OPEN_BYTES),
    "time for which an ended run is kept": `${runs.KEEP_RUNS_SECONDS / 3600} hours`,
    "ended runs that a tenant keeps": number(runs.MAX_KEPT_RUNS),
    "parameters of a tenant's ended runs": bytes(runs.MAX_KEPT_BYTES),

    "agent connections": number(declared("dispatch/port.ts", "MAX_CONNECTIONS")),
    "size of a join request": bytes(declared("dispatch/server.ts", "MAX_JOIN_BYTES")),
    "size of a message": bytes(MAX_MESSAGE_BYTES),
    "entries in a message": number(declared("dispatch/reports.ts", "MAX_ENTRIES")),
    "instances placed on a node": number(MAX_PLACED),
    "instances that a node reports": number(MAX_INSTANCES),
    "orders that a node has not read": bytes(declared("dispatch/session.ts", "MAX_UNSENT_BYTES")),
    "processes and threads in a container": number(PID_LIMIT),
    "size of a container's log file": bytes(LOG_LIMIT_BYTES),
    "connections with one node's key": number(declared("dispatch/port.ts", "MAX_CONNECTIONS_PER_KEY")),
    "labels of a node": number(declared("dispatch/reports.ts", "MAX_LABELS")),
    "runtime classes of a node": number(declared("dispatch/reports.ts", "MAX_CLASSES")),
    "named volumes placed on a node": number(MAX_PLACED_VOLUMES),
    "named volumes of a node": number(declared("dispatch/reports.ts", "MAX_VOLUMES")),

    "concurrent calls to one node": `${MAX_CALLS.logs} logs, ${MAX_CALLS.exec} exec, ${MAX_CALLS.usage} top, ${MAX_CALLS.stream} streams`,
    "size of an `exec` command": bytes(declared("api/call-routes.ts", "MAX_COMMAND_BYTES")),
    "standard output or standard error of an `exec` command": bytes(MAX_EXEC_BYTES),
  });
});
