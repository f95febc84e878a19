import { createWriteStream } from "node:fs";
import { mkdir, rm } from "node:fs/promises";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { eq } from "drizzle-orm";
import { atMost, checkArchive } from "~/adapters/source-archive";
import { conflict, invalidField } from "~/base/errors";
import { newId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import { moveFolder } from "~/base/system/files";
import { authorizeAppChange, changeApp, findApp } from "~/features/apps/apps/access";
import type { Actor } from "~/features/identity/accounts/actor";
import { requireRoom } from "~/features/identity/plans/metering";
import type { Platform } from "~/features/platform";
import { archiveFile, latestUpload } from "./archives";
import { getDeployment, readDeployment } from "./queries";
import { deploymentView, deploySchema, type DeploymentView } from "./schemas";
import { cancelObstacle, nothingUploaded } from "./states";
import { deployments } from "./tables";
import { cancelDeployments, originOf, queueDeployment } from "./transitions";

export function deployApp(
  platform: Platform,
  actor: Actor,
  appId: string,
  input: unknown,
): Promise<DeploymentView> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    const { commit } = parse(deploySchema, input);
    if (commit && !app.repoUrl)
      throw invalidField("commit", "This app has no repository, so it has no commits. Leave it out.");
    if (!app.repoUrl && !app.image && !(await latestUpload(tx, app.id))) throw conflict(nothingUploaded);
    await requireRoom(tx, app.workspaceId);
    // The fetch finds the branch of a chosen commit.
    const branch = commit ? null : app.branch;
    return deploymentView(
      await queueDeployment(tx, app, actor, { kind: "build", commit, branch, image: app.image }),
    );
  });
}

/** Runs the live artifact with the app's present variables and settings. */
export function restartApp(platform: Platform, actor: Actor, appId: string): Promise<DeploymentView> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    const current = await readDeployment(tx, app.currentDeploymentId);
    if (!current) throw conflict("This app has no release to restart yet. Deploy it first.");
    return deploymentView(await queueDeployment(tx, app, actor, { kind: "restart", ...originOf(current) }));
  });
}

export async function cancelDeployment(
  platform: Platform,
  actor: Actor,
  id: string,
): Promise<DeploymentView> {
  const { app_id: appId } = await getDeployment(platform, actor, id);
  return changeApp(platform, actor, appId, async (tx, app) => {
    const inside = { ...platform, db: tx };
    const obstacle = cancelObstacle(await getDeployment(inside, actor, id));
    if (obstacle) throw conflict(obstacle);
    await cancelDeployments(tx, app, actor, eq(deployments.id, id), `${actor.email} asked for it.`);
    return getDeployment(inside, actor, id);
  });
}

/** Builds and releases a gzipped tar of a folder. An app with a repository or an image keeps it for its next deploy. */
export async function deployUpload(
  platform: Platform,
  actor: Actor,
  appId: string,
  bytes: AsyncIterable<Uint8Array>,
): Promise<DeploymentView> {
  const { config, db, folder, shutdown: signal } = platform;
  await findApp(db, actor, appId);
  authorizeAppChange(platform, actor);
  await requireRoom(db, actor.workspaceId);
  await platform.limits.count("upload", actor.userId);
  const maxMb = config.KEELSON_MAX_SOURCE_MB;
  const upload = newId("upl");
  const draft = path.join(folder.work, `upload-${upload}`);
  try {
    await pipeline(atMost(maxMb, bytes), createWriteStream(draft, { mode: 0o600, flush: true }), { signal });
    await checkArchive(draft, { maxMb, signal });
    return await changeApp(platform, actor, appId, async (tx, app) => {
      const file = archiveFile(folder, app.id, upload);
      await mkdir(path.dirname(file), { recursive: true, mode: 0o700 });
      await moveFolder(draft, file);
      return deploymentView(await queueDeployment(tx, app, actor, { kind: "build", upload }));
    });
  } finally {
    await rm(draft, { force: true });
  }
}
