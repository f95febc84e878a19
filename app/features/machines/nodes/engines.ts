import { eq, sql } from "drizzle-orm";
import type { EngineAccess } from "~/adapters/runtimes/fleet";
import type { Keyring } from "~/base/crypto";
import type { Database } from "~/base/state/database";
import type { SealedColumn, Sealer } from "~/base/state/sealing";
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
