import { index, pgTable, text } from "drizzle-orm/pg-core";
import { moment, ownerId } from "~/base/state/database";
import type { Role } from "../accounts/roles";
import { users, workspaces } from "../accounts/tables";

/** An invitation with no workspace only lets its holder create an account. */
export const invitations = pgTable(
  "invitations",
  {
    id: text().primaryKey(),
    secretHash: text().notNull().unique("invitations_secret_hash"),
    workspaceId: text().references(() => workspaces.id, { onDelete: "cascade" }),
    role: text().$type<Role>(),
    invitedBy: ownerId(() => users.id),
    /** Says whom it is meant for. */
    note: text(),
    createdAt: moment().notNull().defaultNow(),
    expiresAt: moment().notNull(),
  },
  (table) => [index().on(table.workspaceId)],
);
