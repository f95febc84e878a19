import { pgTable, text, uniqueIndex } from "drizzle-orm/pg-core";
import type { Access, ProviderId } from "~/adapters/git-hosts/host";
import { moment, ownerId } from "~/base/state/database";
import { users } from "~/features/identity/accounts/tables";

/** A git host account. It belongs to a user, not a workspace, since a second OAuth grant can revoke the first. */
export const gitAccounts = pgTable(
  "git_accounts",
  {
    id: text().primaryKey(),
    userId: ownerId(() => users.id),
    provider: text().$type<ProviderId>().notNull(),
    baseUrl: text().notNull(),
    remoteId: text().notNull(),
    login: text().notNull(),
    method: text().$type<Access["method"]>().notNull(),
    email: text(),
    /** The access and the refresh token, as JSON. */
    sealedTokens: text().notNull(),
    /** A little before the access token expires. Null if it never does. */
    refreshAt: moment(),
    /** When the host permanently rejected the tokens. */
    deadAt: moment(),
    createdAt: moment().notNull().defaultNow(),
  },
  (table) => [uniqueIndex("git_accounts_remote").on(table.userId, table.baseUrl, table.remoteId)],
);

export type GitAccount = typeof gitAccounts.$inferSelect;
