import { boolean, pgTable, text } from "drizzle-orm/pg-core";
import type { RuntimeName } from "~/adapters/runtimes/runtime";
import { moment } from "~/base/state/database";

/** One row. */
export const installation = pgTable("installation", {
  single: boolean().primaryKey().default(true),
  /** Marks everything that this installation makes on an engine. */
  id: text().notNull(),
  runtime: text().$type<RuntimeName>().notNull(),
  /** Tells the right master key from a wrong one before anything is decrypted. */
  keyId: text().notNull(),
  /** Set while a rotation is unfinished, and some secrets still need the key before. */
  previousKeyId: text(),
  /** It was recovered from a backup, and removes nothing from a repository until the original is known to be gone. */
  awaitsConfirmation: boolean().notNull().default(false),
  createdAt: moment().notNull().defaultNow(),
});
