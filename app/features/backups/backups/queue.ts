import { and, inArray, isNotNull } from "drizzle-orm";
import { newId } from "~/base/ids";
import type { Database } from "~/base/state/database";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { ensureDefaults, lockDestinations } from "~/features/storage/destinations/defaults";
import { destinations } from "~/features/storage/destinations/tables";
import { queueOperation, type NewOperation } from "~/features/storage/operations/queue";
import type { DataOperation } from "~/features/storage/operations/tables";
import type { Subject } from "./contents";
import type { BackupReason } from "./schemas";
import { backupCopies, backups } from "./tables";

export interface BackupOrder extends Pick<NewOperation, "id" | "workspaceId" | "after" | "params"> {
  subject: Subject;
  reason: BackupReason;
  destinationIds: string[];
  scheduleId?: string;
  partOf?: string;
  by?: Actor;
}

/** If all are paused they stay, and the backup fails and says why. */
async function withoutPaused(tx: Database, ids: string[]): Promise<string[]> {
  const paused = await tx
    .select({ id: destinations.id })
    .from(destinations)
    .where(and(inArray(destinations.id, ids), isNotNull(destinations.pausedAt)));
  const active = ids.filter((id) => !paused.some((one) => one.id === id));
  return active.length > 0 ? active : ids;
}

/** The caller holds the lock of the destinations. */
export async function queueBackup(tx: Database, order: BackupOrder): Promise<DataOperation> {
  const { id = newId("bak"), workspaceId, after, params, subject, reason, scheduleId, partOf, by } = order;
  const destinationIds = await withoutPaused(tx, order.destinationIds);
  const operation = await queueOperation(tx, {
    ...{ id, workspaceId, after, params },
    backupId: id,
    appId: subject.kind === "app" ? subject.id : null,
    kind: subject.kind === "platform" ? "platform_backup" : "backup",
    name: subject.name,
    takes: [subject.id],
    uses: destinationIds,
    isRoutine: reason === "schedule" || reason === "platform",
    createdBy: by?.userId,
  });
  await tx
    .insert(backups)
    .values({ id, subjectKind: subject.kind, subjectId: subject.id, reason, scheduleId, partOf });
  await tx
    .insert(backupCopies)
    .values(destinationIds.map((destinationId) => ({ backupId: id, destinationId })));
  return operation;
}

export interface DeletionParams {
  id: string;
}

/** Queues the deletion of a volume or a database behind a safety backup, which must succeed. */
export async function queueDeletion(
  platform: Platform,
  tx: Database,
  by: Actor,
  subject: Subject,
  { skipsBackup }: { skipsBackup: boolean },
): Promise<DataOperation> {
  const { workspaceId } = by;
  await lockDestinations(tx, workspaceId);
  const local = await ensureDefaults({ ...platform, db: tx }, workspaceId);
  const safety = skipsBackup
    ? undefined
    : await queueBackup(tx, { workspaceId, subject, reason: "safety", destinationIds: [local.id], by });
  return queueOperation(tx, {
    workspaceId,
    kind: "delete",
    name: subject.name,
    params: { id: subject.id } satisfies DeletionParams,
    backupId: safety?.id,
    after: safety ? [safety.id] : [],
    takes: [subject.id],
    createdBy: by.userId,
  });
}
