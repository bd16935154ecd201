import { isRecord } from "../../../model/fields.ts";
import { NAME } from "../../../model/names.ts";
import { API_VERSION, type Kind, KINDS, type Resource } from "../../../model/resources.ts";
import { isTemplate } from "../../../model/run-fields.ts";
import { closest, fold } from "../../../model/spelling.ts";
import { type FieldProblem, explainIssues } from "./explain.ts";
import { SCHEDULE_WEIGHT, WEIGHT_PER_PATTERN_MS } from "./limits.ts";
import { declarationCost, declarationProblems } from "./parameters.ts";
import { type SchemaField, schemaFields } from "./schema-fields.ts";
import { overEncrypted } from "./sealed.ts";
import { UNREADABLE } from "./values.ts";

export interface ResourceId {
  kind: Kind;
  name: string;
}

export interface ReadResource {
  resource?: Resource;
  complaints: FieldProblem[];
  /** How many resources it counts as, if more than one. */
  weight?: number;
}

const KIND_NAMES = Object.keys(KINDS) as Kind[];
const KIND_BY_FOLD = new Map(KIND_NAMES.map((kind) => [fold(kind), kind]));
const FIELDS = new Map<Kind, SchemaField[]>();
const KUBERNETES_API = /^(?:v1|(?:apps|batch|policy|autoscaling|[\w-]+(?:\.[\w-]+)+)\/v\d\w*)$/;

/** Checks the value of one document that was found in `folder`. */
export function readResource(value: unknown, folder: string): ReadResource {
  const refuse = (path: string[], message: string): { complaints: FieldProblem[] } => ({
    complaints: [{ path, message }],
  });
  if (value === UNREADABLE) return { complaints: [] };
  const expected = kindsIn(folder);
  const start = `apiVersion: ${API_VERSION} and kind: ${expected.join(" or ")}`;
  if (!isRecord(value) || !["apiVersion", "kind", "metadata", "spec"].some((key) => Object.hasOwn(value, key))) {
    const isCompose = isRecord(value) && isRecord(value.services);
    const advice = isCompose
      ? "convert a Compose file with `paddock import FILE --out DIR`"
      : `one starts with ${start}`;
    return refuse([], `this document is not a Paddock manifest; ${advice}`);
  }
  const hidden = overEncrypted(value);
  if (hidden) return { complaints: [hidden] };
  const stated = statedKind(value);
  if (stated === undefined && typeof value.apiVersion === "string" && KUBERNETES_API.test(value.apiVersion)) {
    return refuse(
      ["apiVersion"],
      `this is a Kubernetes manifest, which Paddock does not run; convert it with \`paddock import FILE --out DIR\``,
    );
  }
  if (stated !== undefined && KINDS[stated].folder !== folder) {
    return refuse(["kind"], `a ${stated} counts only under ${KINDS[stated].folder}/; move it there`);
  }
  const kind = likelyKind(value, folder);
  if (kind === undefined) return refuse(["kind"], `kind: unknown here; ${folder}/ holds ${expected.join(" and ")}`);
  if (kind !== "Secret" && Object.hasOwn(value, "sops")) {
    return refuse(["sops"], `only Secrets are decrypted; move this ${kind} to a file that sops does not touch`);
  }
  const result = KINDS[kind].schema.safeParse(value);
  if (!result.success) return { complaints: explainIssues(result.error.issues, value, fieldsOf(kind)) };
  const resource = result.data;
  if (resource.kind !== "Workload" || !isTemplate(resource.spec)) return { resource, complaints: [] };
  const { spec } = resource;
  const complaints = declarationProblems(spec);
  const weight = (spec.schedule ? SCHEDULE_WEIGHT : 1) + Math.floor(declarationCost(spec) * WEIGHT_PER_PATTERN_MS);
  return { ...(complaints.length === 0 && { resource }), complaints, ...(weight > 1 && { weight }) };
}

/** Worked out at the first problem, since it is a large part of a short run. */
function fieldsOf(kind: Kind): SchemaField[] {
  const fields = FIELDS.get(kind) ?? schemaFields(KINDS[kind].schema);
  FIELDS.set(kind, fields);
  return fields;
}

/** Which resource a document with problems was meant to be, where that can be told. */
export function identify(value: unknown, folder: string): ResourceId | undefined {
  if (!isRecord(value) || !isRecord(value.metadata) || typeof value.metadata.name !== "string") return undefined;
  const kind = likelyKind(value, folder);
  const name = value.metadata.name.trim();
  return kind !== undefined && KINDS[kind].folder === folder && NAME.test(name) ? { kind, name } : undefined;
}

function kindsIn(folder: string): Kind[] {
  return KIND_NAMES.filter((kind) => KINDS[kind].folder === folder);
}

function statedKind({ kind }: Record<string, unknown>): Kind | undefined {
  return typeof kind === "string" ? KIND_BY_FOLD.get(fold(kind)) : undefined;
}

/** A missing or misspelt kind is still a problem. Guessing it lets the document's other problems be found too. */
function likelyKind(value: Record<string, unknown>, folder: string): Kind | undefined {
  if (typeof value.kind !== "string") return looksSecret(value) ? "Secret" : kindsIn(folder)[0];
  return statedKind(value) ?? (closest(value.kind, kindsIn(folder)) as Kind | undefined);
}

function looksSecret({ sops, spec }: Record<string, unknown>): boolean {
  return sops !== undefined || (isRecord(spec) && spec.data !== undefined);
}
