import { bigint, date, pgTable, primaryKey, text } from "drizzle-orm/pg-core";
import { moment, ownerId } from "~/base/state/database";
import { plans, users, workspaces } from "../accounts/tables";
import type { Measure, MeteredUse } from "./schemas";

/** Each user's latest request for another plan. A granted one is removed. */
export const planRequests = pgTable("plan_requests", {
  userId: ownerId(() => users.id).primaryKey(),
  planId: ownerId(() => plans.id),
  note: text(),
  status: text().$type<"pending" | "declined">().notNull(),
  createdAt: moment().notNull().defaultNow(),
});

/** Bytes sent to visitors. They are counted by workspace, so that deleting an app does not lower the count. */
export const bandwidth = pgTable(
  "bandwidth",
  {
    workspaceId: ownerId(() => workspaces.id),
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
    userId: ownerId(() => users.id),
    measure: text().$type<Measure>().notNull(),
    level: text().$type<MeteredUse["level"]>().notNull(),
  },
  (table) => [primaryKey({ columns: [table.userId, table.measure] })],
);
