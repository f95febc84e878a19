import { boolean, pgTable, primaryKey, text } from "drizzle-orm/pg-core";
import { moment, ownerId } from "~/base/state/database";
import { apps } from "../apps/tables";

export const variables = pgTable(
  "variables",
  {
    appId: ownerId(() => apps.id),
    key: text().notNull(),
    sealedValue: text().notNull(),
    /** Whether the build sees it too, and may so bake it into the image. */
    forBuild: boolean().notNull(),
    updatedAt: moment().notNull().defaultNow(),
  },
  (table) => [primaryKey({ columns: [table.appId, table.key] })],
);
