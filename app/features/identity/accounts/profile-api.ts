import * as z from "zod";
import { operation, type Operation } from "~/features/endpoint";
import type { Store } from "~/features/platform";
import { allowanceOf } from "../plans/quota";
import { ownPlanRequest } from "../plans/requests";
import { planRequestSchema, planSchema, planView, usageSchema } from "../plans/schemas";
import { hasTwoFactor } from "../two-factor/codes";
import { confirmationSchema, workspaceSchema } from "../workspaces/schemas";
import { currentWorkspace } from "../workspaces/workspaces";
import type { Actor } from "./actor";
import { deleteAccount } from "./deletion";
import { updateProfile } from "./profile";
import { themes } from "./roles";
import { profileSchema } from "./schemas";
import { readUser } from "./users";

const meSchema = z
  .object({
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
  })
  .meta({ id: "Me" });

async function describeMe(store: Store, actor: Actor): Promise<z.output<typeof meSchema>> {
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

export const meOperations: Operation[] = [
  operation({
    method: "get",
    path: "/api/me",
    summary: "The caller, their workspace and their plan",
    result: meSchema,
    handle: ({ platform, actor }) => describeMe(platform, actor),
  }),
  operation({
    method: "patch",
    path: "/api/me",
    summary: "Change the caller's name or email address",
    body: profileSchema,
    result: meSchema,
    handle: ({ platform, actor, body }) =>
      updateProfile(platform, actor, body).then(() => describeMe(platform, actor)),
  }),
  operation({
    method: "delete",
    path: "/api/me",
    summary:
      "Delete the account and what only it owns. `confirm` is its address. It takes a sign-in cookie, not a token",
    body: confirmationSchema,
    status: 204,
    result: z.void(),
    handle: ({ platform, actor, body }) => deleteAccount(platform, actor, body),
  }),
];
