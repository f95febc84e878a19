import { and, eq, sql } from "drizzle-orm";
import type { Database } from "~/base/state/database";
import { findApp } from "~/features/apps/apps/access";
import type { App } from "~/features/apps/apps/tables";
import { instances } from "~/features/deploy/instances/tables";
import type { Actor } from "~/features/identity/accounts/actor";
import {
  allNodes,
  hasEngine,
  nodeHolding,
  nodesForData,
  placesOn,
  takesApps,
} from "~/features/machines/nodes/regions";
import type { Node } from "~/features/machines/nodes/tables";
import type { Platform } from "~/features/platform";
import { volumesOf } from "~/features/storage/volumes/store";
import { latestCompleteBackup } from "../backups/records";
import { backups } from "../backups/tables";
import type { NodePlacement } from "./schemas";

const summaryOf = ({ id, name, region }: Node): Pick<Node, "id" | "name" | "region"> => ({
  id,
  name,
  region,
});

function limitationOf(node: Node): string | null {
  return hasEngine(node)
    ? null
    : `Keelson cannot reach the engine of ${node.name}. There it cannot measure CPU and memory, alert on them, run hooks or back up volumes. An administrator can connect it on the Nodes page.`;
}

/** Why the node cannot take the app and its volumes, if it cannot. */
export function obstacleToTaking(node: Node, app: App): string | null {
  if (!takesApps(node)) return `The node ${node.name} is not taking apps. Choose another.`;
  if (placesOn(node, app) < 1)
    return `There is no room for the app on the node ${node.name}. Choose another.`;
  return limitationOf(node);
}

async function volumesPlacement(db: Database, app: App, all: Node[]): Promise<NodePlacement["volumes"]> {
  const [volume] = all.length > 0 ? await volumesOf(db, app.id) : [];
  if (!volume) return null;
  const holder = nodeHolding(all, volume.storeId);
  const hasVolumes = sql`${eq(backups.subjectId, app.id)} and jsonb_array_length(${backups.contents} -> 'volumes') > 0`;
  const backup = await latestCompleteBackup(db, hasVolumes);
  return {
    node: holder ? summaryOf(holder) : null,
    is_lost: holder?.isDown ?? true,
    backup: backup ? { id: backup.id, taken_at: backup.takenAt.toISOString() } : null,
    can_move_to: nodesForData(all)
      .filter((node) => node !== holder && !obstacleToTaking(node, app))
      .map(summaryOf),
  };
}

export async function getPlacement({ db }: Platform, actor: Actor, appId: string): Promise<NodePlacement> {
  const app = await findApp(db, actor, appId);
  const all = await allNodes(db);
  const ready = await db
    .select({ nodeId: instances.nodeId })
    .from(instances)
    .where(and(eq(instances.appId, app.id), eq(instances.state, "ready")));
  const volumes = await volumesPlacement(db, app, all);
  const used = all
    .map((node) => ({
      ...summaryOf(node),
      replicas: ready.filter(({ nodeId }) => nodeId === node.id).length,
      lacks: limitationOf(node),
    }))
    .filter(({ replicas: count }) => count > 0);
  return {
    region: volumes?.node?.region ?? used[0]?.region ?? app.region ?? app.assignedRegion,
    nodes: used,
    volumes,
  };
}
