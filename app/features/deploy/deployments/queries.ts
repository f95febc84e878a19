import { and, desc, eq, getTableColumns, lt } from "drizzle-orm";
import { notFound } from "~/base/errors";
import { isId } from "~/base/ids";
import { toPage, type Page } from "~/base/input/paging";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import { findApp, visibleTo } from "~/features/apps/apps/access";
import { apps } from "~/features/apps/apps/tables";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Store } from "~/features/platform";
import { deploymentsQuery, deploymentView, type DeploymentView } from "./schemas";
import { deployments, type Deployment } from "./tables";
import { withWait } from "./waiting";

const { sealedVariables: _, ...shown } = getTableColumns(deployments);

/** For jobs, which act for nobody. */
export async function readDeployment(db: Database, id: string | null): Promise<Deployment | undefined> {
  return id && isId(id) ? (await db.select().from(deployments).where(eq(deployments.id, id)))[0] : undefined;
}

export async function getDeployment({ db }: Store, actor: Actor, id: string): Promise<DeploymentView> {
  if (!isId(id)) throw notFound("deployment");
  const [row] = await db
    .select(shown)
    .from(deployments)
    .innerJoin(apps, eq(apps.id, deployments.appId))
    .where(and(eq(deployments.id, id), visibleTo(actor)));
  if (!row) throw notFound("deployment");
  return withWait(db, deploymentView(row));
}

/** Newest first. */
export async function listDeployments(
  { db }: Store,
  actor: Actor,
  appId: string,
  query: unknown,
): Promise<Page<DeploymentView>> {
  const app = await findApp(db, actor, appId);
  const { limit, cursor } = parse(deploymentsQuery, query);
  const before = cursor
    ? lt(deployments.number, Math.min(Number(cursor), app.lastDeploymentNumber + 1))
    : undefined;
  const rows = await db
    .select(shown)
    .from(deployments)
    .where(and(eq(deployments.appId, app.id), before))
    .orderBy(desc(deployments.number))
    .limit(limit + 1);
  const page = toPage(rows, limit, (row) => row.number, deploymentView);
  return { ...page, items: await Promise.all(page.items.map((one) => withWait(db, one))) };
}

export async function recentDeployments(
  { db }: Store,
  actor: Actor,
  limit: number,
): Promise<(DeploymentView & { app_name: string })[]> {
  const rows = await db
    .select({ ...shown, appName: apps.name })
    .from(deployments)
    .innerJoin(apps, eq(apps.id, deployments.appId))
    .where(and(eq(deployments.workspaceId, actor.workspaceId), visibleTo(actor)))
    .orderBy(desc(deployments.createdAt))
    .limit(limit);
  return Promise.all(rows.map((row) => withWait(db, { ...deploymentView(row), app_name: row.appName })));
}
