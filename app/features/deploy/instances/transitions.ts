// Every function here runs in a transaction that holds the app's lock.
import { and, eq, ne, sql, type SQL } from "drizzle-orm";
import type { Address } from "~/adapters/health-check";
import { newId } from "~/base/ids";
import type { Database } from "~/base/state/database";
import type { App } from "~/features/apps/apps/tables";
import { announceRoutes, laterVersion } from "../routing/edges";
import { replicas, type Replica } from "./tables";

export interface Started {
  id: string;
  address: Address | null;
  nodeId?: string;
}

/** The deployment's replicas that are starting, with new ones to make up `count`. */
export async function startingReplicas(
  tx: Database,
  app: App,
  deploymentId: string,
  count: number,
  volumeIds: string[],
): Promise<Replica[]> {
  const present = await tx
    .select()
    .from(replicas)
    .where(and(eq(replicas.deploymentId, deploymentId), eq(replicas.state, "starting")));
  if (present.length >= count) return present;
  const row = { workspaceId: app.workspaceId, appId: app.id, deploymentId, volumeIds };
  const missing = Array.from({ length: count - present.length }, () => ({ id: newId("rep"), ...row }));
  return [...present, ...(await tx.insert(replicas).values(missing).returning())];
}

/** Puts replicas into the route table, unless they were retired meanwhile. Returns the table's new version. */
export async function promoteReplicas(tx: Database, started: Started[]): Promise<number> {
  const routeVersion = await announceRoutes(tx);
  for (const { id, address, nodeId } of started) {
    await tx
      .update(replicas)
      .set({ state: "ready", readyAt: new Date(), routeVersion, nodeId, ...address })
      .where(and(eq(replicas.id, id), eq(replicas.state, "starting")));
  }
  return routeVersion;
}

/** Takes replicas out of the route table. The reconciler ends each once it has drained. Returns the new version. */
export async function retireReplicas(
  tx: Database,
  app: App,
  which: SQL | undefined,
  drainSeconds: number,
): Promise<number> {
  const version = await announceRoutes(tx);
  await tx
    .update(replicas)
    .set({
      state: "retiring",
      drainSeconds,
      routeVersion: sql`case when ${replicas.state} = 'ready' then ${version}::bigint end`,
    })
    .where(and(eq(replicas.appId, app.id), ne(replicas.state, "retiring"), which));
  return version;
}

/** After `announcingLast`: gives the replicas that were retired in it the version at which they leave. */
export async function settleRouteVersions(tx: Database, version: number): Promise<void> {
  await tx.update(replicas).set({ routeVersion: version }).where(eq(replicas.routeVersion, laterVersion));
}

/** Gives the replicas that are draining already at most this much longer. */
export async function shortenDrains(tx: Database, app: App, seconds: number): Promise<void> {
  const endsLater = sql`coalesce(${replicas.drainUntil}, now() + make_interval(secs => ${replicas.drainSeconds})) > now() + make_interval(secs => ${seconds})`;
  await tx
    .update(replicas)
    .set({ drainSeconds: seconds, drainUntil: null })
    .where(and(eq(replicas.appId, app.id), eq(replicas.state, "retiring"), endsLater));
}

/** For a stop or a deletion: also cuts short the drains of earlier releases. */
export async function retireAllReplicas(tx: Database, app: App, drainSeconds: number): Promise<number> {
  const version = await retireReplicas(tx, app, undefined, drainSeconds);
  await shortenDrains(tx, app, drainSeconds);
  return version;
}

/** Requests to a replica that hangs would otherwise hold their visitors for the whole drain. */
export function unhealthyDrainSeconds(app: App): number {
  return Math.min(app.drainSeconds, 30);
}
