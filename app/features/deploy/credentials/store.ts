import { eq, sql } from "drizzle-orm";
import type { RegistryLogins } from "~/adapters/runtimes/registries";
import type { Keyring } from "~/base/crypto";
import type { Database } from "~/base/state/database";
import type { SealedColumn } from "~/base/state/sealing";
import type { Platform } from "~/features/platform";
import { credentials, type Credential } from "./tables";

export const sealedCredentials: SealedColumn = {
  column: credentials.sealedSecret,
  owner: sql`'credential ' || ${credentials.id}`,
};

export function secretOwner(id: string): string {
  return `credential ${id}`;
}

export function secretOf(keyring: Keyring, { id, sealedSecret }: Credential): string {
  return keyring.open(sealedSecret, secretOwner(id));
}

export function credentialsOf(db: Database, workspaceId: string): Promise<Credential[]> {
  return db
    .select()
    .from(credentials)
    .where(eq(credentials.workspaceId, workspaceId))
    .orderBy(credentials.address);
}

export async function registryLoginsOf(
  { db, keyring }: Platform,
  workspaceId: string,
): Promise<RegistryLogins> {
  const rows = (await credentialsOf(db, workspaceId)).filter(({ kind }) => kind === "registry");
  return new Map(
    rows.map((row) => [row.address, { username: row.username ?? "", password: secretOf(keyring, row) }]),
  );
}
