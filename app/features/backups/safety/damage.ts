import { and, eq, isNull, sql, type SQL } from "drizzle-orm";
import { publish } from "~/base/state/bus";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { destinations } from "~/features/storage/destinations/tables";
import { isPending, queueOperation } from "~/features/storage/operations/queue";
import { eventScopeOf } from "~/features/storage/operations/scope";
import { backupCopies } from "../backups/tables";

export function isStoredAt(destinationId: string): SQL | undefined {
  return and(eq(backupCopies.destinationId, destinationId), eq(backupCopies.status, "succeeded"));
}

/** Snapshots share their data, so every copy there is in doubt until a check has found out which ones are affected. */
export async function markDamaged(tx: Database, destinationId: string): Promise<void> {
  const [newly] = await tx
    .update(destinations)
    .set({ damagedAt: sql`now()` })
    .where(and(eq(destinations.id, destinationId), isNull(destinations.damagedAt)))
    .returning();
  await tx
    .update(backupCopies)
    .set({ damage: "possible" })
    .where(and(isStoredAt(destinationId), isNull(backupCopies.damage)));
  if (newly) await appendEvent(tx, "destination.damaged", eventScopeOf(newly), { name: newly.name });
  await publish(tx, "alerts");
}

/** Call it when reading a backup finds damage. It queues a check, which also clears a false alarm. */
export function reportDamage(db: Database, destinationId: string, backupId: string): Promise<void> {
  return db.transaction(async (tx) => {
    const [destination] = await tx
      .select()
      .from(destinations)
      .where(eq(destinations.id, destinationId))
      .for("no key update");
    // A copy that expired while it was being read is missing for a good reason.
    const [copy] = await tx
      .select()
      .from(backupCopies)
      .where(and(isStoredAt(destinationId), eq(backupCopies.backupId, backupId)));
    if (!destination || !copy || copy.damage === "found") return;
    await markDamaged(tx, destinationId);
    if (await isPending(tx, "check", destinationId, ["queued"])) return;
    const { workspaceId, name } = destination;
    await queueOperation(tx, { workspaceId, name, kind: "check", takes: [destinationId], isRoutine: true });
  });
}

/**
 * The copies can no longer be restored, and say why. With `forgets` they keep their snapshots' ids, as expired ones do,
 * until restic has forgotten those. Otherwise a snapshot that turns up again is left alone.
 */
export async function markLost(
  tx: Database,
  which: SQL | undefined,
  error: string,
  { forgets = false } = {},
): Promise<string[]> {
  const lost = await tx
    .update(backupCopies)
    .set({ status: "failed", damage: "found", error, ...(!forgets && { snapshotId: null }) })
    .where(and(eq(backupCopies.status, "succeeded"), which))
    .returning({ id: backupCopies.backupId });
  return lost.map(({ id }) => id);
}
