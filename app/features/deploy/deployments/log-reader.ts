import { and, eq, gt, gte, ilike } from "drizzle-orm";
import { toPage, type Page } from "~/base/input/paging";
import { parse } from "~/base/input/validation";
import { containing } from "~/base/state/database";
import type { Stream } from "~/features/endpoint";
import type { Actor } from "~/features/identity/accounts/actor";
import { followLog } from "~/features/monitoring/logs/follow";
import { logQuery, readPosition, type LogLineView } from "~/features/monitoring/logs/schemas";
import type { Platform } from "~/features/platform";
import { getDeployment } from "./queries";
import { isActive } from "./states";
import { deploymentLogs } from "./tables";

/** From the first line on. */
export async function readDeploymentLog(
  platform: Platform,
  actor: Actor,
  id: string,
  query: unknown,
): Promise<Page<LogLineView>> {
  await getDeployment(platform, actor, id);
  const { q, limit, ...rest } = parse(logQuery, query);
  const { after, since } = readPosition(rest);
  const rows = await platform.db
    .select()
    .from(deploymentLogs)
    .where(
      and(
        eq(deploymentLogs.deploymentId, id),
        after === undefined ? undefined : gt(deploymentLogs.id, after),
        since && gte(deploymentLogs.time, since),
        q ? ilike(deploymentLogs.text, containing(q)) : undefined,
      ),
    )
    .orderBy(deploymentLogs.id)
    .limit(limit + 1);
  const view = (row: (typeof rows)[number]): LogLineView => ({
    id: row.id,
    time: row.time.toISOString(),
    text: row.text,
  });
  return toPage(rows, limit, (row) => `a${row.id}`, view);
}

/** Ends when the deployment has. */
export function followDeploymentLog(
  platform: Platform,
  actor: Actor,
  id: string,
  query: Record<string, string>,
): Promise<Stream> {
  return followLog(platform, `deployment-log:${id}`, {
    read: (cursor) => readDeploymentLog(platform, actor, id, { ...query, ...cursor }),
    hasEnded: async () => !isActive((await getDeployment(platform, actor, id)).status),
  });
}
