import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import type { ClusterSnapshot, ClusterStanding, PlacementView } from "./app-schemas";
import { clusterStandings, listClusterSnapshots } from "./backup-status";
import { destinationsForClusters, getPlacement } from "./placement";

export interface BackupsScreen {
  placement: PlacementView;
  standing: ClusterStanding;
  snapshots: ClusterSnapshot[];
  destinations: { id: string; name: string }[];
}

/** Null for an app that runs in no cluster. */
export async function clusterBackupsOf(
  platform: Platform,
  actor: Actor,
  appId: string,
): Promise<BackupsScreen | null> {
  const placement = await getPlacement(platform, actor, appId);
  const standing =
    placement.runs_in && (await clusterStandings(platform, actor)).find(({ app_id }) => app_id === appId);
  if (!standing) return null;
  const destinations = await destinationsForClusters(platform.db, actor.workspaceId);
  return {
    placement,
    standing,
    snapshots: await listClusterSnapshots(platform, actor, appId),
    destinations: destinations.map(({ id, name }) => ({ id, name })),
  };
}
