// K8up's jobs report success for backups that saved nothing, so only the restic repository is believed.
import { and, eq } from "drizzle-orm";
import { safetyTag } from "~/adapters/kubernetes/k8up";
import { snapshotPathOf } from "~/adapters/kubernetes/plan";
import { failure, isUserError } from "~/base/errors";
import { newId } from "~/base/ids";
import { publish } from "~/base/state/bus";
import { updateRow } from "~/base/state/database";
import { toStorable } from "~/base/text";
import { ago, fromNow, minute, withDeadline } from "~/base/time";
import type { Platform } from "~/features/platform";
import { openRepository, readDestination } from "~/features/storage/destinations/repository";
import { volumesOf } from "~/features/storage/volumes/store";
import { readPlaced, type Placed } from "./location";
import { placements, type FoundSnapshot } from "./tables";

const readMs = { usual: 15 * minute, afterCommit: minute, afterCommitFor: 10 * minute };
const timeoutMinutes = 2;
const maxPerVolume = 500;

async function list(
  platform: Platform,
  { app, placement }: Placed,
  destinationId: string,
  signal: AbortSignal,
): Promise<FoundSnapshot[]> {
  const destination = await readDestination(platform.db, destinationId);
  const restic = await openRepository(platform, destination, { owner: newId("listing"), signal });
  const all = (await restic.snapshots()).reverse();
  const found: FoundSnapshot[] = [];
  // Snapshots are matched by path and not by tag, so that a volume keeps its history when it moves to another app.
  for (const { id: volumeId } of await volumesOf(platform.db, app.id)) {
    const path = snapshotPathOf(volumeId);
    const [newest, ...older] = all
      .filter(({ paths }) => paths?.length === 1 && paths[0] === path)
      .slice(0, maxPerVolume)
      .map(({ id, time, tags }) => ({
        id,
        volumeId,
        time: new Date(time).toISOString(),
        isSafety: Boolean(tags?.includes(safetyTag)),
      }));
    if (!newest) continue;
    const known = placement.snapshots.find(({ id }) => id === newest.id)?.isEmpty;
    found.push(
      { ...newest, isEmpty: known ?? (await restic.examine(newest.id, path)) !== "filled" },
      ...older,
    );
  }
  return found.sort((one, other) => other.time.localeCompare(one.time));
}

/** The job `read_snapshots`. If the restic repository cannot be read, the last list is kept, with the cause beside it. */
export async function readSnapshots(platform: Platform, id: string): Promise<void> {
  const { db, shutdown: parent } = platform;
  const [placed] = await readPlaced(db, eq(placements.id, id));
  if (!placed?.placement.destinationId) return;
  const { destinationId, committedAt } = placed.placement;
  // A backup that was asked for may come at any moment.
  const isExpecting =
    placed.placement.backupRequestId && committedAt && committedAt > ago(readMs.afterCommitFor);
  const readAt = fromNow(isExpecting ? readMs.afterCommit : readMs.usual);
  await updateRow(db, placements, id, { readAt });
  const reason = failure(
    `The destination did not answer within ${timeoutMinutes} minutes. Check that it is up.`,
  );
  const outcome = await withDeadline({ ms: timeoutMinutes * minute, reason, parent }, (signal) =>
    list(platform, placed, destinationId, signal),
  ).then(
    (snapshots) => ({ snapshots, snapshotsReadAt: new Date(), snapshotsError: null }),
    (error: unknown) => {
      if (!isUserError(error)) throw error;
      return { snapshotsError: toStorable(error.message) };
    },
  );
  await db
    .update(placements)
    .set(outcome)
    .where(and(eq(placements.id, id), eq(placements.destinationId, destinationId)));
  await publish(db, "alerts", `events:${placed.app.workspaceId}`);
}
