import { and, desc, eq, inArray, isNull, lte, not, notInArray } from "drizzle-orm";
import type { Database } from "~/base/state/database";
import { lockApp, ownerOf, readApp } from "~/features/apps/apps/access";
import { latestCompleteBackup } from "~/features/backups/backups/records";
import { backups } from "~/features/backups/backups/tables";
import { readBackupCommands, sidecarArtifactId } from "~/features/backups/custom-commands/commands";
import type { Platform } from "~/features/platform";
import { instances } from "../instances/tables";
import { pruneArchives } from "./archives";
import { isActive, wasReleased } from "./states";
import { deploymentLogs, deployments, isActiveRow } from "./tables";

/** Builds that stay available for a rollback, the live one included. */
export const keptBuilds = 5;
const keptLogs = 50;

/** Returns the artifacts to keep. It holds the app's lock, so a rollback either keeps its target or is told that it has gone. */
async function chooseArtifacts(tx: Database, appId: string): Promise<string[]> {
  await lockApp(tx, appId);
  const { id, status, artifactId, sourceDeploymentId, prunedAt, finishedAt } = deployments;
  const unpruned = and(eq(deployments.appId, appId), isNull(prunedAt));
  const all = await tx
    .select({ id, status, artifactId, sourceDeploymentId })
    .from(deployments)
    .where(unpruned)
    .orderBy(desc(finishedAt));
  const running = await tx
    .select({ id: instances.deploymentId })
    .from(instances)
    .where(eq(instances.appId, appId));

  const active = all.filter((one) => isActive(one.status));
  const needed = new Set([
    ...running.map((one) => one.id),
    ...active.flatMap((one) => [one.id, one.sourceDeploymentId]),
  ]);
  const released = all.filter((one) => wasReleased(one.status));
  const recent = [...new Set(released.map((one) => one.artifactId))].slice(0, keptBuilds);
  const kept = all.filter(
    (one) => needed.has(one.id) || (released.includes(one) && recent.includes(one.artifactId)),
  );
  await tx
    .update(deployments)
    .set({ prunedAt: new Date(), sealedVariables: null })
    .where(
      and(
        unpruned,
        notInArray(
          id,
          kept.map((one) => one.id),
        ),
      ),
    );
  // A restore test starts the release that the newest backup was taken from.
  const backedUp = (await latestCompleteBackup(tx, eq(backups.subjectId, appId)))?.contents?.release
    ?.artifact_id;
  const sidecar = (await readBackupCommands(tx, appId))?.settings.image;
  return [
    ...kept.map((one) => one.artifactId ?? one.id),
    ...(backedUp ? [backedUp] : []),
    ...(sidecar ? [sidecarArtifactId(sidecar)] : []),
  ];
}

/** The job `prune_app`: frees the disk that old releases, build caches and build logs take. */
export async function pruneApp({ db, folder, runtime }: Platform, appId: string): Promise<void> {
  const app = await readApp(db, appId);
  if (!app || app.desired === "deleted") return;
  const isOld = and(
    eq(deployments.appId, appId),
    lte(deployments.number, app.lastDeploymentNumber - keptLogs),
    not(isActiveRow),
  );
  const old = db
    .select({ id: deployments.id })
    .from(deployments)
    .where(and(isOld, notInArray(deployments.status, ["live", "handed_over"])));
  await db.delete(deploymentLogs).where(inArray(deploymentLogs.deploymentId, old));
  await runtime.prune(ownerOf(app), () => db.transaction((tx) => chooseArtifacts(tx, appId)));
  await db.transaction((tx) => lockApp(tx, appId).then(() => pruneArchives(tx, folder, appId)));
}
