import { cpus, freemem, hostname, loadavg, totalmem } from "node:os";
import { eq, sql } from "drizzle-orm";
import * as z from "zod";
import { defaultRegion, reservationFor, type EngineAccess } from "~/adapters/runtimes/fleet";
import { isAtHome, isOnNode, type StoreLocation } from "~/adapters/runtimes/store-ids";
import type { Keyring } from "~/base/crypto";
import { conflict, invalidField } from "~/base/errors";
import { model } from "~/base/input/fields";
import { updateRow, type Database } from "~/base/state/database";
import type { SealedColumn, Sealer } from "~/base/state/sealing";
import { ago, minute } from "~/base/time";
import { apps, type App } from "~/features/apps/apps/tables";
import { instances } from "~/features/deploy/instances/tables";
import type { Platform } from "~/features/platform";
import { nodes, type Node } from "./tables";

export const sealedEngines: SealedColumn = { column: nodes.sealedEngine, owner: sql`'node ' || ${nodes.id}` };

export function sealEngine(seal: Sealer, nodeId: string, access: EngineAccess): string {
  return seal(JSON.stringify(access), `node ${nodeId}`);
}

export async function engineAccessOf(
  db: Database,
  keyring: Keyring,
  nodeId: string,
): Promise<EngineAccess | undefined> {
  const [{ sealed } = { sealed: null }] = await db
    .select({ sealed: nodes.sealedEngine })
    .from(nodes)
    .where(eq(nodes.id, nodeId));
  return sealed ? (JSON.parse(keyring.open(sealed, `node ${nodeId}`)) as EngineAccess) : undefined;
}

export function hasEngine(node: Node): boolean {
  return node.isHome || (node.engineAddress !== null && node.engineError === null);
}

const silenceMs = 2 * minute;
const fullPercent = 95;

export const regionNodeSchema = model("RegionNode", {
  id: z.string(),
  name: z.string(),
  region: z.string(),
  used_percent: z
    .number()
    .describe("The greater of CPU and memory, each as reserved or as measured, whichever is more."),
  has_capacity: z.boolean().describe("It is below 95%, and takes apps."),
});

export type RegionNode = z.output<typeof regionNodeSchema>;

export function allNodes(db: Database): Promise<Node[]> {
  return db.select().from(nodes).orderBy(nodes.region, nodes.name, nodes.id);
}

export function isUp({ isDown, seenAt }: Node): boolean {
  return !isDown && seenAt > ago(silenceMs);
}

export function takesApps(node: Node): boolean {
  return isUp(node) && !node.isDraining && !node.obstacle;
}

const percent = (part: number, whole: number): number => (whole > 0 ? (100 * part) / whole : 100);
const tidy = (share: number): number => Math.min(100, Math.floor(share * 10) / 10);

function reservedPercent(node: Node): number {
  return Math.max(percent(node.reservedCpus, node.cpus), percent(node.reservedMemoryBytes, node.memoryBytes));
}

function usedPercent(node: Node): number {
  return tidy(Math.max(reservedPercent(node), node.cpuPercent ?? 0, node.memoryPercent ?? 0));
}

export function regionNodeOf(node: Node): RegionNode {
  const { id, name, region } = node;
  const used = usedPercent(node);
  return { id, name, region, used_percent: used, has_capacity: used < fullPercent && takesApps(node) };
}

function thisMachine(): RegionNode {
  const used = tidy(
    Math.max(percent(loadavg()[0] ?? 0, cpus().length), percent(totalmem() - freemem(), totalmem())),
  );
  return {
    id: "local",
    name: hostname(),
    region: defaultRegion,
    used_percent: used,
    has_capacity: used < fullPercent,
  };
}

/** Leaves out the nodes that are down or silent. */
export async function listRegions({ db, runtime }: Platform): Promise<RegionNode[]> {
  return runtime.fleet ? (await allNodes(db)).filter(isUp).map(regionNodeOf) : [thisMachine()];
}

export async function regionNames(db: Database): Promise<string[]> {
  return [...new Set((await allNodes(db)).map(({ region }) => region))];
}

export async function checkRegion(db: Database, region: string | null | undefined): Promise<void> {
  if (!region) return;
  const found = await regionNames(db);
  const known = found.length > 0 ? found : [defaultRegion];
  if (!known.includes(region))
    throw invalidField("region", `There is no region "${region}". Use one of: ${known.join(", ")}.`);
}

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
  if (assignedRegion) await updateRow(db, apps, app.id, { assignedRegion });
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
