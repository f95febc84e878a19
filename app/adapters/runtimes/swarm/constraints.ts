import { failure } from "~/base/errors";
import type { FleetNode } from "../fleet";
import type { InstanceSpec } from "../runtime";
import { nodeOfStore } from "../store-ids";
import { describeLoss } from "./nodes";

export interface Room {
  allowed: FleetNode[];
  /** Completes "There is no room …". */
  where: string;
}

/** The node that has the app's volumes. Throws an error with the reason if the app cannot run there. */
export function requireVolumeNode(nodes: FleetNode[], nodeId: string | null): FleetNode {
  const node = nodes.find(({ id, isHome }) => (nodeId === null ? isHome : id === nodeId));
  if (!node || node.isDown) throw failure(describeLoss(node));
  if (node.obstacle)
    throw failure(`The node ${node.name}, which holds the app's volumes, cannot run it. ${node.obstacle}`);
  return node;
}

/** The nodes that Swarm may choose from. */
export function roomFor({ volumes = [], placement }: InstanceSpec, nodes: FleetNode[]): Room {
  if (volumes.length > 0) {
    const node = requireVolumeNode(nodes, nodeOfStore(volumes[0]?.storeId));
    return { allowed: [node], where: `on the node ${node.name}, which holds its volumes` };
  }
  const region = placement?.region;
  const where = region ? `in the region ${region}` : "on any node";
  const allowed = nodes.filter(
    (node) => !node.isDown && !node.isDraining && !node.obstacle && (!region || node.region === region),
  );
  if (allowed.length > 0) return { allowed, where };
  throw failure(
    `There is no room for the app ${where}: no node there is up and taking apps${placement?.needsEngine ? ", with the connected engine that its custom backup commands need" : ""}. Choose another region, or have an administrator look at the Nodes page.`,
  );
}

/**
 * Swarm spreads only the tasks of a single service, and each replica is its own service. So the first constraints to
 * try exclude the nodes that already have the most replicas of its group.
 */
export function constraintsToTry(
  nodes: FleetNode[],
  allowed: FleetNode[],
  siblingNodeIds: string[],
): string[][] {
  const siblingsOn = ({ id }: FleetNode): number => siblingNodeIds.filter((one) => one === id).length;
  const fewest = Math.min(...allowed.map(siblingsOn));
  const emptiest = allowed.filter((node) => siblingsOn(node) === fewest);
  return (emptiest.length < allowed.length ? [emptiest, allowed] : [allowed]).map((chosen) =>
    chosen.length === 1
      ? [`node.id==${chosen[0]?.id}`]
      : nodes.filter((node) => !chosen.includes(node)).map(({ id }) => `node.id!=${id}`),
  );
}
