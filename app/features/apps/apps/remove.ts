import path from "node:path";
import { and, eq, isNotNull } from "drizzle-orm";
import { isId } from "~/base/ids";
import { publish } from "~/base/state/bus";
import { events } from "~/base/state/events";
import { removeFolder } from "~/base/system/files";
import { workspaces } from "~/features/identity/accounts/tables";
import type { Platform } from "~/features/platform";
import { databases } from "~/features/storage/databases/tables";
import { destinations } from "~/features/storage/destinations/tables";
import { volumes } from "~/features/storage/volumes/tables";
import { lockWorkspaceApps, readApp } from "./access";
import { apps } from "./tables";

/** Frees the network of a workspace with no apps or databases, and erases the workspace if it was deleted. */
export async function releaseEmptyWorkspace({ db, runtime }: Platform, workspaceId: string): Promise<void> {
  await db.transaction(async (tx) => {
    await lockWorkspaceApps(tx, workspaceId);
    for (const table of [apps, databases])
      if ((await tx.$count(table, eq(table.workspaceId, workspaceId))) > 0) return;
    await runtime.removeWorkspace(workspaceId);
    // The destinations are the last of a deleted workspace's data to go.
    if ((await tx.$count(destinations, eq(destinations.workspaceId, workspaceId))) > 0) return;
    if ((await tx.$count(volumes, eq(volumes.workspaceId, workspaceId))) > 0) return;
    const erased = await tx
      .delete(workspaces)
      .where(and(eq(workspaces.id, workspaceId), isNotNull(workspaces.deletedAt)))
      .returning();
    if (erased.length > 0) await tx.delete(events).where(eq(events.workspaceId, workspaceId));
  });
}

/** The job `remove_app`: clears everything of a deleted app, or of one that Postgres no longer knows. */
export async function removeApp(platform: Platform, appId: string): Promise<void> {
  const { db, runtime, folder } = platform;
  const app = await readApp(db, appId);
  if (!isId(appId) || (app && app.desired !== "deleted")) return;
  // The runtime first, since it keeps its record of build caches in the app's cache folder.
  await runtime.removeApp(appId);
  await removeFolder(path.join(folder.cache, appId));
  await removeFolder(path.join(folder.work, appId));
  await removeFolder(path.join(folder.sources, appId));
  await db.delete(apps).where(eq(apps.id, appId));
  await publish(db, "data");
  if (app) await releaseEmptyWorkspace(platform, app.workspaceId);
}
