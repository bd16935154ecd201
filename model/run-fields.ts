// The fields that make a Workload a template, which starts nothing by itself and from which runs are made.
import { z } from "zod";
import { flag, isRecord, orEmpty, reading, verbatim } from "./fields.ts";
import { fits, variableName } from "./process-fields.ts";
import { seconds, whole } from "./quantities.ts";

export const MAX_PARAMETERS = 32;
/** Of the names and values of one run together. */
export const MAX_PARAMETER_BYTES = 32 * 1024;
export const MAX_PATTERN_LENGTH = 256;

export const maxRunSeconds = seconds(1, 30 * 24 * 3600);

const parameter = reading(
  (value) => {
    if (typeof value === "string") throw new Error('write a parameter as {required: true} or {default: "1"}');
    return value ?? {};
  },
  z
    .strictObject({
      required: flag.default(false),
      default: verbatim
        .refine((text) => fits([text], MAX_PARAMETER_BYTES), `too large; the limit is ${MAX_PARAMETER_BYTES} bytes`)
        .optional(),
      pattern: verbatim.max(MAX_PATTERN_LENGTH).optional(),
      description: verbatim.max(1024).optional(),
    })
    .refine((each) => !each.required || each.default === undefined, {
      path: ["default"],
      message: "a required parameter has no default; remove one of them",
    }),
);

const parameters = reading(
  (value) => {
    if (Array.isArray(value) || typeof value === "string") throw new Error("write them as {NAME: {required: true}}");
    if (!isRecord(value)) return value;
    const entries = Object.entries(value);
    if (entries.length > MAX_PARAMETERS) throw new Error(`too many entries; the limit is ${MAX_PARAMETERS}`);
    if (Object.hasOwn(value, "__proto__")) throw new Error('"__proto__" cannot be a variable; pick another name');
    return Object.fromEntries(entries.sort(([a], [b]) => (a < b ? -1 : 1)));
  },
  z.record(variableName, parameter),
);

export const onDemand = reading(
  (value) => {
    const isOn = flag.safeParse(value).data;
    if (isOn === false) throw new Error("it cannot be switched off; remove the key");
    return isOn || value === null ? {} : value;
  },
  z.strictObject({
    parameters: orEmpty(parameters, {}).describe(
      "What a caller may set, by variable name. Each may have `required`, `default`, `pattern` and `description`.",
    ),
    max_concurrent: whole(1, 10_000).default(10).describe("The most runs at a time. The others wait in a queue."),
    warm: whole(0, 1000).default(0).describe("How many sandboxes are kept ready for runs."),
  }),
);

export type OnDemand = z.output<typeof onDemand>;

export function isTemplate(spec: { on_demand?: unknown; schedule?: unknown }): boolean {
  return spec.on_demand !== undefined || spec.schedule !== undefined;
}

/** A template that has only a schedule has one run at a time. */
export function concurrencyOf({ on_demand }: { on_demand?: OnDemand }): number {
  return on_demand?.max_concurrent ?? 1;
}

/** A template is a job with no replicas. */
export const TEMPLATE_DEFAULTS = { restart: "never", replicas: 0 } as const;

export function withTemplateDefaults(spec: unknown): unknown {
  return isRecord(spec) && isTemplate(spec) ? { ...TEMPLATE_DEFAULTS, ...spec } : spec;
}
