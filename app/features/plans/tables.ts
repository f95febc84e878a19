import { pgTable, text } from "drizzle-orm/pg-core";
import { moment } from "~/base/database";
import { plans, users } from "../accounts/tables";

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
