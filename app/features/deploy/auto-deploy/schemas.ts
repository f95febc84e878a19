import * as z from "zod";
import { body, flag, model } from "~/base/input/fields";
import { repositoryPathField } from "../sources/fields";

// People write a folder as `web/**` from habit.
const watchPath = repositoryPathField
  .transform((path) => path?.replace(/(^|\/)\*{1,2}$/, "") ?? "")
  .refine((path) => !path.includes("*"), "Name a folder or a file, with no * in it.");

export const autoDeployChangeSchema = body({
  enabled: flag,
  poll: flag.describe("Ask the repository each minute, for a server that the git host cannot reach."),
  watch_paths: z
    .array(watchPath, "Send a list of paths.")
    .max(50, "Watch at most 50 paths.")
    .describe("Folders and files, relative to the repository root. Empty watches everything."),
}).partial();

export const autoDeploySchema = model("AutoDeploy", {
  enabled: z.boolean(),
  poll: z.boolean(),
  watch_paths: z.array(z.string()),
  has_secret: z.boolean(),
  missing: z.string().nullable().describe("Why no push would deploy though it is enabled, and what to do."),
  hook: z
    .object({ status: z.enum(["registered", "pending", "failed", "manual"]), error: z.string().nullable() })
    .describe(
      "The webhook that Keelson keeps at the host. With `manual` or `failed`, add one by hand or poll.",
    ),
  webhook_urls: z.record(z.string(), z.string()).describe("By git host."),
});

export const deliverySchema = model("PushDelivery", {
  id: z.number(),
  source: z.string(),
  commit: z.string().nullable(),
  reason: z.string().describe("Why it did or did not deploy."),
  refused: z.boolean().describe("Its signature was wrong, so anyone may have sent it. The last 10 are kept."),
  deployment_id: z.string().nullable(),
  created_at: z.iso.datetime(),
});

export type AutoDeployView = z.output<typeof autoDeploySchema>;
export type DeliveryView = z.output<typeof deliverySchema>;
