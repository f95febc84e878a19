import * as z from "zod";
import { body, flag, model } from "~/base/input/fields";
import { limitField, numberCursor, searchField } from "~/base/input/paging";
import { planIdField } from "../plans/schemas";

export const directoryQuery = z.object({ q: searchField, limit: limitField(50, 500), cursor: numberCursor });
export const userChangeSchema = body({ plan_id: planIdField, is_admin: flag, suspended: flag }).partial();

export const adminUserSchema = model("AdminUser", {
  id: z.string(),
  email: z.string(),
  name: z.string().nullable(),
  is_admin: z.boolean(),
  suspended: z.boolean(),
  two_factor_enabled: z.boolean(),
  plan_id: z.string(),
  apps: z.number().describe("In all the workspaces that the user owns."),
  created_at: z.iso.datetime(),
});

export const adminWorkspaceSchema = model("AdminWorkspace", {
  id: z.string(),
  name: z.string(),
  personal: z.boolean(),
  owners: z.array(z.string()),
  members: z.number(),
  apps: z.number(),
  created_at: z.iso.datetime(),
});

export type AdminUser = z.output<typeof adminUserSchema>;
export type AdminWorkspace = z.output<typeof adminWorkspaceSchema>;
