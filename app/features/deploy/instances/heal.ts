import { and, eq } from "drizzle-orm";
import { isUserError } from "~/base/errors";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { second } from "~/base/time";
import { lockApp, readApp, scopeOf } from "~/features/apps/apps/access";
import { apps, type App } from "~/features/apps/apps/tables";
import { appendRuntimeLines } from "~/features/monitoring/logs/store";
import type { Platform } from "~/features/platform";
import { readDeployment } from "../deployments/queries";
import { openRelease, type Release } from "../deployments/release";
import { currentPlacementOf } from "../kubernetes/location";
import { awaitEdges } from "../routing/edges";
import { recordCrash } from "./crashes";
import { awaitOwnDatabases, restoreBeforeStart, restoreInside } from "./data-hooks";
import { awaitHealthy } from "./health-check";
import { runsAlone } from "./queries";
import { specWithData, volumeIdsOf } from "./spec";
import { replicas, type Replica } from "./tables";
import { promoteReplicas, retireReplicas, startingReplicas, unhealthyDrainSeconds } from "./transitions";

/** For an app that runs alone: an unhealthy replica goes before its successor comes, and requests wait meanwhile. */
async function isWayClear(tx: Database, app: App, deploymentId: string): Promise<boolean> {
  const own = await tx.select().from(replicas).where(eq(replicas.appId, app.id));
  const sick = own.find(({ state, unhealthy }) => state === "ready" && unhealthy);
  if (sick) {
    await tx.update(apps).set({ resuming: true }).where(eq(apps.id, app.id));
    await retireReplicas(tx, app, eq(replicas.id, sick.id), unhealthyDrainSeconds(app));
  }
  return !sick && own.every((one) => one.deploymentId === deploymentId && one.state !== "retiring");
}

/** Retires surplus replicas, and returns those to start. */
function planReplicas({ db }: Platform, appId: string, deploymentId: string): Promise<Replica[]> {
  return db.transaction(async (tx) => {
    const app = await lockApp(tx, appId);
    if (app?.desired !== "running" || app.currentDeploymentId !== deploymentId || app.heldBy) return [];
    if ((await runsAlone(tx, appId)) && !(await isWayClear(tx, app, deploymentId))) return [];
    const ready = await tx
      .select()
      .from(replicas)
      .where(and(eq(replicas.appId, appId), eq(replicas.state, "ready")))
      .orderBy(replicas.unhealthy, replicas.createdAt, replicas.id);
    for (const { id, unhealthy, isLeaving } of ready.slice(app.replicas)) {
      await retireReplicas(
        tx,
        app,
        eq(replicas.id, id),
        unhealthy && !isLeaving ? unhealthyDrainSeconds(app) : app.drainSeconds,
      );
    }
    const mustWait = app.restartAt !== null && app.restartAt > new Date();
    return startingReplicas(
      tx,
      app,
      deploymentId,
      mustWait ? 0 : app.replicas - ready.filter(({ unhealthy }) => !unhealthy).length,
      await volumeIdsOf(tx, appId),
    );
  });
}

/** Returns why the replica did not come up, if it did not. */
async function bringUp(
  platform: Platform,
  app: App,
  release: Release,
  replica: Replica,
): Promise<string | undefined> {
  const { db, runtime, shutdown } = platform;
  const { id } = replica;
  const say = (text: string): void =>
    void appendRuntimeLines(db, replica, [{ stream: "keelson", time: new Date(), text }]).catch(
      () => undefined,
    );
  try {
    await awaitOwnDatabases(platform, app.id, shutdown);
    if ((await runsAlone(db, app.id)) && !(await runtime.inspect(id)))
      await restoreBeforeStart(platform, app, release, { owner: id, signal: shutdown }, say);
    const spec = await specWithData(platform, replica, app, release);
    const instance = await runtime.start(spec, shutdown);
    await awaitHealthy(platform, { app, settings: release.settings }, instance, shutdown);
    await restoreInside(platform, spec, shutdown, say);
    const version = await db.transaction(async (tx) => {
      await lockApp(tx, app.id);
      await tx.update(apps).set({ resuming: false }).where(eq(apps.id, app.id));
      return promoteReplicas(tx, [instance]);
    });
    await awaitEdges(platform, version, 5 * second);
    await appendEvent(db, "replica.started", scopeOf(app), { app_name: app.name, replica_id: id });
    return undefined;
  } catch (error) {
    if (!isUserError(error)) throw error;
    // An engine that is down is not the app's fault, and the reconciler tries again when it is back.
    await runtime.ping();
    return error.message;
  }
}

/** The job `heal_app`: brings the current release to the wanted number of healthy replicas. */
export async function healApp(platform: Platform, appId: string): Promise<void> {
  const app = await readApp(platform.db, appId);
  if (app?.desired !== "running" || !app.currentDeploymentId) return;
  if (await currentPlacementOf(platform.db, appId)) return;
  const release = openRelease(platform.keyring, await readDeployment(platform.db, app.currentDeploymentId));

  const starting = await planReplicas(platform, appId, app.currentDeploymentId);
  const outcomes = await Promise.allSettled(
    starting.map((replica) => bringUp(platform, app, release, replica)),
  );
  const faults = outcomes.map((outcome) => {
    if (outcome.status === "rejected") throw outcome.reason;
    return outcome.value;
  });
  const [first, ...others] = starting.filter((_, index) => faults[index]);
  if (first) await recordCrash(platform, [first, ...others], faults.find(Boolean) ?? "");
}
