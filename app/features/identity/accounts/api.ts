import * as z from "zod";
import { pageSchema } from "~/base/input/paging";
import { operation, wholeList, type Operation } from "~/features/endpoint";
import { changePassword } from "./password-changes";
import { updatePreferences } from "./profile";
import {
  newTokenSchema,
  passwordChangeSchema,
  preferencesSchema,
  sessionSchema,
  tokenSchema,
} from "./schemas";
import { listSessions, revokeOtherSessions, revokeSession } from "./sessions";
import { createToken, listTokens, revokeToken } from "./tokens";

export const accountOperations: Operation[] = [
  operation({
    method: "get",
    path: "/api/me/preferences",
    summary: "Read the caller's preferences",
    result: preferencesSchema,
    handle: async ({ actor }) => ({ theme: actor.theme }),
  }),
  ...(["put", "patch"] as const).map((method) =>
    operation({
      method,
      path: "/api/me/preferences",
      summary: "Change the caller's preferences",
      body: preferencesSchema,
      result: preferencesSchema,
      handle: ({ platform, actor, body }) => updatePreferences(platform, actor, body),
    }),
  ),
  operation({
    method: "post",
    path: "/api/me/password",
    summary: "Change the caller's password, and revoke their other sign-in sessions",
    body: passwordChangeSchema,
    status: 204,
    result: z.void(),
    handle: ({ platform, actor, body }) => changePassword(platform, actor, body),
  }),
  operation({
    method: "get",
    path: "/api/me/sessions",
    summary: "List the caller's sign-in sessions",
    result: pageSchema(sessionSchema),
    handle: async ({ platform, actor }) => wholeList(await listSessions(platform, actor)),
  }),
  operation({
    method: "delete",
    path: "/api/me/sessions",
    summary: "Revoke every sign-in session but the one that is calling",
    result: z.object({ revoked: z.number() }),
    handle: async ({ platform, actor }) => ({ revoked: await revokeOtherSessions(platform, actor) }),
  }),
  operation({
    method: "delete",
    path: "/api/me/sessions/{id}",
    summary: "Revoke a sign-in session",
    status: 204,
    result: z.void(),
    handle: ({ platform, actor, id }) => revokeSession(platform, actor, id),
  }),
  operation({
    method: "get",
    path: "/api/tokens",
    summary: "List the caller's API tokens in this workspace",
    result: pageSchema(tokenSchema),
    handle: async ({ platform, actor }) => wholeList(await listTokens(platform, actor)),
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
