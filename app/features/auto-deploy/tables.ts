import { bigint, boolean, index, pgTable, text } from "drizzle-orm/pg-core";
import { moment } from "~/base/database";
import { apps } from "../apps/tables";

/** How an app learns of pushes. An app with no row has no secret, watches everything and does not poll. */
export const pushSettings = pgTable("push_settings", {
  appId: text()
    .primaryKey()
    .references(() => apps.id, { onDelete: "cascade" }),
  sealedSecret: text(),
  watchPaths: text().array().notNull().default([]),
  poll: boolean().notNull().default(false),
  /** The branch's head at the last poll. */
  polledCommit: text(),
});

export const deliveries = pgTable(
  "push_deliveries",
  {
    id: bigint({ mode: "number" }).primaryKey().generatedAlwaysAsIdentity(),
    appId: text()
      .notNull()
      .references(() => apps.id, { onDelete: "cascade" }),
    /** The git host, or `poll`. */
    source: text().notNull(),
    /** Recognises a second try of the same delivery. */
    fingerprint: text(),
    commit: text(),
    reason: text().notNull(),
    deploymentId: text(),
    createdAt: moment().notNull().defaultNow(),
  },
  (table) => [index().on(table.appId, table.id)],
);

export type PushSettings = typeof pushSettings.$inferSelect;
