import { existsSync } from "node:fs";
import { and, eq, isNotNull, isNull, lt, or, type SQL } from "drizzle-orm";
import { groupedByNode } from "~/adapters/runtimes/store-ids";
import { emptyFolder, surveyStores } from "~/adapters/stores";
import { newId } from "~/base/ids";
import { publish } from "~/base/state/bus";
import type { Database } from "~/base/state/database";
import { ensureJob } from "~/base/state/jobs";
import { removeFolder } from "~/base/system/files";
import { ago, day, minute, second } from "~/base/time";
import { apps } from "~/features/apps/apps/tables";
import { keptByUndo } from "~/features/backups/restores/undo";
import { workspaces } from "~/features/identity/accounts/tables";
import { eachChoreItem, eachItem, eachStep } from "~/features/isolation";
import type { Platform } from "~/features/platform";
import { queueDueProviderBackups } from "~/features/storage/backup-commands/manage";
import { reconcileDatabases } from "~/features/storage/databases/lifecycle";
import { databases } from "~/features/storage/databases/tables";
import { ensureAllDefaults } from "~/features/storage/destinations/defaults";
import { addressOf, destinationsOf } from "~/features/storage/destinations/repository";
import { destinations, schedules } from "~/features/storage/destinations/tables";
import { resumeOperations } from "~/features/storage/operations/queue";
import {
  discardIfSpare,
  discardStore,
  removeExpiredStores,
} from "~/features/storage/operations/spare-stores";
import { isOpen, operations } from "~/features/storage/operations/tables";
import { volumes } from "~/features/storage/volumes/tables";
import { readRunningImages, removeEmptyOrphans } from "./leftovers";

const measureEveryMs = 15 * minute;
const measured = [volumes, databases];

function isUnmeasured(table: (typeof measured)[number]): SQL | undefined {
  const isStale = or(isNull(table.measuredAt), lt(table.measuredAt, ago(measureEveryMs)));
  return and(isStale, eq(table.isDeleting, false), lt(table.createdAt, ago(10 * second)));
}

/** The job `measure_data`: notes the sizes of a workspace's volumes and databases. */
export async function measureData(
  { db, runtime, shutdown, log }: Platform,
  workspaceId: string,
): Promise<void> {
  for (const table of measured) {
    // Marked first, so that a failure is not tried again at once.
    const due = await db
      .update(table)
      .set({ measuredAt: new Date() })
      .where(and(eq(table.workspaceId, workspaceId), isUnmeasured(table)))
      .returning({ storeId: table.storeId });
    const context = { tasks: runtime.tasks, owner: newId("measure"), signal: shutdown };
    // A node that is away must not keep the others from being measured.
    for (const group of groupedByNode(
      due.map((one) => one.storeId),
      (id) => id,
    )) {
      const surveys = await surveyStores(context, group).catch((err: unknown) =>
        log.warn({ err }, "Data could not be measured"),
      );
      for (const [storeId, { bytes }] of surveys ?? [])
        await db.update(table).set({ sizeBytes: bytes }).where(eq(table.storeId, storeId));
    }
  }
  await publish(db, `events:${workspaceId}`);
}

/** Its local backups go too. Repositories elsewhere are left as they are. */
async function eraseWorkspaceData(platform: Platform, workspaceId: string): Promise<void> {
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

async function scheduleMeasurements({ db }: Platform): Promise<void> {
  for (const table of measured) {
    for (const { id } of await db
      .selectDistinct({ id: table.workspaceId })
      .from(table)
      .where(isUnmeasured(table)))
      await ensureJob(db, "measure_data", id);
  }
}

/** Starts what is due, and takes up what was interrupted. */
export function reconcileData(platform: Platform): Promise<void> {
  return eachStep(platform, {
    "Finding workspaces with no backup schedule": ensureAllDefaults,
    "Finding due provider backups": queueDueProviderBackups,
    "Resuming operations": () => resumeOperations(platform, { withCleanUps: true }),
    "Scheduling measurements": scheduleMeasurements,
    "Reconciling databases": reconcileDatabases,
  });
}

/** The slow half, which removes things. */
export function clearData(platform: Platform): Promise<void> {
  return eachStep(platform, {
    "Finding deleted workspaces' data": async ({ db }) =>
      eachItem(platform, "Erasing a workspace's data", await deletedWorkspaces(db), (scoped, { id }) =>
        eraseWorkspaceData(scoped, id),
      ),
    "Removing ended tasks": async ({ runtime }) => runtime.tasks.removeEnded?.(ago(2 * minute)),
    "Finding expired stores": removeExpiredStores,
    "Finding stores with no row": removeEmptyOrphans,
    "Finding images that have not been read": readRunningImages,
  });
}

/** Tasks outside operations, such as downloads, that a crash has left. */
export async function endStrayTasks(platform: Platform): Promise<void> {
  const { tasks } = platform.runtime;
  const stray = [...(await tasks.owners())].flatMap(([id, since]) => (since < ago(2 * day) ? { id } : []));
  await eachChoreItem(platform, "Ending a stray task", stray, (_, { id }) => tasks.end(id));
}
