import { and, sql } from "drizzle-orm";
import { loadDatabase } from "~/adapters/databases/dumps";
import type { Restic } from "~/adapters/restic/restic";
import { surveyStores, type StoreContext } from "~/adapters/stores";
import type { Platform } from "~/features/platform";
import { serverOf } from "~/features/storage/databases/store";
import { databases } from "~/features/storage/databases/tables";
import { volumes } from "~/features/storage/volumes/tables";
import { dumpsFolder, volumeFolder } from "../backups/contents";
import { holding, readBackups, type Backup } from "../backups/records";
import { checkMeantEmpty } from "../restores/fetch";

interface Recovery {
  platform: Platform;
  context: StoreContext;
  restic: Restic;
  repositoryId: string;
  say(line: string): void;
}

/** The newest backup in this repository that has the volume or database. That is the platform backup's own part, unless that failed. */
async function newestWith(
  { platform, repositoryId }: Recovery,
  kind: "volumes" | "databases",
  id: string,
): Promise<{ backup: Backup; snapshotId: string } | undefined> {
  const isHere = sql`backups.reason = 'platform' and exists (select from backup_copies join destinations on destinations.id = destination_id
    where backup_id = backups.id and backup_copies.status = 'succeeded' and repository_id = ${repositoryId})`;
  const [backup] = await readBackups(platform.db, and(holding(kind, id), isHere), 1);
  const snapshotId = backup?.copies.find(
    (copy) => copy.status === "succeeded" && copy.destination.repositoryId === repositoryId,
  )?.snapshotId;
  return backup && snapshotId ? { backup, snapshotId } : undefined;
}

/** Fills the stores that the recovered records name. Returns what the operator should know. */
export async function recoverAppData(recovery: Recovery): Promise<string[]> {
  const { platform, context, restic, say } = recovery;
  const { tasks } = context;
  const notes: string[] = [];
  const noteOn = (what: string, backup?: Backup): void => {
    if (!backup) notes.push(`The ${what} is in no backup in this repository, so it is empty.`);
    else if (backup.isSuspect)
      notes.push(
        `Data of ${backup.operation.name} had suddenly become empty when it was backed up. Look at its older backups.`,
      );
  };

  for (const { id, name, storeId } of await platform.db.select().from(volumes)) {
    const found = await newestWith(recovery, "volumes", id);
    const part = found?.backup.contents?.volumes.find((one) => one.id === id);
    noteOn(`volume ${name}`, found?.backup);
    await tasks.removeStore(storeId);
    if (!found || !part) continue;
    say(
      `Restoring the volume ${name} of ${found.backup.operation.name}, from ${found.backup.takenAt.toISOString()} …`,
    );
    await restic.restore(found.snapshotId, [{ storeId, path: `/${volumeFolder(part.name)}` }]);
    if (!part.is_empty && (await surveyStores(context, [storeId])).get(storeId)?.isEmpty !== false)
      await checkMeantEmpty(restic, found.snapshotId, `/${volumeFolder(part.name)}`);
  }

  const dumpsStoreId = `${context.owner}_dumps`;
  for (const database of await platform.db.select().from(databases)) {
    const found = await newestWith(recovery, "databases", database.id);
    const part = found?.backup.contents?.databases.find((one) => one.id === database.id);
    noteOn(`database ${database.name}`, found?.backup);
    for (const storeId of [database.storeId, dumpsStoreId]) await tasks.removeStore(storeId);
    if (!found || !part) continue;
    say(`Restoring the database ${database.name}, from ${found.backup.takenAt.toISOString()} …`);
    await restic.restore(found.snapshotId, [{ storeId: dumpsStoreId, path: `/${dumpsFolder}` }]);
    await loadDatabase(
      context,
      serverOf(platform.keyring, database),
      { storeId: dumpsStoreId, name: part.file },
      database.storeId,
    );
    await tasks.removeStore(dumpsStoreId);
  }
  return [...new Set(notes)];
}
