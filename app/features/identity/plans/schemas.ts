import * as z from "zod";
import { body, model, oneLine, wholeNumber } from "~/base/input/fields";
import type { Plan } from "../accounts/tables";

export const planIdField = z
  .string("Name a plan by its id.")
  .regex(/^[a-z0-9][a-z0-9-]{0,39}$/, "An id has up to 40 lower-case letters, digits and dashes.");

const limit = wholeNumber(0, 1_000_000_000).nullable().default(null);
const cpusMessage = "Use a number from 0.1 to 10000.";

/** A limit that is null or left out is no limit. */
export const planSettingsSchema = body({
  name: oneLine(60, "Enter a name."),
  description: oneLine(200).nullable().default(null),
  max_apps: limit,
  cpus: z.number(cpusMessage).min(0.1, cpusMessage).max(10_000, cpusMessage).nullable().default(null),
  memory_mb: wholeNumber(16, 1_000_000_000).nullable().default(null),
  disk_mb: limit,
  bandwidth_gb: limit.describe("A month."),
});

export const planSchema = model("Plan", { id: z.string(), ...planSettingsSchema.shape });
export const usageSchema = z.object({ apps: z.number(), cpus: z.number(), memory_mb: z.number() });

export const meteredUseSchema = model("MeteredUse", {
  measure: z.enum(["disk", "bandwidth"]),
  used_bytes: z.number().describe("Over all the workspaces that the plan covers. Bandwidth is this month's."),
  limit_bytes: z.number().nullable(),
  level: z
    .enum(["ok", "near", "passed"])
    .describe("`near` from 80%. Once it is `passed`, deploys are refused."),
  message: z.string().nullable(),
});

export const newPlanRequestSchema = body({ plan_id: planIdField, note: oneLine(500).nullish() });

export const planRequestSchema = model("PlanRequest", {
  user_id: z.string(),
  email: z.string(),
  plan_id: z.string(),
  plan_name: z.string(),
  note: z.string().nullable(),
  status: z.enum(["pending", "declined"]),
  created_at: z.iso.datetime(),
});

export type PlanView = z.output<typeof planSchema>;
export type Usage = z.output<typeof usageSchema>;
export type MeteredUse = z.output<typeof meteredUseSchema>;
export type Measure = MeteredUse["measure"];
export type PlanRequestView = z.output<typeof planRequestSchema>;

export function planView({
  id,
  name,
  description,
  maxApps,
  cpus,
  memoryMb,
  diskMb,
  bandwidthGb,
}: Plan): PlanView {
  return {
    id,
    name,
    description,
    max_apps: maxApps,
    cpus,
    memory_mb: memoryMb,
    disk_mb: diskMb,
    bandwidth_gb: bandwidthGb,
  };
}
