import type { JobHelpers } from "graphile-worker";
import * as z from "zod";
import type { Config } from "~/base/config";
import { removeSpentJobs, type JobName } from "~/base/jobs";
import { pruneLinks } from "~/features/accounts/links";
import { pruneSessions } from "~/features/accounts/sessions";
import { buildApp } from "~/features/deployments/build";
import { removeApp } from "~/features/lifecycle/remove";
import { trimRuntimeLogs } from "~/features/logs/store";
import type { Platform } from "~/features/platform";
import { pruneApp } from "~/features/releases/prune";
import { releaseApp } from "~/features/releases/release";
import { healApp } from "~/features/replicas/heal";
import { retireReplica } from "~/features/replicas/retire";

export type PoolName = "builds" | "releases" | "upkeep";

interface Task {
  pool: PoolName;
  run(platform: Platform, payload: unknown, helpers: JobHelpers): Promise<void>;
}

/** Separate, so that a long build holds up no rollback, and neither holds up the rest. */
export function poolSizes(config: Config): Record<PoolName, number> {
  return { builds: config.KEELSON_BUILD_CONCURRENCY, releases: 16, upkeep: 12 };
}

const payloadSchema = z.object({ id: z.string() });

function withId(pool: PoolName, work: (platform: Platform, id: string) => Promise<void>): Task {
  return { pool, run: (platform, payload) => work(platform, payloadSchema.parse(payload).id) };
}

export const tasks: Record<JobName | "trim_logs" | "tidy", Task> = {
  build_app: withId("builds", buildApp),
  release_app: withId("releases", releaseApp),
  heal_app: withId("releases", healApp),
  retire_replica: withId("upkeep", retireReplica),
  prune_app: withId("upkeep", pruneApp),
  remove_app: withId("upkeep", removeApp),
  trim_logs: { pool: "upkeep", run: ({ db }) => trimRuntimeLogs(db) },
  tidy: {
    pool: "upkeep",
    async run({ db }) {
      await pruneSessions(db);
      await pruneLinks(db);
      await removeSpentJobs(db);
    },
  },
};

export const crontab = `
*/10 * * * * trim_logs ?max=1
17 */6 * * * tidy ?max=1&fill=6h
`;
