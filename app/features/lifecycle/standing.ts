import { and, eq, ne, not, sql, type SQL } from "drizzle-orm";
import type { Database } from "~/base/database";
import { hasActiveOwner } from "../accounts/identify";
import { lockApp } from "../apps/access";
import { apps, type App } from "../apps/tables";
import { powerOn, shutDown } from "./power";

const isInDeletedWorkspace = sql`${apps.workspaceId} in (select id from workspaces where deleted_at is not null)`;
const hasOwner = hasActiveOwner(apps.workspaceId);

async function forEachApp(
  db: Database,
  which: SQL | undefined,
  change: (tx: Database, app: App) => Promise<unknown>,
): Promise<void> {
  for (const { id } of await db.select({ id: apps.id }).from(apps).where(which)) {
    await db.transaction(async (tx) => {
      const app = await lockApp(tx, id);
      if (app && (await tx.$count(apps, and(eq(apps.id, id), which))) > 0) await change(tx, app);
    });
  }
}

/**
 * Brings apps in line with their workspace: deleted with it, stopped while all its owners are suspended, and started
 * again afterwards. It runs right after such a change, and in the reconciler for whatever a crash or a race left.
 */
export async function enforceStanding(db: Database): Promise<void> {
  const mark = (tx: Database, app: App, suspended: boolean): Promise<unknown> =>
    tx.update(apps).set({ suspended }).where(eq(apps.id, app.id));
  await forEachApp(db, and(ne(apps.desired, "deleted"), isInDeletedWorkspace), (tx, app) =>
    shutDown(tx, app, "deleted"),
  );
  await forEachApp(db, and(eq(apps.desired, "running"), not(hasOwner)), async (tx, app) => {
    await mark(tx, app, true);
    await shutDown(tx, app, "stopped");
  });
  await forEachApp(db, and(eq(apps.suspended, true), hasOwner), async (tx, app) => {
    await mark(tx, app, false);
    if (app.desired === "stopped") await powerOn(tx, app);
  });
}
