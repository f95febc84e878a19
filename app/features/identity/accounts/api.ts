import * as z from "zod";
import { model } from "~/base/input/fields";
import { pageSchema } from "~/base/input/paging";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import type { BasicPlatform } from "~/features/platform";
import { ownPlanRequest } from "../plans/catalogue";
import { allowanceOf } from "../plans/quota";
import { planRequestSchema, planSchema, planView, usageSchema } from "../plans/schemas";
import { hasTwoFactor } from "../two-factor/enrolment";
import { confirmationSchema, workspaceSchema } from "../workspaces/schemas";
import { currentWorkspace } from "../workspaces/workspaces";
import type { Actor } from "./actor";
import { changePassword } from "./password-changes";
import { deleteAccount, updatePreferences, updateProfile } from "./profile";
import { themes } from "./roles";
import {
  newTokenSchema,
  passwordChangeSchema,
  preferencesSchema,
  profileSchema,
  sessionSchema,
  tokenSchema,
} from "./schemas";
import { listSessions, revokeOtherSessions, revokeSession } from "./sessions";
import { createToken, listTokens, revokeToken } from "./tokens";
import { readUser } from "./users";

export const accountEndpoints: Endpoint[] = [
  endpoint("GET /api/me/preferences", {
    summary: "Read the caller's preferences",
    result: preferencesSchema,
    handle: async ({ actor }) => ({ theme: actor.theme }),
  }),
  ...(["PUT", "PATCH"] as const).map((method) =>
    endpoint(`${method} /api/me/preferences`, {
      summary: "Change the caller's preferences",
      body: preferencesSchema,
      result: preferencesSchema,
      handle: ({ platform, actor, body }) => updatePreferences(platform, actor, body),
    }),
  ),
  endpoint("POST /api/me/password", {
    summary: "Change the caller's password, and revoke their other sign-in sessions",
    body: passwordChangeSchema,
    handle: ({ platform, actor, body }) => changePassword(platform, actor, body),
  }),
  endpoint("GET /api/me/sessions", {
    summary: "List the caller's sign-in sessions",
    result: pageSchema(sessionSchema),
    handle: async ({ platform, actor }) => wholeList(await listSessions(platform, actor)),
  }),
  endpoint("DELETE /api/me/sessions", {
    summary: "Revoke every sign-in session but the one that is calling",
    result: z.object({ revoked: z.number() }),
    handle: async ({ platform, actor }) => ({ revoked: await revokeOtherSessions(platform, actor) }),
  }),
  endpoint("DELETE /api/me/sessions/{id}", {
    summary: "Revoke a sign-in session",
    handle: ({ platform, actor, id }) => revokeSession(platform, actor, id),
  }),
  endpoint("GET /api/tokens", {
    summary: "List the caller's API tokens in this workspace",
    result: pageSchema(tokenSchema),
    handle: async ({ platform, actor }) => wholeList(await listTokens(platform, actor)),
  }),
  endpoint("POST /api/tokens", {
    summary: "Create an API token, which is shown this once",
    body: newTokenSchema,
    status: 201,
    result: tokenSchema.extend({ token: z.string() }),
    handle: ({ platform, actor, body }) => createToken(platform, actor, body),
  }),
  endpoint("DELETE /api/tokens/{id}", {
    summary: "Revoke an API token",
    handle: ({ platform, actor, id }) => revokeToken(platform, actor, id),
  }),
];

const meSchema = model("Me", {
  user: z.object({
    id: z.string(),
    email: z.string(),
    name: z.string().nullable(),
    is_admin: z.boolean(),
    theme: z.enum(themes),
    has_password: z.boolean(),
    two_factor_enabled: z.boolean(),
  }),
  workspace: workspaceSchema,
  plan: planSchema,
  usage: usageSchema.describe("The total of all the workspaces that the user owns."),
  plan_request: planRequestSchema.nullable(),
});

async function describeMe(store: BasicPlatform, actor: Actor): Promise<z.output<typeof meSchema>> {
  const [{ id, email, name, isAdmin, theme, passwordHash }, twoFactor, workspace, { plan, usage }, request] =
    await Promise.all([
      readUser(store.db, actor.userId),
      hasTwoFactor(store.db, actor.userId),
      currentWorkspace(store, actor),
      allowanceOf(store.db, actor.userId),
      ownPlanRequest(store, actor),
    ]);
  const user = {
    id,
    email,
    name,
    is_admin: isAdmin,
    theme,
    has_password: passwordHash !== null,
    two_factor_enabled: twoFactor,
  };
  return { user, workspace, plan: planView(plan), usage, plan_request: request };
}

export const profileEndpoints: Endpoint[] = [
  endpoint("GET /api/me", {
    summary: "The caller, their workspace and their plan",
    result: meSchema,
    handle: ({ platform, actor }) => describeMe(platform, actor),
  }),
  endpoint("PATCH /api/me", {
    summary: "Change the caller's name or email address",
    body: profileSchema,
    result: meSchema,
    handle: ({ platform, actor, body }) =>
      updateProfile(platform, actor, body).then(() => describeMe(platform, actor)),
  }),
  endpoint("DELETE /api/me", {
    summary:
      "Delete the account and what only it owns. `confirm` is its address. It takes a sign-in cookie, not a token",
    body: confirmationSchema,
    handle: ({ platform, actor, body }) => deleteAccount(platform, actor, body),
  }),
];
