// Erases what a deleted workspace has left.
import { existsSync } from "node:fs";
import { and, eq, isNotNull } from "drizzle-orm";
import { emptyFolder } from "~/adapters/stores";
import { newId } from "~/base/ids";
import { publish } from "~/base/state/bus";
import type { Database } from "~/base/state/database";
import { removeFolder } from "~/base/system/files";
import { apps } from "~/features/apps/apps/tables";
import { keptByUndo } from "~/features/backups/restores/undo";
import { workspaces } from "~/features/identity/accounts/tables";
import type { Platform } from "~/features/platform";
import { databases } from "~/features/storage/databases/tables";
import { addressOf, destinationsOf } from "~/features/storage/destinations/repository";
import { destinations, schedules } from "~/features/storage/destinations/tables";
import { discardIfSpare, discardStore } from "~/features/storage/operations/spare-stores";
import { isOpen, operations } from "~/features/storage/operations/tables";
import { measured } from "~/features/storage/volumes/measure";

/** Its local backups are deleted too. Off-site storage locations are left as they are. */
export async function eraseWorkspaceData(platform: Platform, workspaceId: string): Promise<void> {
  const { db, runtime, shutdown } = platform;
  const isUnderWay = and(eq(operations.workspaceId, workspaceId), isOpen);
  await db.delete(schedules).where(eq(schedules.workspaceId, workspaceId));
  await db
    .update(operations)
    .set({ cancelledBy: "the workspace's deletion" })
    .where(and(isUnderWay, eq(operations.isCommitted, false)));
  if (
    (await db.$count(operations, isUnderWay)) + (await db.$count(apps, eq(apps.workspaceId, workspaceId))) >
    0
  )
    return;

  const own = await destinationsOf(db, workspaceId);
  for (const folder of own
    .filter(({ repository }) => repository === null)
    .map((one) => addressOf(platform, one))) {
    if (existsSync(folder))
      await emptyFolder({ tasks: runtime.tasks, owner: newId("erase"), signal: shutdown }, folder);
    await removeFolder(folder);
  }
  for (const { id } of await db.select().from(databases).where(eq(databases.workspaceId, workspaceId)))
    await runtime.services?.remove(id);
  await db.transaction(async (tx) => {
    for (const table of measured) {
      const gone = await tx
        .delete(table)
        .where(eq(table.workspaceId, workspaceId))
        .returning({ storeId: table.storeId });
      for (const { storeId } of gone) await discardStore(tx, storeId);
    }
    for (const operation of await tx
      .select()
      .from(operations)
      .where(and(eq(operations.workspaceId, workspaceId), isNotNull(operations.undoableUntil))))
      for (const { storeId } of keptByUndo(operation)) await discardIfSpare(tx, storeId);
    for (const { id, repositoryId } of own) if (repositoryId) await discardStore(tx, id);
    await tx.delete(destinations).where(eq(destinations.workspaceId, workspaceId));
    if (own.length > 0) await publish(tx, "replicas");
  });
}

export function deletedWorkspaces(db: Database): Promise<{ id: string; workspaceId: string }[]> {
  const { id, deletedAt } = workspaces;
  return db.select({ id, workspaceId: id }).from(workspaces).where(isNotNull(deletedAt));
}
