import * as z from "zod";
import { body, model, oneLine } from "~/base/input/fields";

function isServerAddress(given: string): boolean {
  return /^https?:\/\/[^/@?#\s]+(\/[^?#\s]*)?$/i.test(given) && URL.canParse(given);
}

const username = oneLine(300, "Enter the user name.").refine(
  (name) => !name.includes(":"),
  "A user name has no colon.",
);
const pathPart = "[a-z0-9]+([._-][a-z0-9]+)*";

export const newBuilderSchema = body({
  name: oneLine(60, "Enter a name.").describe("What an app's `builder` setting calls it."),
  url: oneLine(2000, "Enter Jenkins's address.")
    .refine(isServerAddress, "Use an address such as https://ci.example.com, with no user name in it.")
    .transform((given) => new URL(given).href.replace(/\/+$/, "")),
  job: oneLine(500, "Enter the job's name.")
    .overwrite((given) => given.replace(/^\/+|\/+$/g, ""))
    .refine(
      (name) => name.split("/").every((part) => !["", ".", ".."].includes(part)),
      "Use the job's name with its folders, such as team/build-image.",
    )
    .describe("With its folders, such as `team/build-image`."),
  username,
  password: oneLine(2000, "Enter an API token, or the password.").describe("An API token, or the password."),
  image_prefix: oneLine(150, "Enter where the job pushes images.")
    .overwrite((given) => given.replace(/^https?:\/\/|\/+$/g, ""))
    .regex(
      new RegExp(`^(?=localhost\\b|[^/]*[.:])${pathPart}(:\\d{1,5})?(/${pathPart})*$`),
      "Use a registry's host and perhaps a path, in lower case, such as registry.example.com/apps.",
    )
    .describe("The job pushes to `<image_prefix>/<app>:<deployment>`."),
  registry_username: username
    .nullish()
    .describe("For the pull. Without it, the workspace's own login is used."),
  registry_password: oneLine(8000, "Enter the password or token.").nullish(),
});

export const builderChangeSchema = newBuilderSchema.partial();

export const builderSchema = model("Builder", {
  id: z.string(),
  name: z.string(),
  url: z.string(),
  job: z.string(),
  username: z.string(),
  image_prefix: z.string(),
  registry_username: z.string().nullable(),
  app_count: z.number(),
  created_at: z.iso.datetime(),
});

export const builderChoiceSchema = builderSchema.pick({ name: true }).meta({ id: "BuilderChoice" });

export const builderCheckSchema = z.object({
  ignored_parameters: z
    .array(z.string())
    .describe("The parameters that Keelson sends and the job does not declare."),
});

export type BuilderInput = z.output<typeof newBuilderSchema>;
export type BuilderView = z.output<typeof builderSchema>;
export type BuilderCheck = z.output<typeof builderCheckSchema>;
