import * as z from "zod";
import { body, flag, queryFlag } from "~/base/input/fields";
import { manifestSchema } from "~/features/backups/manifest/schemas";
import { deploymentSchema } from "~/features/deploy/deployments/schemas";
import { changePlanSchema, digestField } from "../change-plans/plan";

const descriptions = {
  dry_run: "Only report the difference.",
  prune: "Also delete what the file leaves out.",
};

export const applyQuery = z.object({
  dry_run: queryFlag.describe(descriptions.dry_run),
  prune: queryFlag.describe(descriptions.prune),
  plan: digestField,
});

export const applySchema = body({
  content: z.string("Send the text of a keelson.yaml."),
  dry_run: flag.default(false).describe(descriptions.dry_run),
  prune: flag.default(false).describe(descriptions.prune),
  plan: digestField,
});

const changeSchema = z
  .object({
    action: z.enum(["create", "update", "delete"]),
    subject: z.string().describe("Such as `app shop` or `volume data of shop`."),
    fields: z.array(z.object({ name: z.string(), from: z.unknown(), to: z.unknown() })),
  })
  .meta({ id: "Change" });

export const applyResultSchema = z.object({
  applied: z.boolean(),
  changes: z.array(changeSchema),
  plan: changePlanSchema.describe("The same changes, and the deployments that they start, as a plan."),
  kept: z.array(z.string()).describe("What the file leaves out, and `prune` would delete."),
  notes: z.array(z.string()).describe("What is left to do, such as giving secrets their values."),
  deployments: z
    .array(deploymentSchema.extend({ app_name: z.string() }))
    .describe("Those that it has queued."),
});

export type Change = z.output<typeof changeSchema>;
export type ApplyResult = z.output<typeof applyResultSchema>;

let made: object | undefined;

/** For editors. Draft 7, since that is what all of them read. */
export function manifestJsonSchema(): object {
  return (made ??= {
    title: "keelson.yaml",
    ...z.toJSONSchema(manifestSchema, { io: "input", target: "draft-7" }),
  });
}
