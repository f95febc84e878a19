import { and, eq, gt, inArray, or, sql } from "drizzle-orm";
import { lastLinesOf } from "~/adapters/runtimes/last-lines";
import type { Exit } from "~/adapters/runtimes/runtime";
import { appendEvent } from "~/base/state/events";
import { addJob } from "~/base/state/jobs";
import { stripEscapes, toStorable } from "~/base/text";
import { ago, fromNow, minute, second } from "~/base/time";
import { lockApp, scopeOf } from "~/features/apps/apps/access";
import { apps } from "~/features/apps/apps/tables";
import { maskFor } from "~/features/apps/variables/masking";
import { eachItem } from "~/features/isolation";
import { appendRuntimeLines } from "~/features/monitoring/logs/store";
import type { Platform } from "~/features/platform";
import { readDeployment } from "../deployments/queries";
import { openRelease } from "../deployments/release";
import { afterCrash, afterStayingUp, crashesOften, isCrashing } from "./crash-counts";
import { adviceOnExit, describeExit } from "./diagnosis";
import { replicas, type Replica } from "./tables";
import { retireReplicas } from "./transitions";

const maxRestartDelayMs = minute;
/** An app that has been up this long has its crashes in a row forgiven. */
const stableMs = minute;

export function restartDelayMs(crashCount: number): number {
  return crashCount <= 1 ? 0 : Math.min(maxRestartDelayMs, second * 2 ** (crashCount - 2));
}

/** Retires replicas of the current release that died or did not come up, and counts that as one crash of the app. */
export async function recordCrash(
  platform: Platform,
  crashed: [Replica, ...Replica[]],
  cause: string,
): Promise<void> {
  const [first] = crashed;
  const lines = (await lastLinesOf(platform.runtime, first.id))
    .map(stripEscapes)
    .filter((line) => line.trim());
  await platform.db.transaction(async (tx) => {
    const app = await lockApp(tx, first.appId);
    const stillCounts = and(eq(replicas.id, first.id), eq(replicas.state, first.state));
    if (!app || (await tx.$count(replicas, stillCounts)) === 0) return;
    const mask = maskFor(
      openRelease(platform.keyring, await readDeployment(tx, first.deploymentId)).variables,
    );
    const output = lines.map((line) => mask(line).slice(0, 500)).join("\n");
    const reason = toStorable(mask(cause));
    const crashes = afterCrash(app, Date.now());
    await tx
      .update(apps)
      .set({
        ...crashes,
        crashReason: reason + (output && `\n\nLast lines:\n${output}`),
        restartAt: fromNow(restartDelayMs(crashes.crashCount)),
      })
      .where(eq(apps.id, app.id));
    await retireReplicas(
      tx,
      app,
      inArray(
        replicas.id,
        crashed.map(({ id }) => id),
      ),
      0,
    );
    await appendRuntimeLines(tx, first, [{ stream: "keelson", time: new Date(), text: reason }]);
    if (isCrashing(crashes) && !isCrashing(app))
      await appendEvent(tx, "app.crashed", scopeOf(app), { app_name: app.name, reason });
    await addJob(tx, "heal_app", app.id);
  });
}

/** Takes one app's ready replicas out of the route table, if they have ended. */
export async function retireEndedReplicas(
  platform: Platform,
  appId: string,
  suspects: Replica[],
): Promise<void> {
  const crashed: (Replica & { exit: Exit })[] = [];
  const gone: string[] = [];
  for (const replica of suspects) {
    const instance = await platform.runtime.inspect(replica.id);
    if (!instance || instance.exit?.deliberate) gone.push(replica.id);
    else if (instance.exit) crashed.push({ ...replica, exit: instance.exit });
  }
  if (gone.length > 0) {
    await platform.db.transaction(async (tx) => {
      const app = await lockApp(tx, appId);
      if (app) await retireReplicas(tx, app, inArray(replicas.id, gone), 0);
    });
  }
  const [first, ...others] = crashed;
  const settings = first && (await readDeployment(platform.db, first.deploymentId))?.settings;
  if (settings)
    await recordCrash(
      platform,
      [first, ...others],
      `The app ${describeExit(first.exit, settings)}. ${adviceOnExit(first.exit)}`,
    );
}

export async function clearCrashesOfStableApps(platform: Platform): Promise<void> {
  const upForLong = sql`(select count(*) from replicas where replicas.app_id = apps.id and state = 'ready' and not unhealthy
    and ready_at < ${ago(stableMs).toISOString()}::timestamptz) >= apps.replicas`;
  const hasCrashed = or(gt(apps.crashCount, 0), sql`jsonb_array_length(${apps.crashTimes}) > 0`);
  const isStable = and(hasCrashed, upForLong);
  const { id, workspaceId, crashCount, crashTimes } = apps;
  const stable = await platform.db
    .select({ id, workspaceId, crashCount, crashTimes })
    .from(apps)
    .where(isStable);
  const due = stable.filter(
    (app) => app.crashCount > 0 || (crashesOften(app) && !crashesOften(afterStayingUp(app, Date.now()))),
  );
  await eachItem(platform, "Forgiving an app's crashes", due, async ({ db }, { id: appId }) => {
    await db.transaction(async (tx) => {
      const app = await lockApp(tx, appId);
      if (!app) return;
      const [after] = await tx
        .update(apps)
        .set(afterStayingUp(app, Date.now()))
        .where(and(eq(apps.id, appId), isStable))
        .returning();
      if (after && isCrashing(app) && !isCrashing(after))
        await appendEvent(tx, "app.recovered", scopeOf(app), { app_name: app.name });
    });
  });
}
