import { sql } from "drizzle-orm";
import { conflict } from "~/base/errors";
import type { Database } from "~/base/state/database";
import { homeOf, refuseInCluster } from "~/features/deploy/kubernetes/location";
import type { Volume } from "./tables";

/** What an empty folder takes on disk. */
const emptyBytes = 4096;

/** In a cluster a volume is a claim, which has none of the data that Keelson holds and whose pods Keelson cannot see. */
export async function checkHandover(tx: Database, volume: Volume, nextAppId: string | null): Promise<void> {
  if (!nextAppId) {
    const { status = "" } = (await homeOf(tx, volume.appId ?? ""))?.placement.restore ?? {};
    if (["running", "failed"].includes(status))
      throw conflict("A restore has this app's data. Let it end first.");
    return;
  }
  if ((volume.sizeBytes ?? 0) > emptyBytes)
    await refuseInCluster(
      tx,
      [nextAppId],
      "it would not get the data that this volume holds here. Add a new volume.",
      { orWill: true },
    );
  const releasing = sql`select from deployments join placements using (app_id)
    where workspace_id = ${volume.workspaceId} and app_id <> ${nextAppId} and status in ('queued', 'building', 'releasing')`;
  if ((await tx.execute(releasing)).length > 0)
    await refuseInCluster(
      tx,
      [nextAppId],
      "it can take a volume only while no other app there is deploying, which may still have it.",
      { orWill: true },
    );
}
