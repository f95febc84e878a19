import { and, eq, gt, ne, sql } from "drizzle-orm";
import type { Database } from "~/base/state/database";
import { readApp } from "~/features/apps/apps/access";
import { whyJobWaits } from "~/features/machines/workers/pools";
import { operationKinds } from "~/features/storage/operations/kinds";
import { operations } from "~/features/storage/operations/tables";
import type { DeploymentView } from "./schemas";
import { isActive } from "./states";
import { awaitsBuild, awaitsRelease, deployments } from "./tables";

async function whyItWaits(db: Database, id: string, appId: string): Promise<string | null> {
  const { attempts, settings, number } = deployments;
  const [own] = await db
    .select({ attempts, settings, needsBuild: sql<boolean>`${awaitsBuild}` })
    .from(deployments)
    .where(eq(deployments.id, id));
  if (!own) return null;
  const job = own.needsBuild ? "build_app" : "release_app";
  if (own.attempts > 0) {
    // A release waits for its databases before it fixes its settings.
    const [starting] =
      own.needsBuild || own.settings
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
export async function withWait<View extends DeploymentView>(db: Database, view: View): Promise<View> {
  return isActive(view.status) ? { ...view, waiting_for: await whyItWaits(db, view.id, view.app_id) } : view;
}
