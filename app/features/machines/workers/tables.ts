import { jsonb, pgTable, text } from "drizzle-orm/pg-core";
import type { Fault } from "~/base/faults";
import { moment } from "~/base/state/database";
import type { ProcessIdentity } from "~/base/system/processes";

/** The processes that run jobs. graphile-worker alone would leave a killed one's jobs locked for four hours. */
export const workers = pgTable("workers", {
  id: text().primaryKey(),
  /** The names under which it locks jobs. */
  poolIds: text().array().notNull(),
  /** Workers that share this can see each other's processes. */
  processTable: text().notNull(),
  process: jsonb().$type<ProcessIdentity>().notNull(),
  /** The master keys that it can use. A rotation waits until every worker has the new one. */
  keyIds: text().array().notNull(),
  /** What is failing in it, as of its last heartbeat. */
  faults: jsonb().$type<Fault[]>().notNull().default([]),
  startedAt: moment().notNull().defaultNow(),
  seenAt: moment().notNull().defaultNow(),
});
