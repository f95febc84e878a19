import { bigint, boolean, pgTable, text } from "drizzle-orm/pg-core";
import { moment } from "~/base/state/database";

/** One row: the version of the route table, which is itself derived from apps and replicas. */
export const routeVersion = pgTable("route_version", {
  single: boolean().primaryKey().default(true),
  version: bigint({ mode: "number" }).notNull(),
});

/** What each edge last reported. */
export const edges = pgTable("edges", {
  id: text().primaryKey(),
  version: bigint({ mode: "number" }).notNull(),
  draining: text().array().notNull(),
  address: text(),
  seenAt: moment().notNull().defaultNow(),
});
