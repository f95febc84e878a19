import { and, eq, gt, lte, sql } from "drizzle-orm";
import { isAtHome, newStoreId, type StoreLocation } from "~/adapters/runtimes/store-ids";
import { failure } from "~/base/errors";
import { publish } from "~/base/state/bus";
import { updateRow, type Database } from "~/base/state/database";
import { day, fromNow } from "~/base/time";
import { eachItem } from "~/features/isolation";
import { returnGraceMs } from "~/features/machines/nodes/monitor";
import type { Platform } from "~/features/platform";
import { spareStores } from "./tables";

/** A store for work outside an operation. It expires by itself, in case a crash leaves it behind. */
export async function temporaryStore(db: Database, location?: StoreLocation): Promise<string> {
  const id = newStoreId(location);
  await keepStoreUntil(db, id, fromNow(2 * day));
  return id;
}

export async function keepStoreUntil(tx: Database, id: string, expiresAt: Date): Promise<void> {
  await tx
    .insert(spareStores)
    .values({ id, expiresAt })
    .onConflictDoUpdate({ target: spareStores.id, set: { expiresAt, scratchOf: null } });
}

/** For the store of something that is being deleted. */
export async function discardStore(tx: Database, id: string): Promise<void> {
  await keepStoreUntil(tx, id, new Date(0));
  await publish(tx, "data");
}

/** Does nothing to a store that has been put to use meanwhile. */
export async function discardIfSpare(tx: Database, id: string): Promise<void> {
  await updateRow(tx, spareStores, id, { expiresAt: new Date(0) });
  await publish(tx, "data");
}

/** Call it in the transaction that gives the store to a volume or a database. */
export async function claimStore(tx: Database, id: string): Promise<void> {
  const isThere = sql`(${spareStores.expiresAt} is null or ${gt(spareStores.expiresAt, sql`now()`)})`;
  const claimed = await tx
    .delete(spareStores)
    .where(and(eq(spareStores.id, id), isThere))
    .returning();
  if (claimed.length === 0) throw failure("That data is no longer kept. Restore a backup instead.");
}

function removeStore({ db, runtime }: Platform, id: string): Promise<unknown> {
  return runtime.tasks.removeStore(id).then(
    () => db.delete(spareStores).where(eq(spareStores.id, id)),
    (error: unknown) => {
      if (isAtHome(id)) throw error;
      // A store on an unreachable node is removed when the node returns, and blocks nothing meanwhile.
      return keepStoreUntil(db, id, fromNow(returnGraceMs));
    },
  );
}

/** What cannot be removed now is left to expire, so that it does not hold up the next operation. */
export async function removeScratchOf(platform: Platform, operationId: string): Promise<void> {
  const { db } = platform;
  for (const { id } of await db.select().from(spareStores).where(eq(spareStores.scratchOf, operationId)))
    await removeStore(platform, id).catch(() => keepStoreUntil(db, id, new Date(0)));
}

export async function removeExpiredStores(platform: Platform): Promise<void> {
  const expired = await platform.db
    .select()
    .from(spareStores)
    .where(lte(spareStores.expiresAt, sql`now()`));
  await eachItem(platform, "Removing an expired store", expired, (_, { id }) => removeStore(platform, id));
}
