import { and, eq, ne, not, or, sql, type SQL } from "drizzle-orm";
import type { Database } from "~/base/state/database";
import { endCommands } from "~/features/deploy/instances/commands";
import { hasActiveOwner } from "~/features/identity/accounts/identify";
import { eachItem } from "~/features/isolation";
import type { Platform } from "~/features/platform";
import { lockApp } from "./access";
import { powerOn, shutDown } from "./power";
import { apps, type App } from "./tables";

const isInDeletedWorkspace = sql`${apps.workspaceId} in (select id from workspaces where deleted_at is not null)`;
const hasOwner = hasActiveOwner(apps.workspaceId);

const mustGo = and(ne(apps.desired, "deleted"), isInDeletedWorkspace);
const mustStop = and(eq(apps.desired, "running"), not(hasOwner));
const mayReturn = and(eq(apps.suspended, true), hasOwner);

function appsOutOfLine(db: Database): Promise<Pick<App, "id" | "workspaceId">[]> {
  return db
    .select({ id: apps.id, workspaceId: apps.workspaceId })
    .from(apps)
    .where(or(mustGo, mustStop, mayReturn));
}

function bringInLine(db: Database, id: string): Promise<void> {
  return db.transaction(async (tx) => {
    const app = await lockApp(tx, id);
    if (!app) return;
    const is = async (which: SQL | undefined): Promise<boolean> =>
      (await tx.$count(apps, and(eq(apps.id, id), which))) > 0;
    const mark = (suspended: boolean): Promise<unknown> =>
      tx.update(apps).set({ suspended }).where(eq(apps.id, id));
    if (await is(mustGo)) await shutDown(tx, app, "deleted");
    else if (await is(mustStop)) {
      await mark(true);
      await endCommands(tx, id, "the workspace's owners were suspended");
      await shutDown(tx, app, "stopped");
    } else if (await is(mayReturn)) {
      await mark(false);
      if (app.desired === "stopped") await powerOn(tx, app);
    }
  });
}

/**
 * Brings apps in line with their workspace: deleted with it, stopped while all its owners are suspended, and started
 * again afterwards. It runs right after such a change.
 */
export async function applyOwnerStatus(db: Database): Promise<void> {
  for (const { id } of await appsOutOfLine(db)) await bringInLine(db, id);
}

/** The reconciler does the same, in case a crash or a race has left an app out of line. */
export async function reconcileOwnerStatus(platform: Platform): Promise<void> {
  const due = await appsOutOfLine(platform.db);
  await eachItem(platform, "Bringing an app in line with its workspace", due, ({ db }, { id }) =>
    bringInLine(db, id),
  );
}
