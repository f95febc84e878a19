import type { Config } from "~/base/config";
import { removeSpentJobs, type JobName } from "~/base/jobs";
import { pruneRateLimits } from "~/base/rate-limits";
import { pruneLinks } from "~/features/accounts/links";
import { mailPasswordLink } from "~/features/accounts/password-changes";
import { locateSession, prunePlaces } from "~/features/accounts/places";
import { pruneSessions } from "~/features/accounts/sessions";
import { pruneActivity } from "~/features/activity/feed";
import { pruneAlerts } from "~/features/alerts/manage";
import { syncHook } from "~/features/auto-deploy/hooks";
import { pollApp, schedulePolls } from "~/features/auto-deploy/polling";
import { reportCommits } from "~/features/auto-deploy/statuses";
import { buildApp } from "~/features/builds/build";
import { stopJenkinsRun } from "~/features/builds/jenkins-stops";
import { syncDatabase } from "~/features/databases/lifecycle";
import { checkDomain, scheduleDomainChecks } from "~/features/domains/checks";
import { refreshIdleAccounts } from "~/features/git-accounts/tokens";
import { readSnapshots } from "~/features/gitops/snapshots";
import { watchPlacement } from "~/features/gitops/watch";
import { removeApp } from "~/features/lifecycle/remove";
import { trimRuntimeLogs } from "~/features/logs/retention";
import { notifyTarget } from "~/features/notifications/deliver";
import { warnOfLimits } from "~/features/plans/warnings";
import { performOperation } from "~/features/operations/perform";
import type { Platform } from "~/features/platform";
import { measureData, tidyData } from "~/features/reconciler/data";
import { pruneApp } from "~/features/releases/prune";
import { releaseApp } from "~/features/releases/release";
import { healApp } from "~/features/replicas/heal";
import { retireReplica } from "~/features/replicas/retire";
import { pruneScratch } from "~/features/sources/scratch";
import { pruneUsage } from "~/features/usage/record";
import { pruneInvitations } from "~/features/workspaces/invitations";
import { works } from "./operations";

export type PoolName = "builds" | "data" | "releases" | "upkeep" | "hosts" | "notifications";

/** Separate, so that a long build holds up no rollback, and a git host that hangs holds up nothing else. */
export function poolSizes(config: Config): Record<PoolName, number> {
  return {
    builds: config.KEELSON_BUILD_CONCURRENCY,
    data: config.KEELSON_BACKUP_CONCURRENCY + 3,
    releases: 16,
    upkeep: 12,
    hosts: 6,
    notifications: 32,
  };
}

export const jobs: Record<JobName, { pool: PoolName; run(platform: Platform, id: string): Promise<void> }> = {
  build_app: { pool: "builds", run: buildApp },
  stop_jenkins_run: { pool: "hosts", run: stopJenkinsRun },
  release_app: { pool: "releases", run: releaseApp },
  heal_app: { pool: "releases", run: healApp },
  retire_replica: { pool: "upkeep", run: retireReplica },
  prune_app: { pool: "upkeep", run: pruneApp },
  remove_app: { pool: "upkeep", run: removeApp },
  watch_placement: { pool: "hosts", run: watchPlacement },
  read_snapshots: { pool: "data", run: readSnapshots },
  check_domain: { pool: "hosts", run: checkDomain },
  run_operation: { pool: "data", run: (platform, id) => performOperation(platform, works, id) },
  sync_database: { pool: "releases", run: syncDatabase },
  measure_data: { pool: "upkeep", run: measureData },
  poll_app: { pool: "hosts", run: pollApp },
  sync_hook: { pool: "hosts", run: syncHook },
  report_commits: { pool: "hosts", run: reportCommits },
  notify_target: { pool: "notifications", run: notifyTarget },
  locate_session: { pool: "upkeep", run: locateSession },
  mail_password_link: { pool: "upkeep", run: mailPasswordLink },
};

/** They run in the upkeep pool. */
export const chores: Record<string, (platform: Platform) => Promise<void>> = {
  // One after another, since each that ran beside the rest would open a connection of its own.
  async each_minute(platform) {
    await scheduleDomainChecks(platform.db);
    await schedulePolls(platform.db);
    await trimRuntimeLogs(platform);
  },
  warn_of_limits: ({ db }) => warnOfLimits(db),
  refresh_git_tokens: refreshIdleAccounts,
  async tidy(platform) {
    const { db } = platform;
    await pruneScratch(platform);
    await pruneSessions(db);
    await pruneLinks(db);
    await pruneInvitations(db);
    await pruneAlerts(db);
    await prunePlaces(db);
    await pruneRateLimits(db);
    await pruneActivity(db);
    await pruneUsage(db);
    await removeSpentJobs(db);
    await tidyData(platform);
  },
};

export const crontab = `
* * * * * each_minute ?max=1
*/5 * * * * warn_of_limits ?max=1
41 */6 * * * refresh_git_tokens ?max=1&fill=6h
17 */6 * * * tidy ?max=1&fill=6h
`;
