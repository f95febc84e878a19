import { bigint, boolean, index, pgTable, primaryKey, text } from "drizzle-orm/pg-core";
import { moment, ownerId } from "~/base/state/database";
import { apps } from "~/features/apps/apps/tables";
import { workspaces } from "~/features/identity/accounts/tables";

export const volumes = pgTable(
  "volumes",
  {
    id: text().primaryKey(),
    workspaceId: text()
      .notNull()
      .references(() => workspaces.id),
    appId: text().references(() => apps.id, { onDelete: "set null" }),
    name: text().notNull(),
    path: text().notNull(),
    /** A restore fills another store, and then puts its id here. */
    storeId: text().notNull(),
    /** Whether it is filled from the latest backup when it is found empty at a start. */
    refills: boolean().notNull().default(false),
    sizeBytes: bigint({ mode: "number" }),
    measuredAt: moment(),
    isDeleting: boolean().notNull().default(false),
    createdAt: moment().notNull().defaultNow(),
  },
  (table) => [index().on(table.workspaceId), index().on(table.appId)],
);

export type Volume = typeof volumes.$inferSelect;

export const appFiles = pgTable(
  "app_files",
  {
    appId: ownerId(() => apps.id),
    name: text().notNull(),
    path: text().notNull(),
    executable: boolean().notNull(),
    sealedContent: text().notNull(),
  },
  (table) => [primaryKey({ columns: [table.appId, table.name] })],
);
