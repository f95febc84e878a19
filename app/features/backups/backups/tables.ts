import { bigint, boolean, index, jsonb, pgTable, primaryKey, text } from "drizzle-orm/pg-core";
import { moment, ownerId } from "~/base/state/database";
import { apps } from "~/features/apps/apps/tables";
import { destinations, schedules } from "~/features/storage/destinations/tables";
import { operations } from "~/features/storage/operations/tables";
import type { Contents, Subject } from "./contents";
import type { BackupReason, BackupSettings, CopyStatus } from "./schemas";

/** A backup has the same id as the operation that takes it. Its status is in that operation's row. */
export const backups = pgTable(
  "backups",
  {
    id: ownerId(() => operations.id).primaryKey(),
    subjectKind: text().$type<Subject["kind"]>().notNull(),
    subjectId: text().notNull(),
    reason: text().$type<BackupReason>().notNull(),
    scheduleId: text().references(() => schedules.id, { onDelete: "set null" }),
    /** The platform backup that it was taken for, and expires with. */
    partOf: text(),
    contents: jsonb().$type<Contents>(),
    /** Data that the last good backup had is suddenly empty. */
    isSuspect: boolean().notNull().default(false),
    files: bigint({ mode: "number" }),
    bytes: bigint({ mode: "number" }),
    takenAt: moment().notNull().defaultNow(),
  },
  (table) => [
    index().on(table.subjectId, table.takenAt),
    index().on(table.scheduleId),
    index().on(table.partOf),
  ],
);

export type BackupRow = typeof backups.$inferSelect;

/** A backup at one destination. */
export const backupCopies = pgTable(
  "backup_copies",
  {
    backupId: ownerId(() => backups.id),
    destinationId: ownerId(() => destinations.id),
    status: text().$type<CopyStatus>().notNull().default("queued"),
    /** May be only a prefix of restic's id. An expired copy keeps it until restic has forgotten the snapshot. */
    snapshotId: text(),
    addedBytes: bigint({ mode: "number" }),
    error: text(),
    /** `possible`: the destination is damaged, and this copy has not been read since. A `failed` copy with damage is lost. */
    damage: text().$type<"possible" | "found">(),
    /** It was stored, but the backup lacks a part or its after-hook failed. */
    isIncomplete: boolean().notNull().default(false),
  },
  (table) => [
    primaryKey({ columns: [table.backupId, table.destinationId] }),
    index().on(table.destinationId),
  ],
);

export type Copy = typeof backupCopies.$inferSelect;

export const backupSettings = pgTable("backup_settings", {
  appId: ownerId(() => apps.id).primaryKey(),
  settings: jsonb().$type<Partial<BackupSettings>>().notNull(),
});
