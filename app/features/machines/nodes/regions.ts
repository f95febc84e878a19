import { cpus, freemem, hostname, loadavg, totalmem } from "node:os";
import * as z from "zod";
import { defaultRegion } from "~/adapters/runtimes/fleet";
import { invalidField } from "~/base/errors";
import type { Database } from "~/base/state/database";
import { ago, minute } from "~/base/time";
import type { Platform } from "~/features/platform";
import { nodes, type Node } from "./tables";

const silenceMs = 2 * minute;
const fullPercent = 95;

export const regionNodeSchema = z
  .object({
    id: z.string(),
    name: z.string(),
    region: z.string(),
    used_percent: z
      .number()
      .describe("The greater of CPU and memory, each as reserved or as measured, whichever is more."),
    has_capacity: z.boolean().describe("It is below 95%, and takes apps."),
  })
  .meta({ id: "RegionNode" });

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

export function usedPercent(node: Node): number {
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
