import { and, desc, eq, getTableColumns, gt, lt, ne, sql } from "drizzle-orm";
import { notFound } from "~/base/errors";
import { isId } from "~/base/ids";
import { toPage, type Page } from "~/base/input/paging";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import { findApp, readApp, visibleTo } from "~/features/apps/apps/access";
import { apps } from "~/features/apps/apps/tables";
import type { Actor } from "~/features/identity/accounts/actor";
import { whyJobWaits } from "~/features/machines/workers/pools";
import type { BasicPlatform } from "~/features/platform";
import { operationKinds } from "~/features/storage/operations/kinds";
import { operations } from "~/features/storage/operations/tables";
import { deploymentsQuery, deploymentView, type DeploymentView } from "./schemas";
import { isActive } from "./states";
import { awaitsBuild, awaitsRelease, deployments, type Deployment } from "./tables";

async function whyItWaits(db: Database, id: string, appId: string): Promise<string | null> {
  const { attempts, processes, number } = deployments;
  const [own] = await db
    .select({ attempts, processes, needsBuild: sql<boolean>`${awaitsBuild}` })
    .from(deployments)
    .where(eq(deployments.id, id));
  if (!own) return null;
  const job = own.needsBuild ? "build_app" : "release_app";
  if (own.attempts > 0) {
    // A release waits for its databases before it freezes its settings.
    const [starting] =
      own.needsBuild || own.processes
        ? []
        : await db.execute<{ name: string }>(sql`
      select name from databases join database_links on database_id = databases.id
      where app_id = ${appId} and status = 'starting' order by name limit 1`);
    return starting ? `Waiting for the database ${starting.name} to start.` : whyJobWaits(db, job, appId);
  }

  const sameStage = own.needsBuild ? awaitsBuild : awaitsRelease;
  const [ahead] = await db
    .select({ number })
    .from(deployments)
    .where(and(eq(deployments.appId, appId), ne(deployments.id, id), gt(attempts, 0), sameStage));
  if (ahead) return `Waiting for deployment #${ahead.number} of this app.`;
  const heldBy = own.needsBuild ? null : (await readApp(db, appId))?.heldBy;
  const [holder] = heldBy ? await db.select().from(operations).where(eq(operations.id, heldBy)) : [];
  return holder
    ? `Waiting for the ${operationKinds[holder.kind].title.toLowerCase()} of ${holder.name} to end.`
    : whyJobWaits(db, job, appId);
}

/** Adds what an unfinished deployment is waiting for. */
async function withWait<View extends DeploymentView>(db: Database, view: View): Promise<View> {
  return isActive(view.status) ? { ...view, waiting_for: await whyItWaits(db, view.id, view.app_id) } : view;
}

const { sealedVariables: _, ...shown } = getTableColumns(deployments);

/** Checks no access, so it is for jobs and not for users' requests. */
export async function readDeployment(db: Database, id: string | null): Promise<Deployment | undefined> {
  return id && isId(id) ? (await db.select().from(deployments).where(eq(deployments.id, id)))[0] : undefined;
}

export async function getDeployment(
  { db }: BasicPlatform,
  actor: Actor,
  id: string,
): Promise<DeploymentView> {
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
  { db }: BasicPlatform,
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
  { db }: BasicPlatform,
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
