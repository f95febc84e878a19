import { bigint, date, pgTable, primaryKey, text } from "drizzle-orm/pg-core";
import { moment } from "~/base/state/database";
import { plans, users, workspaces } from "../accounts/tables";
import type { Measure, MeteredUse } from "./schemas";

/** Each user's latest request for another plan. A granted one is removed. */
export const planRequests = pgTable("plan_requests", {
  userId: text()
    .primaryKey()
    .references(() => users.id, { onDelete: "cascade" }),
  planId: text()
    .notNull()
    .references(() => plans.id, { onDelete: "cascade" }),
  note: text(),
  status: text().$type<"pending" | "declined">().notNull(),
  createdAt: moment().notNull().defaultNow(),
});

/** Bytes sent to visitors. They are counted by workspace, so that deleting an app does not lower the count. */
export const bandwidth = pgTable(
  "bandwidth",
  {
    workspaceId: text()
      .notNull()
      .references(() => workspaces.id, { onDelete: "cascade" }),
    /** Its first day, in UTC. */
    month: date().notNull(),
    bytes: bigint({ mode: "number" }).notNull(),
  },
  (table) => [primaryKey({ columns: [table.workspaceId, table.month] })],
);

/** What each user has been told about a limit, so that it is said once. */
export const limitWarnings = pgTable(
  "limit_warnings",
  {
    userId: text()
      .notNull()
      .references(() => users.id, { onDelete: "cascade" }),
    measure: text().$type<Measure>().notNull(),
    level: text().$type<MeteredUse["level"]>().notNull(),
  },
  (table) => [primaryKey({ columns: [table.userId, table.measure] })],
);
