import { and, eq, inArray, isNull, ne, not, notExists, sql, type SQL } from "drizzle-orm";
import type { InstanceSummary } from "~/adapters/runtimes/runtime";
import type { Database } from "~/base/state/database";
import { ensureJob, ensureJobs, hasActiveJob, type JobName } from "~/base/state/jobs";
import { lockApp } from "~/features/apps/apps/access";
import { releaseEmptyWorkspace } from "~/features/apps/apps/remove";
import { reconcileOwnerStatus } from "~/features/apps/apps/suspension";
import { apps } from "~/features/apps/apps/tables";
import { resumeHookSyncs } from "~/features/deploy/auto-deploy/hooks";
import { resumeReports } from "~/features/deploy/auto-deploy/statuses";
import { stopAbandonedRuns } from "~/features/deploy/builds/jenkins";
import { readDeployment } from "~/features/deploy/deployments/queries";
import { isActive } from "~/features/deploy/deployments/states";
import { awaitsBuild, awaitsRelease, deployments } from "~/features/deploy/deployments/tables";
import { clearCrashesOfStableApps, retireEndedReplicas } from "~/features/deploy/instances/crashes";
import { isHeldByEndedDeployment } from "~/features/deploy/instances/holds";
import type { Collectors } from "~/features/deploy/instances/output";
import { drainedReplicaIds } from "~/features/deploy/instances/retire";
import { replicas, type Replica } from "~/features/deploy/instances/tables";
import { retireReplicas } from "~/features/deploy/instances/transitions";
import { hasPlacement, runsInCluster } from "~/features/deploy/kubernetes/location";
import { reconcileClusters } from "~/features/deploy/kubernetes/watch";
import { eachItem, eachStep } from "~/features/isolation";
import type { Platform } from "~/features/platform";
import { isNeeded } from "~/features/storage/operations/queue";
import { isOpen, operations } from "~/features/storage/operations/tables";
import { deletedWorkspaces } from "./deleted-workspaces";

function resumeDeployments(db: Database, job: JobName, waiting: SQL | undefined): Promise<void> {
  return ensureJobs(db, job, db.selectDistinct({ id: deployments.appId }).from(deployments).where(waiting));
}

/** Retires what failed and cancelled releases have left. */
async function retireAbandoned(platform: Platform): Promise<void> {
  const hasEnded = sql`exists (select from deployments
    where deployments.id = replicas.deployment_id and deployments.status in ('failed', 'cancelled'))`;
  const abandoned = and(eq(replicas.state, "starting"), hasEnded);
  const owners = await platform.db
    .selectDistinct({ id: replicas.appId, workspaceId: replicas.workspaceId })
    .from(replicas)
    .where(abandoned);
  await eachItem(platform, "Retiring an abandoned release", owners, ({ db }, { id }) =>
    db.transaction(async (tx) => {
      const app = await lockApp(tx, id);
      if (app) await retireReplicas(tx, app, abandoned, 0);
    }),
  );
}

/** Here and not in a job, which could be busy waiting for another replica to start. */
async function buryTheDead(platform: Platform, running: Set<string>): Promise<void> {
  const suspects = (await platform.db.select().from(replicas).where(eq(replicas.state, "ready"))).filter(
    ({ id }) => !running.has(id),
  );
  const owners = new Map(suspects.map(({ appId: id, workspaceId }) => [id, { id, workspaceId }]));
  await eachItem(platform, "Retiring a dead replica", [...owners.values()], (scoped, { id }) =>
    retireEndedReplicas(
      scoped,
      id,
      suspects.filter((replica) => replica.appId === id),
    ),
  );
}

/** Returns the times at which apps that are waiting after a crash are due. */
async function healApps(db: Database, known: Replica[]): Promise<Date[]> {
  const { id, replicas: wanted, currentDeploymentId, restartAt } = apps;
  const byDeployment = new Map<string, Replica[]>();
  for (const replica of known.filter(({ state }) => state !== "retiring")) {
    byDeployment.set(replica.deploymentId, [...(byDeployment.get(replica.deploymentId) ?? []), replica]);
  }
  const due: Date[] = [];
  for (const app of await db
    .select({ id, wanted, currentDeploymentId, restartAt })
    .from(apps)
    .where(and(eq(apps.desired, "running"), isNull(apps.heldBy), not(runsInCluster)))) {
    if (!app.currentDeploymentId) continue;
    const current = byDeployment.get(app.currentDeploymentId) ?? [];
    const isSettled = current.length <= app.wanted && current.every(({ state }) => state === "ready");
    if (isSettled && current.filter(({ unhealthy }) => !unhealthy).length === app.wanted) continue;
    if (isSettled && app.restartAt && app.restartAt > new Date()) due.push(app.restartAt);
    else await ensureJob(db, "heal_app", app.id);
  }
  return due;
}

