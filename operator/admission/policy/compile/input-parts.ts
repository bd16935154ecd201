// Steps from one part of `input` to another, by its schema.
import { choicesOf } from "./domain.ts";
import type { InputValue, Schema } from "./schema.ts";
import type { PossibleValue } from "./scope.ts";

const INDEX: Schema = { type: "integer", minimum: 0 };

/** The field, item or value of a map that lies under `key`; with no key, under any. */
export function partOf(parent: InputValue, key?: string | number): InputValue | undefined {
  const schema = collectionOf(parent);
  if (!schema) return undefined;
  const [fields, name] = [schema.properties, schema.type === "object" && typeof key === "string" ? key : undefined];
  const field = name !== undefined && fields && Object.hasOwn(fields, name) ? fields[name] : undefined;
  const anyField = fields && key === undefined ? { anyOf: Object.values(fields) as Schema[] } : undefined;
  const inner = schema.type === "array" ? schema.items : (field ?? anyField ?? schema.additionalProperties);
  if (typeof inner !== "object" || Array.isArray(inner)) return undefined;
  return {
    kind: "input",
    schema: inner,
    name: name === undefined ? `${parent.name}[_]` : `${parent.name}.${name}`,
    optional:
      parent.optional || choicesOf(parent.schema).length > 1 || !field || !schema.required?.includes(name ?? ""),
  };
}

/** Any key of an object, or any index of an array. */
export function keyOf(parent: InputValue): InputValue | undefined {
  const collection = collectionOf(parent);
  if (!collection) return undefined;
  const { type, properties, propertyNames } = collection;
  const names: Schema = typeof propertyNames === "object" ? propertyNames : { type: "string" };
  const schema = type === "array" ? INDEX : properties ? { ...names, enum: Object.keys(properties) } : names;
  return {
    kind: "input",
    schema,
    name: `${type === "array" ? "an index" : "a key"} of ${parent.name}`,
    optional: true,
  };
}

/** Its schema as a collection, if it can be only one kind of collection. */
function collectionOf({ schema }: InputValue): Schema | undefined {
  const [first, ...others] = choicesOf(schema).filter(({ type }) => type === "array" || type === "object" || !type);
  return first?.type && others.length === 0 ? first : undefined;
}

/** If every possibility is a part of `input`, one that stands for them all. */
export function asInput(possibilities: readonly PossibleValue[]): InputValue | undefined {
  if (!possibilities.every((one) => one.kind === "input")) return undefined;
  const parts = distinctParts(possibilities);
  const optional = possibilities.some((one) => one.optional);
  if (parts.length < 2) return parts[0] && { ...parts[0], optional };
  const name = parts.map((one) => one.name).join(" or ");
  return { kind: "input", schema: { anyOf: parts.map(({ schema }) => schema) }, name, optional };
}

export function distinctParts(parts: readonly InputValue[]): InputValue[] {
  return [...new Map(parts.map((one) => [one.name, one])).values()];
}

/** It has at most one value in an evaluation. */
export function isSingle({ name }: InputValue): boolean {
  return /^input[\w./-]*$/.test(name);
}
