import { integer, pgTable, primaryKey, text } from "drizzle-orm/pg-core";
import { moment, ownerId } from "~/base/state/database";
import { users } from "../accounts/tables";

export const twoFactor = pgTable("two_factor", {
  userId: ownerId(() => users.id).primaryKey(),
  sealedSecret: text().notNull(),
  /** Null until the first good code. */
  enabledAt: moment(),
  /** The 30-second step of the last code that was accepted. Only later ones work. */
  lastStep: integer().notNull().default(0),
});

export const backupCodes = pgTable(
  "backup_codes",
  {
    userId: text()
      .notNull()
      .references(() => twoFactor.userId, { onDelete: "cascade" }),
    codeHash: text().notNull(),
  },
  (table) => [primaryKey({ columns: [table.userId, table.codeHash] })],
);
