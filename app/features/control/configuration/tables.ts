import { jsonb, pgTable } from "drizzle-orm/pg-core";
import { ownerId } from "~/base/state/database";
import { apps } from "~/features/apps/apps/tables";
import type { AppEntry } from "./schemas";

export type SecretNames = Pick<AppEntry, "variables" | "build_variables" | "files">;

/** Secrets that the last applied file named and that have no value yet. An empty placeholder could become a password. */
export const awaitedSecrets = pgTable("awaited_secrets", {
  appId: ownerId(() => apps.id).primaryKey(),
  names: jsonb().$type<SecretNames>().notNull(),
});
