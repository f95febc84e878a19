import { jsonb, pgTable, text } from "drizzle-orm/pg-core";
import { apps } from "~/features/apps/apps/tables";
import type { AppEntry } from "./schemas";

export type SecretNames = Pick<AppEntry, "variables" | "build_variables" | "files">;

/** What the last applied file named, and nobody had given a value. An empty stand-in could become a live password. */
export const awaitedSecrets = pgTable("awaited_secrets", {
  appId: text()
    .primaryKey()
    .references(() => apps.id, { onDelete: "cascade" }),
  names: jsonb().$type<SecretNames>().notNull(),
});
