import { and, eq, sql, type SQL } from "drizzle-orm";
import type { Database } from "~/base/state/database";
import { apps, mainProcess } from "~/features/apps/apps/tables";
import { instances, type InstanceRow } from "./tables";

/** An app with data of its own must never run beside another copy of itself. Takes the row of `apps` from the query around it. */
export const hasOwnData = sql<boolean>`(exists (select from volumes where volumes.app_id = apps.id)
  or exists (select from providers where providers.app_id = apps.id))`;

export async function runsAlone(db: Database, appId: string): Promise<boolean> {
  return (await db.$count(apps, and(eq(apps.id, appId), hasOwnData))) > 0;
}

/** Oldest first. */
export function readInstances(db: Database, ...which: (SQL | undefined)[]): Promise<InstanceRow[]> {
  return db
    .select()
    .from(instances)
    .where(and(...which))
    .orderBy(instances.createdAt, instances.id);
}

export async function servingReplica(db: Database, appId: string): Promise<InstanceRow | undefined> {
  const { process, state } = instances;
  return (
    await readInstances(db, eq(instances.appId, appId), eq(process, mainProcess), eq(state, "ready"))
  )[0];
}
