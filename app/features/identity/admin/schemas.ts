import * as z from "zod";
import { body } from "~/base/input/fields";
import { limitField, numberCursor, searchField } from "~/base/input/paging";
import { planIdField } from "../plans/schemas";

const flag = z.boolean("Use true or false.");

export const directoryQuery = z.object({ q: searchField, limit: limitField(50, 500), cursor: numberCursor });
export const userChangeSchema = body({ plan_id: planIdField, is_admin: flag, suspended: flag }).partial();

export const adminUserSchema = z
  .object({
    id: z.string(),
    email: z.string(),
    name: z.string().nullable(),
    is_admin: z.boolean(),
    suspended: z.boolean(),
    two_factor_enabled: z.boolean(),
    plan_id: z.string(),
    apps: z.number().describe("In all the workspaces that the user owns."),
    created_at: z.iso.datetime(),
  })
  .meta({ id: "AdminUser" });

export const adminWorkspaceSchema = z
  .object({
    id: z.string(),
    name: z.string(),
    personal: z.boolean(),
    owners: z.array(z.string()),
    members: z.number(),
    apps: z.number(),
    created_at: z.iso.datetime(),
  })
  .meta({ id: "AdminWorkspace" });

export type AdminUser = z.output<typeof adminUserSchema>;
export type AdminWorkspace = z.output<typeof adminWorkspaceSchema>;
