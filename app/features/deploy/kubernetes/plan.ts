import { eq } from "drizzle-orm";
import { namespaceOf, resourceNameOf } from "~/adapters/kubernetes/names";
import type { AppPlan, BackupPlan } from "~/adapters/kubernetes/plan";
import { launchOf } from "~/adapters/runtimes/launch";
import { failure } from "~/base/errors";
import type { App } from "~/features/apps/apps/tables";
import type { Platform } from "~/features/platform";
import { accessOf, readDestination } from "~/features/storage/destinations/repository";
import { filesOf, volumesOf } from "~/features/storage/volumes/store";
import { readDeployment } from "../deployments/queries";
import { openRelease } from "../deployments/release";
import { domainsOf } from "../domains/queries";
import { instanceSpec } from "../instances/spec";
import { registryLoginOf } from "./connections";
import { hostIn, type Placed } from "./location";
import { clusterReleases, type ClusterRestore } from "./tables";

export function namesOf(app: App): Pick<AppPlan, "name" | "namespace"> {
  return { name: resourceNameOf(app), namespace: namespaceOf(app.workspaceId) };
}

export function holdsApp(restore: ClusterRestore | null): restore is ClusterRestore {
  return restore?.status === "running" || restore?.status === "failed";
}

async function backupPlanOf(platform: Platform, { placement }: Placed): Promise<BackupPlan | null> {
  const { destinationId, backupCron: cron, retention, backupRequestId: requestId, restore } = placement;
  if (!destinationId) return null;
  const destination = await readDestination(platform.db, destinationId);
  return {
    access: accessOf(platform, destination),
    isPaused: destination.pausedAt !== null,
    resticImage: platform.config.KEELSON_RESTIC_IMAGE,
    restore: restore?.status === "running" ? restore : null,
    cron,
    retention,
    requestId,
  };
}

/** A release, with the hosts, volumes, files and backups that the app has now. */
export async function planOf(platform: Platform, placed: Placed, deploymentId: string): Promise<AppPlan> {
  const { db, keyring } = platform;
  const { app, placement, cluster } = placed;
  const deployment = await readDeployment(db, deploymentId);
  const [pushed] = await db
    .select()
    .from(clusterReleases)
    .where(eq(clusterReleases.deploymentId, deploymentId));
  if (!deployment || !pushed) throw failure("The app has just left this cluster.");
  const release = openRelease(keyring, deployment);
  const spec = instanceSpec(deploymentId, app, release);
  const { command, variables, listen, limits } = spec;
  const { healthPath, healthTimeoutSeconds } = release.processes[0];
  const verified = (await domainsOf(db, app.id)).filter(({ verifiedAt }) => verifiedAt);
  const own = hostIn(cluster, app);
  const others = verified.map(({ hostname }) => hostname).filter((hostname) => hostname !== own);
  const volumes = await volumesOf(db, app.id);
  const files = await filesOf(db, keyring, app.id);
  const [image, request] = [deployment.imageFacts, { ...spec, volumes, files }];
  // A deploy starts an app that was stopped.
  const isWanted = app.desired === "running" || deployment.status === "releasing";
  return {
    ...namesOf(app),
    deployment: { id: deploymentId, number: deployment.number },
    image: pushed.image,
    pullLogin: registryLoginOf(keyring, cluster),
    command: command ?? pushed.command,
    releaseCommand: pushed.releaseCommand,
    launches: image && {
      start: launchOf(image, { ...request, command: command ?? pushed.command }),
      release: launchOf(image, { ...request, command: pushed.releaseCommand }),
    },
    variables,
    web: listen && { port: listen.port ?? pushed.port, healthPath, hosts: [own, ...others] },
    healthTimeoutSeconds,
    drainSeconds: app.drainSeconds,
    replicas: isWanted && !holdsApp(placement.restore) ? app.main.replicas : 0,
    limits,
    volumes: volumes.map(({ id, name, path, refills }) => ({
      id,
      name,
      path,
      refills,
      sizeGb: placement.volumeSizeGb,
    })),
    files,
    backups: volumes.length > 0 ? await backupPlanOf(platform, placed) : null,
  };
}
