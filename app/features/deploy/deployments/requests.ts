import { eq } from "drizzle-orm";
import { conflict, invalidField } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { changeApp } from "~/features/apps/apps/access";
import type { Actor } from "~/features/identity/accounts/actor";
import { requireRoom } from "~/features/identity/plans/metering";
import type { Platform } from "~/features/platform";
import { latestUpload } from "./archives";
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
