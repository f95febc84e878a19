import { sql, type SQL } from "drizzle-orm";
import type { PgColumn } from "drizzle-orm/pg-core";
import type { Keyring } from "../crypto";
import { only, type Database } from "./database";

export type Sealer = (plain: string, owner: string) => string;

/** A column of encrypted values, named `sealed_…`. Each is listed in features/control/keys/rotate.ts. */
export interface SealedColumn {
  column: PgColumn;
  /** The SQL for the `owner` that a row's value was encrypted with. */
  owner: SQL;
}

/** Encrypts with the current master key. A rotation cannot replace that key until this transaction has ended. */
export async function sealerIn(tx: Database, keyring: Keyring): Promise<Sealer> {
  const { key_id: keyId } = only(
    await tx.execute<{ key_id: string }>(sql`select key_id from installation for share`),
  );
  return (plain, owner) => keyring.seal(plain, owner, keyId);
}
