// However a deployment ends, and even if Keelson was down at the time, Jenkins does not go on building for it.
import { and, eq, isNull, lte, notExists, or } from "drizzle-orm";
import type { JenkinsJob } from "~/adapters/jenkins/job";
import { isUserError } from "~/base/errors";
import type { Database } from "~/base/state/database";
import { ensureJob } from "~/base/state/jobs";
import { ago, day, fromNow, minute, second } from "~/base/time";
import type { Platform } from "~/features/platform";
import { jobOf } from "../builders/store";
import { builders, jenkinsRuns, type Builder, type JenkinsRun } from "../builders/tables";
import { deployments } from "../deployments/tables";

const retryMs = 20 * second;
/** A pipeline gets a minute for its own clean-up. */
const escalation = ["stop", "stop", "stop", "term"] as const;

export async function readRun(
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

/** Returns what is left to note of a run that may still be going, or nothing once it has ended. */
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
  // A request that was cut short may yet arrive.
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
