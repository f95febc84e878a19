import { jsonb, pgTable, text } from "drizzle-orm/pg-core";
import { apps } from "~/features/apps/apps/tables";
import type { AppEntry } from "./schemas";

export type SecretNames = Pick<AppEntry, "variables" | "build_variables" | "files">;

/** Secrets that the last applied file named and that have no value yet. An empty placeholder could become a password. */
export const awaitedSecrets = pgTable("awaited_secrets", {
  appId: text()
    .primaryKey()
    .references(() => apps.id, { onDelete: "cascade" }),
  names: jsonb().$type<SecretNames>().notNull(),
});
