import path from "node:path";
import { eq } from "drizzle-orm";
import { removeFolder } from "~/base/files";
import { isId } from "~/base/ids";
import { readApp } from "../apps/access";
import { apps } from "../apps/tables";
import type { Platform } from "../platform";
import { lockWorkspaceApps } from "./configure";

export async function releaseEmptyWorkspace({ db, runtime }: Platform, workspaceId: string): Promise<void> {
  await db.transaction(async (tx) => {
    await lockWorkspaceApps(tx, workspaceId);
    if ((await tx.$count(apps, eq(apps.workspaceId, workspaceId))) === 0)
      await runtime.removeWorkspace(workspaceId);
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
  await db.delete(apps).where(eq(apps.id, appId));
  if (app) await releaseEmptyWorkspace(platform, app.workspaceId);
}
