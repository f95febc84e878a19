import { eq } from "drizzle-orm";
import { isUserError } from "~/base/errors";
import { updateRow } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { awaitAll, second } from "~/base/time";
import { lockApp, processesOf, readApp, scopeOf } from "~/features/apps/apps/access";
import { apps, type App } from "~/features/apps/apps/tables";
import { appendRuntimeLines } from "~/features/monitoring/logs/store";
import type { Platform } from "~/features/platform";
import { readDeployment } from "../deployments/queries";
import { currentPlacementOf } from "../kubernetes/location";
import { awaitEdges } from "../routing/edges";
import { recordCrash } from "./crashes";
import { awaitOwnDatabases, restoreBeforeStart } from "./data-hooks";
import { planHealing } from "./decisions";
import { readInstances, runsAlone } from "./queries";
import { requireProcess, volumeIdsOf } from "./spec";
import { startReplicas } from "./start";
import { instances, isReplica, type InstanceRow } from "./tables";
import { addReplicas, promoteReplicas, retireReplicas } from "./transitions";

/** Carries out the plan's changes to rows, and returns the replicas that are to be started. */
function prepareHealing(
  { db }: Platform,
  appId: string,
  deploymentId: string,
  name: string,
): Promise<InstanceRow[]> {
  return db.transaction(async (tx) => {
    const app = await lockApp(tx, appId);
    const process = app && (await processesOf(tx, app)).find((one) => one.name === name);
    if (!process || app.currentDeploymentId !== deploymentId) return [];
    const replicas = await readInstances(
      tx,
      eq(instances.appId, appId),
      isReplica,
      eq(instances.process, name),
    );
    const plan = planHealing({
      app,
      process,
      replicas,
      runsAlone: await runsAlone(tx, appId),
      now: new Date(),
    });
    if (plan.holdsRequests) await updateRow(tx, apps, appId, { resuming: true });
    for (const { id, drainSeconds } of plan.retire)
      await retireReplicas(tx, app, eq(instances.id, id), drainSeconds);
    const released = requireProcess((await readDeployment(tx, deploymentId))?.processes, name);
    const volumeIds = await volumeIdsOf(tx, appId);
    return [
      ...replicas.filter(({ id }) => plan.resume.includes(id)),
      ...(await addReplicas(tx, app, released, { deploymentId, volumeIds, count: plan.add })),
    ];
  });
}

/** Returns why the replica did not come up, if it did not. */
async function bringUp(platform: Platform, app: App, replica: InstanceRow): Promise<string | undefined> {
  const { db, runtime, shutdown } = platform;
  const { id } = replica;
  const say = (text: string): void =>
    void appendRuntimeLines(db, replica, [{ stream: "keelson", time: new Date(), text }]).catch(
      () => undefined,
    );
  try {
    await awaitOwnDatabases(platform, app.id, shutdown);
    if ((await runsAlone(db, app.id)) && !(await runtime.inspect(id)))
      await restoreBeforeStart(platform, app, replica, { owner: id, signal: shutdown }, say);
    const started = await startReplicas(platform, app, [replica], shutdown, { say });
    const version = await db.transaction(async (tx) => {
      await lockApp(tx, app.id);
      await updateRow(tx, apps, app.id, { resuming: false });
      return promoteReplicas(tx, started);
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

async function healProcess(platform: Platform, app: App, deploymentId: string, name: string): Promise<void> {
  const starting = await prepareHealing(platform, app.id, deploymentId, name);
  const faults = await awaitAll(starting.map((replica) => bringUp(platform, app, replica)));
  const [first, ...others] = starting.filter((_, index) => faults[index]);
  if (first) await recordCrash(platform, [first, ...others], faults.find(Boolean) ?? "");
}

/** The job `heal_app`: brings each process of the current release to its wanted count of healthy replicas. */
export async function healApp(platform: Platform, appId: string): Promise<void> {
  const app = await readApp(platform.db, appId);
  const current = app && (await readDeployment(platform.db, app.currentDeploymentId));
  if (!current?.processes || !app || (await currentPlacementOf(platform.db, appId))) return;
  await awaitAll(current.processes.map(({ name }) => healProcess(platform, app, current.id, name)));
}
