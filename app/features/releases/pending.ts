import { isDeepStrictEqual } from "node:util";
import type { Actor } from "../accounts/actor";
import { findApp } from "../apps/access";
import { readDeployment } from "../deployments/queries";
import type { Platform } from "../platform";
import { openRelease } from "../replicas/release";
import { readVariables, valuesOf } from "../variables/store";

/** What it takes for the live release to have the app's present variables. Null if it has them, or there is none. */
export async function neededToApplyVariables(
  { db, keyring }: Platform,
  actor: Actor,
  appId: string,
): Promise<"restart" | "build" | null> {
  const app = await findApp(db, actor, appId);
  const current = await readDeployment(db, app.currentDeploymentId);
  if (!current) return null;
  const built = await readDeployment(db, current.artifactId);
  if (
    !built?.image &&
    app.buildVariablesChangedAt &&
    app.buildVariablesChangedAt > (built?.startedAt ?? new Date())
  )
    return "build";
  const wanted = valuesOf(await readVariables(db, keyring, app.id));
  return isDeepStrictEqual(openRelease(keyring, current).variables, wanted) ? null : "restart";
}
