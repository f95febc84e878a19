import { and, asc, desc, eq, getTableColumns, gt, gte, ilike, inArray, lt, sql } from "drizzle-orm";
import { containing } from "~/base/database";
import { toPage, type Page } from "~/base/paging";
import { parse } from "~/base/validation";
import { may, type Actor } from "../accounts/actor";
import { findApp, visibleTo } from "../apps/access";
import { apps } from "../apps/tables";
import type { Stream } from "../operation";
import type { Platform, Store } from "../platform";
import { followLog } from "./follow";
import { logQuery, readPosition, type RuntimeLineView } from "./schemas";
import { runtimeLogs } from "./tables";

function viewOf(row: typeof runtimeLogs.$inferSelect): RuntimeLineView {
  const { id, time, text, stream, appId, deploymentId, replicaId } = row;
  return {
    id,
    time: time.toISOString(),
    text,
    stream,
    app_id: appId,
    deployment_id: deploymentId,
    replica_id: replicaId,
  };
}

/**
 * One app's output, or with null the workspace's. A page is oldest first. With `since`, `next` leads to later
 * lines; without it the page holds the latest lines, and `next` leads to earlier ones.
 */
export async function readRuntimeLog(
  { db }: Store,
  actor: Actor,
  appId: string | null,
  query: unknown,
): Promise<Page<RuntimeLineView>> {
  const scope = appId
    ? eq(runtimeLogs.appId, (await findApp(db, actor, appId)).id)
    : and(
        eq(runtimeLogs.workspaceId, actor.workspaceId),
        inArray(runtimeLogs.appId, db.select({ id: apps.id }).from(apps).where(visibleTo(actor))),
      );
  const { q, limit, ...rest } = parse(logQuery, query);
  const { after, before, since } = readPosition(rest);
  const forwards = before === undefined && (after !== undefined || since !== undefined);
  // The search reads the masked text too, or it could be used to guess a secret.
  const text = may(actor, "read_secrets")
    ? sql<string>`${runtimeLogs.text}`
    : sql<string>`coalesce(${runtimeLogs.maskedText}, ${runtimeLogs.text})`;
  const rows = await db
    .select({ ...getTableColumns(runtimeLogs), text })
    .from(runtimeLogs)
    .where(
      and(
        scope,
        after === undefined ? undefined : gt(runtimeLogs.id, after),
        before === undefined ? undefined : lt(runtimeLogs.id, before),
        since && gte(runtimeLogs.time, since),
        q ? ilike(text, containing(q)) : undefined,
      ),
    )
    .orderBy((forwards ? asc : desc)(runtimeLogs.id))
    .limit(limit + 1);
  const page = toPage(rows, limit, (row) => `${forwards ? "a" : "b"}${row.id}`, viewOf);
  return forwards ? page : { ...page, items: page.items.reverse() };
}

export function followRuntimeLog(
  platform: Platform,
  actor: Actor,
  appId: string,
  query: Record<string, string>,
): Promise<Stream> {
  return followLog(platform, `runtime-log:${appId}`, {
    read: (cursor) => readRuntimeLog(platform, actor, appId, { ...query, ...cursor }),
  });
}
