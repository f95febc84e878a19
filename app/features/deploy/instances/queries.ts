import { and, eq, sql } from "drizzle-orm";
import type { Database } from "~/base/state/database";
import { replicas, type Replica } from "./tables";

/** An app with data of its own must never run beside another copy of itself. */
export async function runsAlone(db: Database, appId: string): Promise<boolean> {
  const owned = sql`select from volumes where app_id = ${appId} union all select from providers where app_id = ${appId}`;
  return (await db.execute(owned)).length > 0;
}

export async function servingReplica(db: Database, appId: string): Promise<Replica | undefined> {
  return (
    await db
      .select()
      .from(replicas)
      .where(and(eq(replicas.appId, appId), eq(replicas.state, "ready")))
      .orderBy(replicas.createdAt)
  )[0];
}
