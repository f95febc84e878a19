import { and, eq, isNull, lte, notExists, or } from "drizzle-orm";
import { RunWatch } from "~/adapters/jenkins/follow";
import type { BuildParameters, JenkinsJob } from "~/adapters/jenkins/job";
import { canonicalRegistry, type RegistryLogins } from "~/adapters/runtimes/registries";
import type { ArtifactRequest } from "~/adapters/runtimes/runtime";
import { failure, isUserError } from "~/base/errors";
import { only, type Database } from "~/base/state/database";
import { ensureJob } from "~/base/state/jobs";
import { slugify } from "~/base/text";
import { ago, day, fromNow, minute, second } from "~/base/time";
import { imageNameOf } from "~/features/apps/apps/hosts";
import { maskFor } from "~/features/apps/variables/masking";
import { readVariables, valuesOf } from "~/features/apps/variables/store";
import type { Platform } from "~/features/platform";
import { jobOf, secretsOf } from "../builders/store";
import { builders, jenkinsRuns, type Builder, type JenkinsRun } from "../builders/tables";
import type { Attempt } from "../deployments/attempt";
import { deployments } from "../deployments/tables";

// However a deployment ends, and even if Keelson was down at the time, Jenkins does not go on building for it.

const retryMs = 20 * second;
/** A pipeline gets a minute for its own clean-up. */
const escalation = ["stop", "stop", "stop", "term"] as const;

async function readRun(
  db: Database,
  deploymentId: string,
): Promise<{ builder: Builder; run: JenkinsRun } | undefined> {
  const [found] = await db
    .select({ builder: builders, run: jenkinsRuns })
    .from(jenkinsRuns)
    .innerJoin(builders, eq(builders.id, jenkinsRuns.builderId))
    .where(eq(jenkinsRuns.deploymentId, deploymentId));
  return found;
}

export async function stopAbandonedRuns(db: Database): Promise<void> {
  const { deploymentId, stopAt } = jenkinsRuns;
  const building = db
    .select({ id: deployments.id })
    .from(deployments)
    .where(and(eq(deployments.id, deploymentId), eq(deployments.status, "building")));
  const isDue = and(notExists(building), or(isNull(stopAt), lte(stopAt, new Date())));
  for (const { id } of await db.select({ id: deploymentId }).from(jenkinsRuns).where(isDue))
    await ensureJob(db, "stop_jenkins_run", id);
}

/** Returns what to record about a run that may still be going, or nothing once it has ended. */
async function tryToStop(job: JenkinsJob, run: JenkinsRun): Promise<Partial<JenkinsRun> | undefined> {
  let state = await job.locate(run);
  if (state.is === "queued") {
    const { queueId } = state;
    await job.cancelQueued(queueId);
    state = await job.locate({ ...run, queueId });
    if (state.is === "queued") return { queueId };
  }
  if (state.is === "building") {
    await job.stop(state.buildNumber, escalation[run.stopsSent] ?? "kill");
    return { buildNumber: state.buildNumber, stopsSent: run.stopsSent + 1 };
  }
  // A request to start a run that was interrupted may still reach Jenkins.
  return state.is === "gone" && run.buildNumber === null && run.createdAt > ago(minute) ? {} : undefined;
}

/** The job `stop_jenkins_run`. It is repeated until Jenkins says that the run has ended, for at most two days. */
export async function stopJenkinsRun(platform: Platform, deploymentId: string): Promise<void> {
  const { db, log, shutdown } = platform;
  const found = await readRun(db, deploymentId);
  if (!found) return;
  const { builder, run } = found;
  const isThis = eq(jenkinsRuns.deploymentId, deploymentId);
  await db
    .update(jenkinsRuns)
    .set({ stopAt: fromNow(retryMs) })
    .where(isThis);
  try {
    const isOver = run.hasSucceeded || run.createdAt < ago(2 * day);
    const left = isOver ? undefined : await tryToStop(jobOf(platform, builder, shutdown), run);
    if (left)
      await db
        .update(jenkinsRuns)
        .set({ ...left, stopAt: fromNow(retryMs) })
        .where(isThis);
    else await db.delete(jenkinsRuns).where(isThis);
  } catch (err) {
    if (!isUserError(err)) throw err;
    log.warn({ err, deployment: deploymentId }, "A Jenkins build could not be stopped yet");
    const waitMs = run.createdAt < ago(30 * minute) ? 10 * minute : retryMs;
    await db
      .update(jenkinsRuns)
      .set({ stopAt: fromNow(waitMs) })
      .where(isThis);
  }
}

export async function hasJenkinsRun({ platform, deployment }: Attempt): Promise<boolean> {
  return (await readRun(platform.db, deployment.id)) !== undefined;
}

