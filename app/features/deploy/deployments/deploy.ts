import { and, desc, eq, gt, ne } from "drizzle-orm";
import { lastLinesOf } from "~/adapters/runtimes/last-lines";
import { failure } from "~/base/errors";
import { publish } from "~/base/state/bus";
import type { Database } from "~/base/state/database";
import { addJob } from "~/base/state/jobs";
import { sealerIn } from "~/base/state/sealing";
import { minute, withChildSignal } from "~/base/time";
import { lockApp } from "~/features/apps/apps/access";
import { urlOf } from "~/features/apps/apps/hosts";
import { apps, notCrashed, type App } from "~/features/apps/apps/tables";
import { maskFor } from "~/features/apps/variables/masking";
import { readVariables, valuesOf } from "~/features/apps/variables/store";
import { containerLimits, hasResourceLimits } from "~/features/identity/plans/quota";
import type { Platform } from "~/features/platform";
import { awaitOwnDatabases, preloadBesideVolumes, restoreInside } from "../instances/data-hooks";
import { awaitHealthy } from "../instances/health-check";
import { takeHold } from "../instances/holds";
import { faultIn } from "../instances/image-notes";
import { runsAlone } from "../instances/queries";
import { mountableVolumeIds, specWithData } from "../instances/spec";
import { replicas } from "../instances/tables";
import {
  promoteReplicas,
  retireReplicas,
  shortenDrains,
  startingReplicas,
  type Started,
} from "../instances/transitions";
import { commitChanges } from "../kubernetes/commit";
import { currentPlacementOf, targetPlacementOf } from "../kubernetes/location";
import { refuseDuringRestore, releaseToCluster } from "../kubernetes/release";
import { awaitEdges } from "../routing/edges";
import { claim, runAttempt, type Attempt, type Claim } from "./attempt";
import { releaseFailedHold, stopOldVersion } from "./make-way";
import { readDeployment } from "./queries";
import { openRelease, releaseSettingsOf, sealRelease, type Release } from "./release";
import { runReleaseCommand } from "./release-command";
import { examineImage, startInstance } from "./release-image";
import { rolledBackRelease } from "./rollback";
import { awaitsRelease, deployments, type Deployment } from "./tables";
import { markLive, originOf } from "./transitions";

const limitedDrain = { seconds: 300, olderSeconds: 30 };

function claimNextRelease({ db }: Platform, appId: string): Promise<Claim | undefined> {
  return db.transaction(async (tx) => {
    const app = await lockApp(tx, appId);
    const waiting = await tx
      .select()
      .from(deployments)
      .where(and(eq(deployments.appId, appId), awaitsRelease))
      .orderBy(desc(gt(deployments.attempts, 0)), deployments.number);
    // Whoever holds the app adds this job again when it lets go.
    for (const deployment of waiting.filter(({ id }) => (app?.heldBy ?? id) === id)) {
      const claimed = app && (await claim(tx, app, deployment, "releasing"));
      if (claimed) return claimed;
    }
    return undefined;
  });
}

/** The deployment whose artifact it runs. */
function sourceIdOf(app: App, { id, kind, sourceDeploymentId }: Deployment): string | null {
  return { build: id, restart: app.currentDeploymentId, rollback: sourceDeploymentId }[kind];
}

/** Fixes what the deployment will run. That happens now, so that variables changed during the build count. */
async function compose(
  { keyring }: Platform,
  tx: Database,
  app: App,
  deployment: Deployment,
): Promise<Partial<Deployment>> {
  const { id, kind } = deployment;
  const source = await readDeployment(tx, sourceIdOf(app, deployment));
  const seal = await sealerIn(tx, keyring);
  if (kind === "rollback")
    return sealRelease(
      seal,
      id,
      await rolledBackRelease(tx, keyring, app, source, deployment.revertedVariables),
    );
  const limits = await containerLimits(tx, app);
  if (!source?.artifactId) throw failure("This app has no release to restart. Deploy it first.");
  const variables = valuesOf(await readVariables(tx, keyring, app.id));
  const sealed = sealRelease(seal, id, {
    artifactId: source.artifactId,
    settings: { ...releaseSettingsOf(app), ...limits },
    variables,
  });
  return kind === "restart" ? { ...sealed, ...originOf(source), sourceDeploymentId: source.id } : sealed;
}

