import * as z from "zod";
import { body, model, oneLine } from "~/base/input/fields";
import { digestField } from "~/features/control/change-plans/plan";
import { roles } from "../accounts/roles";

const role = z.enum(roles, "Use owner, member or viewer.");
const note = oneLine(100).nullish().describe("Whom it is meant for, as a reminder.");

export const workspaceNameSchema = body({ name: oneLine(60, "Enter a name.") });
export const roleSchema = body({ role });
export const removalSchema = body({
  plan: digestField,
  pause: z
    .array(oneLine(100), "Send a list of ids.")
    .max(1000, "Use at most 1,000 ids.")
    .default([])
    .describe("What to pause, by the `id` of the plan's changes whose action is `keep`."),
});
export const newInvitationSchema = body({ role: role.default("member"), note });
export const newSignUpInvitationSchema = body({ note });
export const confirmationSchema = body({ confirm: z.string("Type it to confirm.").trim() });

export const workspaceSchema = model("Workspace", {
  id: z.string(),
  name: z.string(),
  role,
  personal: z.boolean(),
});

export const memberSchema = model("Member", {
  id: z.string().describe("The user's id."),
  email: z.string(),
  name: z.string().nullable(),
  role,
  ownership_pending: z
    .boolean()
    .describe("They were asked to become an owner. They accept by setting their own role to `owner`."),
  joined_at: z.iso.datetime(),
});

export const invitationSchema = model("Invitation", {
  id: z.string(),
  role: role.nullable(),
  note: z.string().nullable(),
  invited_by: z.string(),
  expires_at: z.iso.datetime(),
});

export const issuedInvitationSchema = invitationSchema.extend({
  url: z.string().describe("Shown this once."),
});

export type WorkspaceView = z.output<typeof workspaceSchema>;
export type MemberView = z.output<typeof memberSchema>;
export type InvitationView = z.output<typeof invitationSchema>;
export type IssuedInvitation = z.output<typeof issuedInvitationSchema>;
