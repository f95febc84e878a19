import { and, eq } from "drizzle-orm";
import { lockApp } from "~/features/apps/apps/access";
import type { Platform } from "~/features/platform";
import { claim, type Claim } from "../deployments/attempt";
import { awaitsBuild, deployments } from "../deployments/tables";

export function claimNextBuild({ db }: Platform, appId: string): Promise<Claim | undefined> {
  return db.transaction(async (tx) => {
    const app = await lockApp(tx, appId);
    const waiting = await tx
      .select()
      .from(deployments)
      .where(and(eq(deployments.appId, appId), awaitsBuild))
      .orderBy(deployments.number);
    for (const deployment of waiting) {
      const claimed = app && (await claim(tx, app, deployment, "building"));
      if (claimed) return claimed;
    }
    return undefined;
  });
}