function recordRun(attempt: Attempt): Promise<{ builder: Builder; run: JenkinsRun }> {
  const { app, deployment } = attempt;
  return attempt.change(async (tx) => {
    const [builder] = await tx
      .select()
      .from(builders)
      .where(eq(builders.name, app.builder ?? ""))
      .for("key share");
    if (!builder)
      throw failure(`The Jenkins server ${app.builder} was just renamed or removed. Deploy again.`);
    const image = `${builder.imagePrefix}/${imageNameOf(app)}:${deployment.id}`;
    const row = { deploymentId: deployment.id, builderId: builder.id, image };
    return { builder, run: only(await tx.insert(jenkinsRuns).values(row).returning()) };
  });
}

function saveRun(attempt: Attempt, changes: Partial<JenkinsRun>): Promise<void> {
  return attempt.change(async (tx) => {
    await tx.update(jenkinsRuns).set(changes).where(eq(jenkinsRuns.deploymentId, attempt.deployment.id));
  });
}

/** The parameters include no variable or credential, because Jenkins shows them to everyone who can see the job. */
function parametersOf({ app, deployment }: Attempt, image: string): BuildParameters {
  return {
    repository: app.repoUrl ?? "",
    branch: deployment.branch ?? "",
    commit: deployment.commit ?? "",
    app: slugify(app.name, 60) || app.id,
    port: String(app.main.port ?? ""),
    workspace: app.workspaceId,
    image,
    folder: app.rootDir ?? "",
    dockerfile: app.dockerfilePath ?? "",
  };
}

async function start(attempt: Attempt, job: JenkinsJob, { image }: JenkinsRun): Promise<number> {
  await job.check().catch(async (error: unknown) => {
    // Nothing was asked for, so there will be nothing to stop.
    await attempt.platform.db.delete(jenkinsRuns).where(eq(jenkinsRuns.deploymentId, attempt.deployment.id));
    throw error;
  });
  const queueId = await job.start(parametersOf(attempt, image));
  await saveRun(attempt, { queueId });
  return queueId;
}

async function runJob(
  attempt: Attempt,
  job: JenkinsJob,
  run: JenkinsRun,
  isNew: boolean,
  signal: AbortSignal,
): Promise<void> {
  const { log } = attempt;
  // Keelson may have died between its request and Jenkins's answer, and must not start a second run.
  const isUnasked =
    isNew || (run.queueId === null && run.buildNumber === null && (await job.locate(run)).is === "gone");
  const queueId = isUnasked ? await start(attempt, job, run) : run.queueId;
  await new RunWatch(
    job,
    { ...run, queueId },
    {
      write: log.write,
      announce: (line) => log.announce(line),
      async save({ queueId, buildNumber, logOffset }) {
        await log.flush();
        await saveRun(attempt, { queueId, buildNumber, logOffset });
      },
      signal,
    },
  ).follow();
  await saveRun(attempt, { hasSucceeded: true });
}

/**
 * The builder's registry login is used only for this pull, of a name that Keelson chose, and never for an image that a
 * user names.
 */
function loginsFor(
  { imagePrefix, registryUsername: username }: Builder,
  password: string | null,
): RegistryLogins | undefined {
  return username && password
    ? new Map([[canonicalRegistry(imagePrefix.split("/")[0]), { username, password }]])
    : undefined;
}

/** Has Jenkins build the deployment's commit, or follows the run that an earlier attempt began. Then pulls its image. */
export async function buildOnJenkins(attempt: Attempt, request: ArtifactRequest): Promise<void> {
  const { platform, app, log } = attempt;
  const { db, keyring, runtime } = platform;
  const known = await readRun(db, attempt.deployment.id);
  const { builder, run } = known ?? (await recordRun(attempt));
  const { password, registryPassword } = secretsOf(keyring, builder);
  const variables = await readVariables(db, keyring, app.id);
  const masks = [maskFor(valuesOf(variables)), maskFor({ password, registry: registryPassword ?? "" })];
  log.mask = (text) => masks.reduce((masked, mask) => mask(masked), text);
  if (!known) {
    if (variables.some((one) => one.for_build))
      log.announce("Variables for the build are not sent to Jenkins");
    log.announce(`Asking Jenkins (${builder.name}) to build ${attempt.deployment.commit?.slice(0, 7)}`);
  }
  if (!run.hasSucceeded)
    await runJob(attempt, jobOf(platform, builder, request.signal), run, !known, request.signal);

  log.announce(`Pulling ${run.image}`);
  const registries = loginsFor(builder, registryPassword) ?? request.registries;
  await runtime.importImage({ ...request, registries, image: run.image }).catch((error: unknown) => {
    if (!isUserError(error) || request.signal.aborted || error.message.includes("could not be pushed"))
      throw error;
    // Leaves out the runtime's advice, which is meant for images that users name.
    const cause = error.message.replace(/^.*\n(?=Docker said)/, "");
    throw failure(
      `Jenkins's build succeeded, but ${run.image} could not be pulled. Check that the job pushes it, and the registry and its login under Administration.\n${cause}`,
    );
  });
}
