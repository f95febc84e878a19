import * as z from "zod";
import { oneLine, waitingFor } from "~/base/input/fields";
import { limitField, numberCursor } from "~/base/input/paging";
import { isoOf } from "~/base/state/database";
import { operationKinds, operationStatuses, type OperationKind } from "./kinds";
import type { Operation } from "./tables";

const kindField = z.enum(Object.keys(operationKinds) as OperationKind[]);
const time = z.iso.datetime();

export const operationsQuery = z.object({
  app_id: oneLine(100).optional(),
  backup_id: oneLine(100).optional(),
  kind: kindField.optional(),
  limit: limitField(50, 200),
  cursor: numberCursor,
});

/** What an operation and a backup share. */
export const progressSchema = z.object({
  id: z.string(),
  name: z.string().describe("Of the app, volume, database or destination."),
  app_id: z.string().nullable(),
  status: z.enum(operationStatuses),
  step: z.string().nullable(),
  waiting_for: waitingFor,
  progress: z.number().nullable().describe("Of the present step, from 0 to 1."),
  error: z.string().nullable(),
  warnings: z.array(z.string()),
  created_at: time,
  started_at: time.nullable(),
  finished_at: time.nullable(),
});

export const operationSchema = progressSchema
  .extend({
    kind: kindField,
    backup_id: z.string().nullable(),
    result: z.record(z.string(), z.unknown()).describe("What it made or found. It depends on the kind."),
    undoable_until: time.nullable(),
  })
  .meta({ id: "Operation" });

export type Progress = z.output<typeof progressSchema>;
export type OperationView = z.output<typeof operationSchema>;

export function progressOf(operation: Operation): Progress {
  const { id, name, status, step, progress, error, warnings } = operation;
  return {
    id,
    name,
    status,
    step,
    progress,
    error,
    warnings,
    waiting_for: null,
    app_id: operation.appId,
    created_at: operation.createdAt.toISOString(),
    started_at: isoOf(operation.startedAt),
    finished_at: isoOf(operation.finishedAt),
  };
}

export function operationView(operation: Operation): OperationView {
  const { kind, backupId, result, undoableUntil } = operation;
  const undoable = undoableUntil && undoableUntil > new Date() ? isoOf(undoableUntil) : null;
  return { ...progressOf(operation), kind, backup_id: backupId, result, undoable_until: undoable };
}

/** How a repair's result names a backup. */
export interface NamedBackup {
  backup_id: string;
  name: string;
  taken_at: string;
  /** It has an undamaged copy at another destination. */
  is_elsewhere: boolean;
}
