import * as z from "zod";
import { providerIds } from "~/adapters/git-hosts/host";
import { body, model, oneLine } from "~/base/input/fields";
import { searchField } from "~/base/input/paging";

const provider = z.enum(providerIds, `Use one of: ${providerIds.join(", ")}.`);

const baseUrl = oneLine(500, "Enter the host's address.")
  .overwrite((given) => (given.includes("://") ? given : `https://${given}`))
  .refine(
    (given) => /^https?:\/\/[^\s?#@]+$/i.test(given) && URL.canParse(given),
    "Use the address of the host's front page, such as https://git.example.com.",
  )
  .transform((given) => new URL(given).href.replace(/(\/api\/v\d)?\/*$/, ""));

export const tokenLinkSchema = body({
  provider,
  token: oneLine(8000, "Paste the token.").regex(
    /^[\x21-\x7e]+$/,
    "A token has no spaces or accents. Copy it again.",
  ),
  base_url: baseUrl.nullish().describe("For GitHub Enterprise, or your own GitLab, Forgejo or Gitea."),
  email: oneLine(254).nullish().describe("For a Bitbucket API token: the Atlassian account's email address."),
});

export const accountQuery = z.object({
  account_id: oneLine(100).optional().describe("It can be left out if only one account fits."),
  provider: provider.optional(),
});

const cursor = oneLine(4000).optional();

export const reposQuery = accountQuery.extend({ org: oneLine(300).optional(), q: searchField, cursor });
export const branchesQuery = accountQuery.extend({
  repo: oneLine(500, "Name the repository, as owner/name.").regex(
    /^[^/\s]+(\/[^/\s]+)+$/,
    "Write it as owner/name.",
  ),
  cursor,
});

export const gitAccountSchema = model("GitAccount", {
  id: z.string(),
  provider,
  base_url: z.string(),
  login: z.string(),
  method: z.enum(["oauth", "token"]),
  status: z.enum(["connected", "reconnect"]),
  created_at: z.iso.datetime(),
});

export const providerSchema = model("GitProvider", {
  id: provider,
  name: z.string(),
  base_url: z.string(),
  self_hosted_name: z.string().nullable(),
  oauth: z.boolean().describe("Whether the administrator has set up OAuth. A token can always be pasted."),
  token_url: z.string(),
  token_permissions: z.string(),
  accounts: z.array(gitAccountSchema),
});

export const organisationSchema = model("GitOrganisation", { slug: z.string(), name: z.string() });

export const repositorySchema = model("GitRepository", {
  full_name: z.string(),
  clone_url: z.string(),
  default_branch: z.string().nullable(),
  private: z.boolean(),
  account_id: z.string(),
});

export type GitAccountView = z.output<typeof gitAccountSchema>;
export type ProviderView = z.output<typeof providerSchema>;
export type RepositoryView = z.output<typeof repositorySchema>;
