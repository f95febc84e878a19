import * as z from "zod";
import { pageSchema } from "~/base/paging";
import { operation, type Operation } from "../operation";
import { newTokenSchema, tokenSchema } from "./schemas";
import { createToken, listTokens, revokeToken } from "./tokens";

export const accountOperations: Operation[] = [
  operation({
    method: "get",
    path: "/api/me",
    summary: "The caller and their workspace",
    result: z.object({
      user: z.object({ id: z.string(), email: z.string(), is_admin: z.boolean() }),
      workspace: z.object({ id: z.string(), name: z.string(), role: z.enum(["owner", "member", "viewer"]) }),
    }),
    handle: async ({ actor }) => ({
      user: { id: actor.userId, email: actor.email, is_admin: actor.isAdmin },
      workspace: { id: actor.workspaceId, name: actor.workspaceName, role: actor.role },
    }),
  }),
  operation({
    method: "get",
    path: "/api/tokens",
    summary: "List the caller's API tokens in this workspace",
    result: pageSchema(tokenSchema),
    handle: async ({ platform, actor }) => ({ items: await listTokens(platform, actor), next: null }),
  }),
  operation({
    method: "post",
    path: "/api/tokens",
    summary: "Create an API token, which is shown this once",
    body: newTokenSchema,
    status: 201,
    result: tokenSchema.extend({ token: z.string() }),
    handle: ({ platform, actor, body }) => createToken(platform, actor, body),
  }),
  operation({
    method: "delete",
    path: "/api/tokens/{id}",
    summary: "Revoke an API token",
    status: 204,
    result: z.void(),
    handle: ({ platform, actor, id }) => revokeToken(platform, actor, id),
  }),
];
