import { and, eq, inArray } from "drizzle-orm";
import type { Exit } from "~/adapters/runtimes/runtime";
import type { Database } from "~/base/database";
import { isUserError } from "~/base/errors";
import { appendEvent } from "~/base/events";
import { second } from "~/base/time";
import { lockApp, readApp, scopeOf } from "../apps/access";
import type { App } from "../apps/tables";
import { readDeployment } from "../deployments/queries";
import { awaitEdges } from "../edges/versions";
import type { Platform } from "../platform";
import { recordCrash } from "./crashes";
import { adviceOnExit, describeExit } from "./diagnosis";
import { passGate } from "./gate";
import { instanceSpec, openRelease, type Release } from "./release";
import { replicas, type Replica } from "./tables";
import { promoteReplicas, retireReplicas, startingReplicas } from "./transitions";

function readyReplicas(db: Database, appId: string): Promise<Replica[]> {
  return db
    .select()
    .from(replicas)
    .where(and(eq(replicas.appId, appId), eq(replicas.state, "ready")))
    .orderBy(replicas.createdAt, replicas.id);
}

async function retire({ db }: Platform, appId: string, ids: string[]): Promise<void> {
  await db.transaction(async (tx) => {
    const app = await lockApp(tx, appId);
    if (app) await retireReplicas(tx, app, inArray(replicas.id, ids), 0);
  });
}

async function retireTheDead(platform: Platform, app: App, release: Release): Promise<void> {
  const crashed: (Replica & { exit: Exit })[] = [];
  const gone: string[] = [];
  for (const replica of await readyReplicas(platform.db, app.id)) {
    const instance = await platform.runtime.inspect(replica.id);
    if (!instance || instance.exit?.deliberate) gone.push(replica.id);
    else if (instance.exit) crashed.push({ ...replica, exit: instance.exit });
  }
  if (gone.length > 0) await retire(platform, app.id, gone);
  const [first, ...others] = crashed;
  if (!first) return;
  await recordCrash(
    platform,
    [first, ...others],
    `The app ${describeExit(first.exit, release.settings)}. ${adviceOnExit(first.exit)}`,
  );
}

/** Retires surplus replicas, and returns those to start. */
function planReplicas({ db }: Platform, appId: string, deploymentId: string): Promise<Replica[]> {
  return db.transaction(async (tx) => {
    const app = await lockApp(tx, appId);
    if (app?.desired !== "running" || app.currentDeploymentId !== deploymentId) return [];
    const ready = await readyReplicas(tx, appId);
    const surplus = ready.slice(app.replicas).map(({ id }) => id);
    if (surplus.length > 0) await retireReplicas(tx, app, inArray(replicas.id, surplus), app.drainSeconds);
    const mustWait = app.restartAt !== null && app.restartAt > new Date();
    return startingReplicas(tx, app, deploymentId, mustWait ? 0 : app.replicas - ready.length);
  });
}

/** Returns why the replica did not come up, if it did not. */
async function bringUp(
  platform: Platform,
  app: App,
  release: Release,
  { id }: Replica,
): Promise<string | undefined> {
  const { db, runtime, shutdown } = platform;
  try {
    const instance = await runtime.start(instanceSpec(id, app, release));
    await passGate(platform, { app, settings: release.settings }, instance, shutdown);
    const version = await db.transaction(async (tx) => {
      await lockApp(tx, app.id);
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
  const release = openRelease(platform.keyring, await readDeployment(platform.db, app.currentDeploymentId));
  await retireTheDead(platform, app, release);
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