async function removeDeletedApps({ db }: Platform): Promise<void> {
  const isEmpty = notExists(db.select({ id: replicas.id }).from(replicas).where(eq(replicas.appId, apps.id)));
  for (const { id } of await db
    .select({ id: apps.id })
    .from(apps)
    .where(and(eq(apps.desired, "deleted"), isEmpty, not(hasPlacement), not(isNeeded(sql`apps.id`))))) {
    // A cancelled build or release may still be making things.
    const jobs = await Promise.all(
      (["build_app", "release_app", "heal_app", "poll_app"] as const).map((job) => hasActiveJob(db, job, id)),
    );
    if (!jobs.includes(true)) await ensureJob(db, "remove_app", id);
  }
}

/** `instances` was listed before the rows are read, and a row is written before its instance starts. */
async function removeOrphans(
  platform: Platform,
  instances: InstanceSummary[],
  known: Replica[],
): Promise<void> {
  const replicaIds = new Set(known.map(({ id }) => id));
  const orphans = instances.filter((instance) => !replicaIds.has(instance.id));
  await eachItem(platform, "Removing an orphan", orphans, async ({ db, runtime }, { id }) => {
    // A release command is its deployment's while that lasts, and then its job's, which stops it gently.
    const deployment = await readDeployment(db, id);
    const isInUse =
      deployment?.step === "release_command" &&
      (isActive(deployment.status) || (await hasActiveJob(db, "release_app", deployment.appId)));
    if (!isInUse) await runtime.remove(id);
  });
}

async function releaseDeletedWorkspaces(platform: Platform): Promise<void> {
  await eachItem(platform, "Erasing a workspace", await deletedWorkspaces(platform.db), (scoped, { id }) =>
    releaseEmptyWorkspace(scoped, id),
  );
}

export interface Findings {
  /** Moments at which a pass will have something new to do. */
  due: Date[];
  watchesClusters: boolean;
}

/** Compares Postgres with the runtime, and adds a job for each difference. */
export async function reconcile(platform: Platform, collectors: Collectors): Promise<Findings> {
  const { db, runtime } = platform;
  const findings: Findings = { due: [], watchesClusters: false };
  // Before the runtime is asked, so that deployments end with a reason even while it is down.
  await eachStep(platform, {
    "Resuming builds": () => resumeDeployments(db, "build_app", awaitsBuild),
    "Resuming releases": () => resumeDeployments(db, "release_app", awaitsRelease),
    "Finding abandoned releases": retireAbandoned,
    "Ending holds": () =>
      ensureJobs(db, "release_app", db.select({ id: apps.id }).from(apps).where(isHeldByEndedDeployment)),
    "Checking workspaces' standing": reconcileOwnerStatus,
    "Resuming hook syncs": () => resumeHookSyncs(db),
    "Resuming commit reports": () => resumeReports(db),
    "Stopping abandoned Jenkins runs": () => stopAbandonedRuns(db),
    "Reconciling clusters": async () => (findings.watchesClusters = await reconcileClusters(db)),
  });

  const instances = await runtime.list();
  const running = new Set(instances.filter((instance) => instance.running).map(({ id }) => id));
  await eachStep(platform, {
    "Finding dead replicas": () => buryTheDead(platform, running),
    "Finding drained replicas": async () => {
      for (const id of await drainedReplicaIds(db)) await ensureJob(db, "retire_replica", id);
    },
  });
  const known = await db.select().from(replicas);
  collectors.follow(known.map(({ id }) => id).filter((id) => running.has(id)));
  findings.due.push(...known.flatMap(({ drainUntil }) => drainUntil ?? []));
  await eachStep(platform, {
    "Finding apps to heal": async () => findings.due.push(...(await healApps(db, known))),
    "Finding stable apps": clearCrashesOfStableApps,
    "Finding orphans": () => removeOrphans(platform, instances, known),
    "Finding deleted apps": removeDeletedApps,
    "Finding deleted workspaces": releaseDeletedWorkspaces,
  });
  return findings;
}

/** The slow half: images and networks whose app has gone, and clean-ups that an outage made Keelson miss. */
export async function sweepRuntime(platform: Platform): Promise<void> {
  const { db, runtime } = platform;
  const { appIds, workspaceIds } = await runtime.owners();
  const alive = await db
    .select({ id: apps.id })
    .from(apps)
    .where(and(inArray(apps.id, appIds), ne(apps.desired, "deleted")));
  for (const { id } of alive) await ensureJob(db, "prune_app", id);
  for (const id of appIds)
    // A restore test builds an old release under its own id.
    if (
      (await db.$count(apps, eq(apps.id, id))) +
        (await db.$count(operations, and(eq(operations.id, id), isOpen))) ===
      0
    )
      await ensureJob(db, "remove_app", id);
  const owners = workspaceIds.map((id) => ({ id, workspaceId: id }));
  await eachItem(platform, "Freeing an empty workspace's network", owners, (scoped, { id }) =>
    releaseEmptyWorkspace(scoped, id),
  );
}
