import * as z from "zod";
import { pageSchema } from "~/base/input/paging";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import { listBranches, listOrganisations, listRepositories } from "./browse";
import { linkWithToken, listProviders, unlinkAccount } from "./linking";
import {
  accountQuery,
  branchesQuery,
  gitAccountSchema,
  organisationSchema,
  providerSchema,
  repositorySchema,
  reposQuery,
  tokenLinkSchema,
} from "./schemas";

export const gitAccountEndpoints: Endpoint[] = [
  endpoint("GET /api/providers", {
    summary: "List the git hosts, each with your linked accounts",
    result: pageSchema(providerSchema),
    handle: async ({ platform, actor }) => wholeList(await listProviders(platform, actor)),
  }),
  endpoint("POST /api/git-accounts", {
    summary: "Link an account at a git host with an access token, or reconnect it",
    body: tokenLinkSchema,
    status: 201,
    result: gitAccountSchema,
    handle: ({ platform, actor, body }) => linkWithToken(platform, actor, body),
  }),
  endpoint("DELETE /api/git-accounts/{id}", {
    summary: "Unlink an account. Its apps keep running, but can fetch no private repository through it",
    handle: ({ platform, actor, id }) => unlinkAccount(platform, actor, id),
  }),
  endpoint("GET /api/orgs", {
    summary: "List a linked account's organisations, groups or workspaces",
    query: accountQuery,
    result: pageSchema(organisationSchema),
    handle: async ({ platform, actor, query }) => wholeList(await listOrganisations(platform, actor, query)),
  }),
  endpoint("GET /api/repos", {
    summary: "List or search a linked account's repositories",
    query: reposQuery,
    result: pageSchema(repositorySchema),
    handle: ({ platform, actor, query }) => listRepositories(platform, actor, query),
  }),
  endpoint("GET /api/repos/branches", {
    summary: "List a repository's branches",
    query: branchesQuery,
    result: pageSchema(z.object({ name: z.string() })),
    handle: ({ platform, actor, query }) => listBranches(platform, actor, query),
  }),
];
