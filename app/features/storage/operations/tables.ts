import { sql } from "drizzle-orm";
import { bigint, boolean, index, integer, jsonb, pgTable, real, text } from "drizzle-orm/pg-core";
import { moment } from "~/base/state/database";
import type { SealedColumn } from "~/base/state/sealing";
import { workspaces } from "~/features/identity/accounts/tables";
import type { OperationKind, OperationStatus } from "./kinds";

export type Fields = Record<string, unknown>;

export const operations = pgTable(
  "operations",
  {
    id: text().primaryKey(),
    position: bigint({ mode: "number" }).notNull().generatedAlwaysAsIdentity(),
    /** Null for the platform's own. */
    workspaceId: text().references(() => workspaces.id, { onDelete: "cascade" }),
    appId: text(),
    /** The backup that it makes or reads. */
    backupId: text(),
    kind: text().$type<OperationKind>().notNull(),
    /** The name of the app, volume, database or destination that it works on. */
    name: text().notNull(),
    params: jsonb().$type<object>().notNull().default({}),

    /** Its locks: it needs the ids in `takes` exclusively, and shares those in `uses` with other operations. */
    takes: text().array().notNull().default([]),
    uses: text().array().notNull().default([]),
    /** The operations that must have ended first. */
    after: text().array().notNull().default([]),
    /** No user is waiting for it, so operations that users ask for may overtake it in the queue. */
    isRoutine: boolean().notNull().default(false),

    status: text().$type<OperationStatus>().notNull().default("queued"),
    /** Only the latest attempt may write. */
    attempts: integer().notNull().default(0),
    step: text(),
    progress: real(),
    /** What an attempt records for its clean-up and for the next attempt, so that a crash cannot lose it. */
    notes: jsonb().$type<object>().notNull().default({}),
    /** It has changed live data, so from here it can only be finished. */
    isCommitted: boolean().notNull().default(false),
    /** False until everything that its attempts started has been cleaned up. */
    isClean: boolean().notNull().default(true),
    cancelledBy: text(),
    error: text(),
    warnings: text().array().notNull().default([]),
    result: jsonb().$type<Fields>().notNull().default({}),
    /** The configuration that a restore replaced. */
    sealedPrevious: text(),
    undoableUntil: moment(),

    createdBy: text(),
    createdAt: moment().notNull().defaultNow(),
    startedAt: moment(),
    finishedAt: moment(),
  },
  (table) => [
    index().on(table.workspaceId, table.position),
    index().on(table.backupId),
    index("operations_open")
      .on(table.position)
      .where(sql`${table.finishedAt} is null or not ${table.isClean}`),
  ],
);

export type Operation = typeof operations.$inferSelect;

export const sealedPreviousSettings: SealedColumn = {
  column: operations.sealedPrevious,
  owner: sql`'before ' || ${operations.id}`,
};

export const isOpen = sql`(${operations.finishedAt} is null or not ${operations.isClean})`;

/** Stores that no volume or database owns. A row is written before its store is created, and deleted after it. */
export const spareStores = pgTable("spare_stores", {
  id: text().primaryKey(),
  /** The operation whose clean-up removes it. Without one it stays until it expires. */
  scratchOf: text(),
  expiresAt: moment(),
});
