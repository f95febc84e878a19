import { and, eq } from "drizzle-orm";
import { surveyStores } from "~/adapters/stores";
import { failure, isUserError } from "~/base/errors";
import { volumeFolder } from "~/features/backups/backups/contents";
import {
  holding,
  latestCompleteBackup,
  openSource,
  sourceOf,
  storedCopies,
  type Source,
} from "~/features/backups/backups/records";
import type { Platform } from "~/features/platform";
import type { Use } from "../destinations/repository";
import { claimStore, discardIfSpare, discardStore, temporaryStore } from "../operations/spare-stores";
import { operations } from "../operations/tables";
import { volumesOf } from "./store";
import { volumes, type Volume } from "./tables";

async function refill(
  platform: Platform,
  volume: Volume,
  use: Use,
  say: (line: string) => void,
): Promise<void> {
  const { db } = platform;
  const which = and(eq(operations.workspaceId, volume.workspaceId), holding("volumes", volume.id));
  const backup = await latestCompleteBackup(db, which);
  const saved = backup?.contents?.volumes.find(({ id }) => id === volume.id);
  if (!backup || !saved || saved.is_empty) return;
  say(
    `The volume ${volume.name} is empty, so it is filled from the backup of ${backup.takenAt.toISOString()}`,
  );
  const folder = `/${volumeFolder(saved.name)}`;
  const copies = storedCopies(backup);
  for (const copy of copies) {
    try {
      return await fillFrom(platform, volume, sourceOf(backup, copy.destinationId), folder, use);
    } catch (error) {
      if (!isUserError(error) || use.signal.aborted) throw error;
      // An older backup would start the app on stale data, so only a person may choose one.
      if (copy === copies.at(-1))
        throw failure(`The volume ${volume.name} is empty, and could not be refilled. ${error.message}`);
      say(
        `One copy of that backup could not be read, so the next is tried. ${error.message.split("\n", 1)[0]}`,
      );
    }
  }
}

async function fillFrom(
  platform: Platform,
  volume: Volume,
  source: Source,
  folder: string,
  use: Use,
): Promise<void> {
  const { db } = platform;
  const storeId = await temporaryStore(db, { beside: volume.storeId });
  try {
    await (await openSource(platform, source, use)).restore(source.snapshotId, [{ storeId, path: folder }]);
    await db.transaction(async (tx) => {
      const isUnchanged = and(eq(volumes.id, volume.id), eq(volumes.storeId, volume.storeId));
      const moved = await tx
        .update(volumes)
        .set({ storeId, measuredAt: null })
        .where(isUnchanged)
        .returning();
      if (moved.length === 0) return;
      await claimStore(tx, storeId);
      await discardStore(tx, volume.storeId);
    });
  } finally {
    await discardIfSpare(db, storeId);
  }
}

/** Call it before an app starts, while no replica runs. If it fails, the app must not start on the empty volume. */
export async function refillEmptyVolumes(
  platform: Platform,
  appId: string,
  use: Use,
  say: (line: string) => void,
): Promise<void> {
  const wanted = (await volumesOf(platform.db, appId)).filter(({ refills }) => refills);
  const found = await surveyStores(
    { ...use, tasks: platform.runtime.tasks },
    wanted.map(({ storeId }) => storeId),
  );
  for (const volume of wanted)
    if (found.get(volume.storeId)?.isEmpty) await refill(platform, volume, use, say);
}
