// A store's id names the node that holds it, so whatever points to a store also says where its app must run. Only this
// file knows how. A store on the home engine, the one that Keelson itself uses, has no node in its id.
import { newId } from "~/base/ids";

interface StoreNode {
  id: string;
  isHome: boolean;
}

/** A node, or wherever another store is. With neither it is the home engine. */
export type StoreLocation = { node: StoreNode } | { beside: string | undefined } | undefined;

/** For runtimes. Null is the home engine. */
export function nodeOfStore(storeId: string | undefined): string | null {
  return storeId?.split(".")[1] ?? null;
}

/** For runtimes. Null is the home engine. */
export function nodeAt(location: StoreLocation = { beside: undefined }): string | null {
  if ("beside" in location) return nodeOfStore(location.beside);
  return location.node.isHome ? null : location.node.id;
}

export function newStoreId(location?: StoreLocation): string {
  const nodeId = nodeAt(location);
  return newId("store") + (nodeId ? `.${nodeId}` : "");
}

export function isAtHome(storeId: string): boolean {
  return nodeOfStore(storeId) === null;
}

export function isOnNode(storeId: string, node: StoreNode): boolean {
  return isAtHome(storeId) ? node.isHome : nodeOfStore(storeId) === node.id;
}

/** The id that a store gets when it is recovered onto the home engine. */
export function idAtHome(storeId: string): string {
  return storeId.replace(/\..*/, "");
}

/** One task sees one node's stores only. */
export function groupedByNode<T>(items: T[], storeIdOf: (item: T) => string | undefined): T[][] {
  const groups = new Map<string | null, T[]>();
  for (const item of items) {
    const nodeId = nodeOfStore(storeIdOf(item));
    groups.set(nodeId, [...(groups.get(nodeId) ?? []), item]);
  }
  return [...groups.values()];
}
