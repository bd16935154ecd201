// What the HTTP API says of quotas.
import { z } from "zod";
import { pageFields } from "./status.ts";

const amount = z.object({ used: z.int(), limit: z.int().nullable() });

const quotaStatusSchema = z
  .object({ profile: z.string(), memory_mb: amount, cpu_millicores: amount, instances: amount, volume_mb: amount })
  .meta({ id: "Quota" });

export const quotaListSchema = z
  .object({ quotas: z.array(quotaStatusSchema), ...pageFields })
  .meta({ id: "QuotaList" });

export type QuotaStatus = z.output<typeof quotaStatusSchema>;
export type QuotaList = z.output<typeof quotaListSchema>;
