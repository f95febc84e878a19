import { bigint, index, pgTable, text } from "drizzle-orm/pg-core";
import { moment } from "~/base/database";
import { apps } from "../apps/tables";

/** `keelson` marks what the platform says about a replica. */
export type LogStream = "stdout" | "stderr" | "keelson";

export const runtimeLogs = pgTable(
  "runtime_logs",
  {
    id: bigint({ mode: "number" }).primaryKey().generatedAlwaysAsIdentity(),
    workspaceId: text().notNull(),
    appId: text()
      .notNull()
      .references(() => apps.id, { onDelete: "cascade" }),
    deploymentId: text().notNull(),
    replicaId: text().notNull(),
    stream: text().$type<LogStream>().notNull(),
    time: moment().notNull(),
    text: text().notNull(),
    /** For readers who may see no secret. Null when the line holds none. */
    maskedText: text(),
  },
  (table) => [index().on(table.appId, table.id), index().on(table.workspaceId, table.id)],
);
