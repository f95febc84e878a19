// While an app is held the edge keeps its new requests waiting, and only the holder starts or stops its replicas.
import { and, eq, gt, ne, sql } from "drizzle-orm";
import { failure } from "~/base/errors";
import type { Database } from "~/base/state/database";
import { addJob, hasActiveJob } from "~/base/state/jobs";
import { hour, minute, pollUntil, second } from "~/base/time";
import { lockApp } from "~/features/apps/apps/access";
import { apps, notCrashed, type App } from "~/features/apps/apps/tables";
import type { Platform } from "~/features/platform";
import { deployments } from "../deployments/tables";
import { announceRoutes, awaitEdges, currentRouteVersion, someEdgeDrains } from "../routing/edges";
import { replicas } from "./tables";
import { retireAllReplicas } from "./transitions";

/** Every second of a drain is one that held requests wait. */
export const heldDrainSeconds = 30;

/** The caller holds the app's lock. */
export async function takeHold(tx: Database, appId: string, holder: string): Promise<void> {
  await tx.update(apps).set({ heldBy: holder }).where(eq(apps.id, appId));
  await announceRoutes(tx);
}

/** For an operation: holds the app as soon as no release of it is under way. Undefined if it has gone. */
export async function holdApp(
  { db }: Platform,
  appId: string,
  holder: string,
  signal: AbortSignal,
): Promise<App | undefined> {
  let app: App | undefined;
  const isReleasing = and(
    eq(deployments.appId, appId),
    eq(deployments.status, "releasing"),
    gt(deployments.attempts, 0),
  );
  const isHeld = await pollUntil({ timeoutMs: hour, signal, everyMs: 100 }, () =>
    db.transaction(async (tx) => {
      app = await lockApp(tx, appId);
      if (!app || app.heldBy === holder) return true;
      if (app.heldBy || (await tx.$count(deployments, isReleasing)) > 0) return false;
      await takeHold(tx, appId, holder);
      return true;
    }),
  );
  if (!isHeld)
    throw failure("A deployment of the app has been going live for an hour. Cancel it, then try again.");
  return app;
}

/** Waits until no edge sends the held app anything new, and for a while for the requests in flight. */
export async function drainHeld(
  platform: Platform,
  app: App,
  seconds: number,
  signal: AbortSignal,
): Promise<void> {
  const { db } = platform;
  await awaitEdges(platform, await currentRouteVersion(db), minute);
  const isBusy = and(eq(replicas.appId, app.id), someEdgeDrains(replicas.id));
  const timeoutMs = Math.min(seconds, app.drainSeconds) * second;
  await pollUntil({ timeoutMs, signal, everyMs: 20 }, async () => (await db.$count(replicas, isBusy)) === 0);
}

/** Resolves once nothing of the held app runs, and nothing is about to start. */
export async function stopHeld({ db }: Platform, appId: string, signal: AbortSignal): Promise<void> {
  await db.transaction(async (tx) => {
    const app = await lockApp(tx, appId);
    if (app) await retireAllReplicas(tx, app, 0);
  });
  const isStill = async (): Promise<boolean> =>
    (await db.$count(replicas, eq(replicas.appId, appId))) === 0 &&
    !(await hasActiveJob(db, "heal_app", appId));
  if (!(await pollUntil({ timeoutMs: 2 * hour, signal, everyMs: 20 }, isStill)))
    throw failure("The running version could not be stopped. Check the runtime, then try again.");
}

/** Whatever the holder has stopped is started again, and requests wait on for that. */
export async function releaseHolds(db: Database, holder: string): Promise<void> {
  for (const { id } of await db.select({ id: apps.id }).from(apps).where(eq(apps.heldBy, holder))) {
    await db.transaction(async (tx) => {
      if ((await lockApp(tx, id))?.heldBy !== holder) return;
      const resuming =
        (await tx.$count(replicas, and(eq(replicas.appId, id), eq(replicas.state, "ready")))) === 0;
      // A restart that waits gets the app at once, so that the old settings do not run in between.
      const [heir] = await tx
        .select({ id: deployments.id })
        .from(deployments)
        .where(
          and(eq(deployments.appId, id), eq(deployments.status, "queued"), eq(deployments.kind, "restart")),
        );
      await tx
        .update(apps)
        .set({ heldBy: (resuming && heir?.id) || null, resuming, ...(resuming && notCrashed) })
        .where(eq(apps.id, id));
      await tx
        .update(replicas)
        .set({ isBackedUp: false })
        .where(and(eq(replicas.appId, id), ne(replicas.state, "retiring")));
      await announceRoutes(tx);
      await addJob(tx, "heal_app", id);
      await addJob(tx, "release_app", id);
    });
  }
}

/** A deployment that failed or was cancelled has the app still. */
export const isHeldByEndedDeployment = sql`exists (select from deployments
  where deployments.id = apps.held_by and deployments.status in ('failed', 'cancelled'))`;
