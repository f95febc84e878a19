import path from "node:path";
import { and, desc, eq, isNotNull, isNull } from "drizzle-orm";
import type { RefChange } from "~/adapters/git-hosts/push";
import { failure, isUserError } from "~/base/errors";
import type { Database } from "~/base/state/database";
import { ensureJob } from "~/base/state/jobs";
import { minute, withDeadline } from "~/base/time";
import { lockApp, readApp } from "~/features/apps/apps/access";
import { apps, type App } from "~/features/apps/apps/tables";
import type { Platform } from "~/features/platform";
import { deployments } from "../deployments/tables";
import { mirrorIn } from "../sources/access";
import { actOnPush, skipReason, recordDelivery } from "./deliveries";
import { readPushSettings, storePushSettings } from "./secrets";
import { deliveries, pushSettings } from "./tables";

const source = "poll";

export async function schedulePolls(db: Database): Promise<void> {
  const isPolled = and(eq(pushSettings.poll, true), eq(apps.autoDeploy, true), eq(apps.desired, "running"));
  for (const { id } of await db
    .select({ id: apps.id })
    .from(apps)
    .innerJoin(pushSettings, eq(pushSettings.appId, apps.id))
    .where(isPolled)) {
    await ensureJob(db, "poll_app", id);
  }
}

async function lastBuiltCommit(db: Database, appId: string): Promise<string | null> {
  const isBuild = and(
    eq(deployments.appId, appId),
    eq(deployments.kind, "build"),
    isNotNull(deployments.commit),
    // After a rollback, a rebuild of the live commit must not make the branch's head look new.
    isNull(deployments.sourceDeploymentId),
  );
  const [latest] = await db
    .select({ commit: deployments.commit })
    .from(deployments)
    .where(isBuild)
    .orderBy(desc(deployments.number))
    .limit(1);
  return latest?.commit ?? null;
}

/** The change to the branch since the commit `seen`, if there is one. */
function detectPush(
  platform: Platform,
  app: App,
  wanted: { address: string; branch: string },
  seen: string | null,
  needsFiles: boolean,
): Promise<RefChange | undefined> {
  const reason = failure("The repository did not answer within 5 minutes.");
  return withDeadline({ ms: 5 * minute, reason, parent: platform.shutdown }, async (signal) => {
    // Use a separate mirror, because a build may be using the app's. It stays empty unless paths are watched.
    const mirror = mirrorIn(platform, path.join(platform.folder.cache, app.id, "git-poll"), app, signal);
    const head = await mirror.headOf(wanted);
    if (head === seen) return undefined;
    if (!needsFiles || !seen) return { branch: wanted.branch, commit: head, changedFiles: null };
    const { sha } = (await mirror.fetch({ ...wanted, commit: null })).commit;
    await mirror.tidy();
    return { branch: wanted.branch, commit: sha, changedFiles: await mirror.changedFiles(seen, sha) };
  });
}

/** The job `poll_app`: treats a move of the app's branch as a push. With polling off, it checks a skipped push. */
export async function pollApp(platform: Platform, appId: string): Promise<void> {
  const { db } = platform;
  const [app, { poll, polledCommit, watchPaths }] = [
    await readApp(db, appId),
    await readPushSettings(db, appId),
  ];
  if (!(poll || polledCommit) || !app?.repoUrl || !app.branch || app.desired !== "running") return;
  const seen = polledCommit ?? (await lastBuiltCommit(db, appId));
  const outcome = await detectPush(
    platform,
    app,
    { address: app.repoUrl, branch: app.branch },
    seen,
    watchPaths.length > 0,
  ).catch((error: unknown) => {
    if (!isUserError(error)) throw error;
    return `The repository could not be polled. ${error.message.split("\n")[0]}`;
  });
  if (!outcome) return;
  await db.transaction(async (tx) => {
    const now = await lockApp(tx, appId);
    if (!now || now.repoUrl !== app.repoUrl || now.desired !== "running") return;
    if (typeof outcome === "string") {
      // Record the error once, and not again every minute.
      const [last] = await tx
        .select()
        .from(deliveries)
        .where(and(eq(deliveries.appId, appId), eq(deliveries.isRefused, false)))
        .orderBy(desc(deliveries.id))
        .limit(1);
      if (last?.reason !== outcome) await recordDelivery(tx, now, { source, reason: outcome });
      return;
    }
    // A later push has deployed meanwhile.
    if (!poll && (await readPushSettings(tx, appId)).polledCommit !== polledCommit) return;
    await storePushSettings(tx, appId, { polledCommit: outcome.commit });
    // The webhook's delivery has already recorded that the push was skipped.
    if (!poll && skipReason(outcome, now, watchPaths)) return;
    // A webhook or a user may already have deployed this commit.
    if (outcome.commit !== (await lastBuiltCommit(tx, appId)))
      await actOnPush(tx, now, { source }, [outcome]);
  });
}
