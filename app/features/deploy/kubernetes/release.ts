import { eq } from "drizzle-orm";
import { jobSeconds, pullSeconds } from "~/adapters/kubernetes/workload";
import { failure } from "~/base/errors";
import type { Database } from "~/base/state/database";
import { apps, notCrashed, type App } from "~/features/apps/apps/tables";
import { maskFor } from "~/features/apps/variables/masking";
import type { Attempt } from "../deployments/attempt";
import { openRelease } from "../deployments/release";
import { examineImage } from "../deployments/release-image";
import type { Deployment } from "../deployments/tables";
import { markHandedOver, markLive } from "../deployments/transitions";
import { retireReplicas } from "../instances/transitions";
import { awaitSync } from "./await-sync";
import { commitManifests } from "./commit";
import { argoOf } from "./connections";
import { homeOf, hostIn, originIn, type Placed } from "./location";
import { holdsApp } from "./plan";
import { pushImage } from "./push";
import { clusterReleases, placements, type Report } from "./tables";

/** Argo CD's own round of polling, and one retry of a sync. */
const argoSeconds = 300;

/** Makes it the app's current release. What ran on Keelson's own runtime drains and ends. */
async function arrive(
  tx: Database,
  app: App,
  deployment: Deployment,
  placed: Placed,
  report: Report | null,
): Promise<void> {
  const settled = {
    desired: "running",
    heldBy: null,
    resuming: false,
    pinnedSource: null,
    ...notCrashed,
  } as const;
  await tx
    .update(apps)
    .set({ ...settled, currentDeploymentId: deployment.id })
    .where(eq(apps.id, app.id));
  await tx
    .update(placements)
    .set({ report, reportError: null, watchAt: new Date() })
    .where(eq(placements.id, placed.placement.id));
  await retireReplicas(tx, app, undefined, app.drainSeconds);
}

export function refuseDuringRestore(placed: Placed | undefined): void {
  if (placed && holdsApp(placed.placement.restore))
    throw failure(
      "A restore has the app's data. Let it end, or end it on the Backups tab, then deploy again.",
    );
}

/**
 * Push, commit, and wait for Argo CD. The release before stays the app's current one until the end, so if this one
 * fails or is cancelled, the next commit brings that back.
 */
export async function releaseToCluster(
  attempt: Attempt,
  placed: Placed,
  compose: (tx: Database, app: App) => Promise<Partial<Deployment>>,
  signal: AbortSignal,
): Promise<void> {
  const { platform, app, log } = attempt;
  const { placement, cluster } = placed;
  refuseDuringRestore(placed);
  if (!attempt.deployment.settings) await attempt.advance("push", compose);
  const release = openRelease(platform.keyring, attempt.deployment);
  const { artifactId, settings, variables } = release;
  log.mask = maskFor(variables);
  const { id: deploymentId, kind, detectedReleaseCommand } = attempt.deployment;
  const releaseCommand = kind === "build" ? (app.releaseCommand ?? detectedReleaseCommand) || null : null;

  if (attempt.deployment.step === "push") {
    await examineImage(attempt, release, releaseCommand);
    const pushed = await pushImage(attempt, placed, artifactId, signal);
    await attempt.advance("commit", async (tx) => {
      await tx
        .insert(clusterReleases)
        .values({ ...pushed, deploymentId, placementId: placement.id, releaseCommand });
      return undefined;
    });
  }
  log.announce(`Committing the manifests for ${cluster.name}`);
  const commit = await commitManifests(platform, placement.id);
  signal.throwIfAborted();
  if (!commit) throw failure("The app has just left this cluster. Deploy again.");
  log.write(`They are in commit ${commit.slice(0, 7)} of ${cluster.branch}.`);

  const argo = argoOf(platform, cluster, signal);
  let outcome: Awaited<ReturnType<typeof awaitSync>> = { unconfirmed: "Keelson has no access to Argo CD." };
  if (argo) {
    await attempt.advance("sync");
    log.announce("Waiting for Argo CD to report it synced and healthy");
    const seconds =
      argoSeconds + pullSeconds + settings.healthTimeoutSeconds + (releaseCommand ? jobSeconds : 0);
    outcome = await awaitSync(attempt, placed, { argo, commit, seconds }, signal);
    const isMoving =
      app.currentDeploymentId && (await homeOf(platform.db, app.id))?.placement.id !== placement.id;
    if ("unconfirmed" in outcome && isMoving)
      throw failure(
        `Argo CD could not confirm that the app runs in ${cluster.name}, so it stays where it is. ${outcome.unconfirmed}`,
      );
  }
  await log.finish();
  await attempt.change(async (tx, now) => {
    if ("unconfirmed" in outcome) {
      await arrive(tx, now, attempt.deployment, placed, null);
      return markHandedOver(tx, now, attempt.deployment, outcome.unconfirmed);
    }
    const { sync, health, remarks } = outcome.state;
    const report = { sync, health, remarks, readyReplicas: app.replicas, at: new Date().toISOString() };
    await arrive(tx, now, attempt.deployment, placed, report);
    const url = originIn({ hasCertificates: cluster.certificateIssuer !== null }, hostIn(cluster, app));
    await markLive(
      tx,
      now,
      attempt.deployment,
      settings.kind === "web" ? `Live at ${url}` : "The worker is live",
    );
  });
}