/** Starts the replicas side by side. The first that fails ends the wait for the others, and its output is logged. */
async function startAndProbe(attempt: Attempt, release: Release, parent: AbortSignal): Promise<Started[]> {
  const { platform, app, log } = attempt;
  if (attempt.deployment.step === "release_command") await attempt.advance("start");
  const starting = await attempt.change(async (tx, now) =>
    startingReplicas(tx, now, attempt.deployment.id, now.replicas, await mountableVolumeIds(tx, now)),
  );
  log.announce(starting.length === 1 ? "Starting the app" : `Starting ${starting.length} replicas`);
  const specs = await Promise.all(starting.map((replica) => specWithData(platform, replica, app, release)));
  const instances = await Promise.all(specs.map((spec) => startInstance(attempt, spec, parent)));

  await attempt.advance("probe");
  const { kind, healthPath, healthTimeoutSeconds } = release.settings;
  log.announce(
    kind === "web"
      ? `Waiting up to ${healthTimeoutSeconds} s for an answer on ${healthPath ?? "/"}, port ${instances[0]?.port}`
      : "Checking that the worker stays up",
  );
  const fault = specs[0] && faultIn(attempt.deployment.imageFacts, specs[0]);
  let failedId: string | undefined;
  try {
    await withChildSignal(parent, ({ signal }) =>
      Promise.all(
        instances.map((instance) =>
          awaitHealthy(platform, { app, settings: release.settings, fault }, instance, signal).catch(
            (error: unknown) => {
              failedId ??= instance.id;
              throw error;
            },
          ),
        ),
      ),
    );
  } catch (error) {
    if (failedId && !parent.aborted)
      for (const line of await lastLinesOf(platform.runtime, failedId)) log.write(line);
    throw error;
  }
  for (const spec of specs) await restoreInside(platform, spec, parent, (line) => log.announce(line));
  return instances;
}

/** One transaction puts the new replicas into the route table and takes the old ones out. */
function switchOver(attempt: Attempt, started: Started[]): Promise<void> {
  const { id } = attempt.deployment;
  attempt.log.announce("Switching over");
  return attempt.advance("switch", async (tx, app) => {
    await tx
      .update(apps)
      .set({
        currentDeploymentId: id,
        desired: "running",
        heldBy: null,
        resuming: false,
        pinnedSource: null,
        ...notCrashed,
      })
      .where(eq(apps.id, app.id));
    await promoteReplicas(tx, started);
    if (app.replicas !== started.length) await addJob(tx, "heal_app", app.id);
    // Draining replicas count against no plan, so under one they may neither last long nor pile up.
    const isLimited = await hasResourceLimits(tx, app.workspaceId);
    if (isLimited) await shortenDrains(tx, app, limitedDrain.olderSeconds);
    const drainSeconds = Math.min(app.drainSeconds, isLimited ? limitedDrain.seconds : Infinity);
    return { routeVersion: await retireReplicas(tx, app, ne(replicas.deploymentId, id), drainSeconds) };
  });
}

async function release(attempt: Attempt, signal: AbortSignal): Promise<void> {
  const { platform, app, log } = attempt;
  refuseDuringRestore(await currentPlacementOf(platform.db, app.id));
  const target = await targetPlacementOf(platform.db, app.id);
  if (target)
    return releaseToCluster(
      attempt,
      target,
      (tx, now) => compose(platform, tx, now, attempt.deployment),
      signal,
    );
  const releaseCommand = app.releaseCommand ?? attempt.deployment.detectedReleaseCommand;
  const firstStep = attempt.deployment.kind === "build" && releaseCommand ? "release_command" : "start";
  if (!attempt.deployment.settings) {
    await awaitOwnDatabases(platform, app.id, signal);
    const isAlone = await runsAlone(platform.db, app.id);
    if (isAlone) await preloadBesideVolumes(platform, app, sourceIdOf(app, attempt.deployment), signal);
    await attempt.advance(isAlone ? "hold" : firstStep, async (tx, now) => {
      const changes = await compose(platform, tx, now, attempt.deployment);
      if (isAlone) await takeHold(tx, app.id, attempt.deployment.id);
      return changes;
    });
  }
  const composed = openRelease(platform.keyring, attempt.deployment);
  log.mask = maskFor(composed.variables);
  await examineImage(attempt, composed, firstStep === "release_command" ? releaseCommand : null);
  if (attempt.deployment.step === "hold") {
    await stopOldVersion(attempt, composed, signal);
    await attempt.advance(firstStep);
  }
  if (attempt.deployment.step === "release_command" && releaseCommand) {
    await runReleaseCommand(attempt, composed, releaseCommand, signal);
  }
  if (attempt.deployment.step !== "switch")
    await switchOver(attempt, await startAndProbe(attempt, composed, signal));

  const confirmed = await awaitEdges(platform, attempt.deployment.routeVersion ?? 0, minute);
  signal.throwIfAborted();
  if (!confirmed) log.announce("An edge has not confirmed the switch. The old release runs on until it does");
  await log.finish();
  const outcome =
    composed.settings.kind === "web" ? `Live at ${urlOf(platform.config, app)}` : "The worker is live";
  await attempt.change((tx, now) => markLive(tx, now, attempt.deployment, outcome));
}

/** The job `release_app`: releases the app's built deployments, restarts and rollbacks, one at a time. */
export async function releaseApp(platform: Platform, appId: string): Promise<void> {
  while (!platform.shutdown.aborted) {
    await releaseFailedHold(platform, appId);
    const claimed = await claimNextRelease(platform, appId);
    if (!claimed) return commitChanges(platform, appId);
    await runAttempt(platform, claimed, release);
    // The reconciler clears what a failed or cancelled release has left.
    await publish(platform.db, "replicas");
  }
}
