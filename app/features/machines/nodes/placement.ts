import { eq } from "drizzle-orm";
import { reservationFor } from "~/adapters/runtimes/fleet";
import { isAtHome, isOnNode, type StoreLocation } from "~/adapters/runtimes/store-ids";
import { conflict } from "~/base/errors";
import type { Database } from "~/base/state/database";
import { apps, type App } from "~/features/apps/apps/tables";
import { instances } from "~/features/deploy/instances/tables";
import { hasEngine } from "./engines";
import { allNodes, takesApps, usedPercent } from "./regions";
import type { Node } from "./tables";

/** How many more of the app's replicas the node has room for. */
export function placesOn(node: Node, app: App): number {
  const { cpus, memoryBytes } = reservationFor(app.main);
  return Math.floor(
    Math.min(
      (node.cpus - node.reservedCpus) / cpus,
      (node.memoryBytes - node.reservedMemoryBytes) / memoryBytes,
    ),
  );
}

function leastLoadedRegion(open: Node[]): string | undefined {
  const loadOf = (region: string): number => {
    const own = open.filter((node) => node.region === region);
    return own.reduce((sum, node) => sum + usedPercent(node), 0) / own.length;
  };
  return open.map(({ region }) => region).sort((one, other) => loadOf(one) - loadOf(other))[0];
}

/** The region that the user chose, or else the least loaded one. The app then stays there for as long as it has room. */
export async function regionFor(db: Database, app: App): Promise<string | null> {
  if (app.region) return app.region;
  const open = (await allNodes(db)).filter(takesApps);
  const placesIn = (region: string): number =>
    open.filter((node) => node.region === region).reduce((sum, node) => sum + placesOn(node, app), 0);
  const roomy = open.filter(({ region }) => placesIn(region) >= app.main.replicas);
  const choices = roomy.length > 0 ? roomy : open;
  if (choices.some(({ region }) => region === app.assignedRegion)) return app.assignedRegion;
  const assignedRegion = leastLoadedRegion(choices) ?? null;
  if (assignedRegion) await db.update(apps).set({ assignedRegion }).where(eq(apps.id, app.id));
  return assignedRegion;
}

/** Undefined if that node has left the swarm, or there is no swarm. */
export function nodeHolding(all: Node[], storeId: string): Node | undefined {
  return all.find((node) => isOnNode(storeId, node));
}

/** Whether the store is on a node that is down, or has left the swarm. */
export async function isOutOfReach(db: Database, storeId: string): Promise<boolean> {
  return !isAtHome(storeId) && nodeHolding(await allNodes(db), storeId)?.isDown !== false;
}

/** The nodes that can take a volume, least loaded first. Without an engine it could not be backed up. */
export function nodesForData(all: Node[]): Node[] {
  return all
    .filter((node) => takesApps(node) && hasEngine(node))
    .sort((one, other) => usedPercent(one) - usedPercent(other));
}

/** For an app's first volume: where the app runs if that will do, and else the least loaded node of its region. */
export async function nodeForFirstVolume(db: Database, app: App): Promise<StoreLocation> {
  const all = await allNodes(db);
  if (all.length === 0) return undefined;
  const region = await regionFor(db, app);
  const able = nodesForData(all);
  const near = able.filter((node) => node.region === region);
  const present = await db
    .select({ nodeId: instances.nodeId })
    .from(instances)
    .where(eq(instances.appId, app.id));
  const chosen =
    near.find(({ id }) => present.some((row) => row.nodeId === id)) ??
    near[0] ??
    (app.region ? undefined : able[0]);
  if (chosen) return { node: chosen };
  throw conflict(
    `No node${app.region ? ` in the region ${app.region}` : ""} can take a volume. It must be up, take apps, and have its engine connected on the Nodes page, so that it can be backed up.`,
  );
}
