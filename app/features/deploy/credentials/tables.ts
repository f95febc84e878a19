import { pgTable, text, uniqueIndex } from "drizzle-orm/pg-core";
import { moment, ownerId } from "~/base/state/database";
import { workspaces } from "~/features/identity/accounts/tables";

export type CredentialKind = "ssh_key" | "password" | "registry";

/** A workspace's credential for a private source. It is used only for its address and the paths under it. */
export const credentials = pgTable(
  "credentials",
  {
    id: text().primaryKey(),
    workspaceId: ownerId(() => workspaces.id),
    kind: text().$type<CredentialKind>().notNull(),
    /** A repository, an owner or a host; for a registry, its host. */
    address: text().notNull(),
    username: text(),
    publicKey: text(),
    hostKeys: text().array().notNull().default([]),
    /** The password, or the private key. */
    sealedSecret: text().notNull(),
    createdAt: moment().notNull().defaultNow(),
  },
  (table) => [uniqueIndex("credentials_address").on(table.workspaceId, table.kind, table.address)],
);

export type Credential = typeof credentials.$inferSelect;
