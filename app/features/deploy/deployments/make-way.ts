import { and, eq } from "drizzle-orm";
import { lockApp } from "~/features/apps/apps/access";
import { apps } from "~/features/apps/apps/tables";
import type { Platform } from "~/features/platform";
import { backUpBeforeStop, restoreBeforeStart } from "../instances/data-hooks";
import {
  drainHeld,
  heldDrainSeconds,
  isHeldByEndedDeployment,
  releaseHolds,
  stopHeld,
} from "../instances/holds";
import { servingReplica } from "../instances/queries";
import { replicas } from "../instances/tables";
import { retireReplicas } from "../instances/transitions";
import type { Attempt } from "./attempt";
import type { Release } from "./release";

/** For an app that runs alone, and is held: drains and stops the old version, and readies the data for the new. */
export async function stopOldVersion(attempt: Attempt, release: Release, signal: AbortSignal): Promise<void> {
  const { platform, app, deployment, log } = attempt;
  const say = (line: string): void => log.announce(line);
  const serving = await servingReplica(platform.db, app.id);
  if (serving) say("Holding new requests, and stopping the old version");
  await drainHeld(platform, app, heldDrainSeconds, signal);
  if (serving) {
    await backUpBeforeStop(platform, app, serving, signal, say);
    await attempt.change((tx) =>
      tx.update(replicas).set({ isBackedUp: true }).where(eq(replicas.id, serving.id)),
    );
  }
  await stopHeld(platform, app.id, signal);
  await restoreBeforeStart(platform, app, release, { owner: deployment.id, signal }, say);
}

/** After a release that failed or was cancelled: ends what it started, and lets the old one come back. */
export async function releaseFailedHold({ db, runtime }: Platform, appId: string): Promise<void> {
  const [{ holder } = { holder: null }] = await db
    .select({ holder: apps.heldBy })
    .from(apps)
    .where(and(eq(apps.id, appId), isHeldByEndedDeployment));
  if (!holder) return;
  await runtime.remove(holder);
  await runtime.tasks.end(holder);
  await db.transaction(async (tx) => {
    const app = await lockApp(tx, appId);
    if (app) await retireReplicas(tx, app, eq(replicas.deploymentId, holder), 0);
  });
  await releaseHolds(db, holder);
}
