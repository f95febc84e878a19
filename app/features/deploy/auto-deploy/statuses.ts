import { and, eq, lte } from "drizzle-orm";
import type { CommitStatus } from "~/adapters/git-hosts/host";
import { isUserError } from "~/base/errors";
import type { Config } from "~/base/settings/config";
import type { Database } from "~/base/state/database";
import { ensureJob } from "~/base/state/jobs";
import { toStorable } from "~/base/text";
import { readApp } from "~/features/apps/apps/access";
import type { App } from "~/features/apps/apps/tables";
import type { Platform } from "~/features/platform";
import { deploymentLogs, deployments, type Deployment } from "../deployments/tables";
import { withClient } from "../git-accounts/tokens";
import { nextTry, targetOf } from "./hooks";

// The cause of a failure is not included, because the commit may be public and the log is not.
const wording: Record<Deployment["status"], [CommitStatus["state"], string]> = {
  queued: ["pending", "is waiting"],
  building: ["pending", "is under way"],
  releasing: ["pending", "is under way"],
  live: ["success", "went live"],
  handed_over: ["success", "was handed over to its cluster"],
  superseded: ["success", "went live"],
  failed: ["failure", "failed"],
  cancelled: ["cancelled", "was cancelled"],
};

function statusOf(config: Config, app: App, { id, number, status }: Deployment): CommitStatus {
  const [state, words] = wording[status];
  return {
    state,
    context: `keelson/${app.subdomain}`,
    description: `Deployment #${number} ${words}.`,
    url: `${config.KEELSON_URL}/app/${app.id}/deployments/${id}`,
  };
}

export async function resumeReports(db: Database): Promise<void> {
  for (const { appId } of await db
    .selectDistinct({ appId: deployments.appId })
    .from(deployments)
    .where(lte(deployments.reportAt, new Date())))
    await ensureJob(db, "report_commits", appId);
}

/** The job `report_commits`: sends the status of the app's deployments to the git host, oldest first. */
export async function reportCommits(platform: Platform, appId: string): Promise<void> {
  const { db, config } = platform;
  const isDue = and(eq(deployments.appId, appId), lte(deployments.reportAt, new Date()));
  const app = await readApp(db, appId);
  const target = await targetOf(db, app);
  for (const deployment of await db.select().from(deployments).where(isDue).orderBy(deployments.number)) {
    const { id, commit, reportAt, finishedAt, createdAt } = deployment;
    let again: Date | null = null;
    try {
      if (app && target && commit && commit.length >= 40) {
        await withClient(platform, target.account, async (client) =>
          client.setStatus(
            await client.repository(target.fullName),
            commit,
            statusOf(config, app, deployment),
          ),
        );
      }
    } catch (error) {
      if (!isUserError(error)) throw error;
      again = nextTry(error, finishedAt ?? createdAt);
      const text = toStorable(`The commit's status was not reported. ${error.message}`);
      if (!again && finishedAt)
        await db.insert(deploymentLogs).values({ deploymentId: id, time: new Date(), text });
    }
    // If the deployment's status has changed meanwhile, it will be reported again.
    await db
      .update(deployments)
      .set({ reportAt: again })
      .where(and(eq(deployments.id, id), eq(deployments.reportAt, reportAt ?? createdAt)));
  }
}
