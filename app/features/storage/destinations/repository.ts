import { mkdir, stat } from "node:fs/promises";
import path from "node:path";
import { and, eq, sql } from "drizzle-orm";
import type { RepositoryAccess, StorageEnv } from "~/adapters/restic/location";
import { Restic } from "~/adapters/restic/restic";
import type { ResticContext } from "~/adapters/restic/session";
import type { Keyring } from "~/base/crypto";
import { failure, invalidField, messageOf, notFound, orNotFound } from "~/base/errors";
import { isId } from "~/base/ids";
import { lockName, updateRow, type Database } from "~/base/state/database";
import type { SealedColumn, Sealer } from "~/base/state/sealing";
import { ifPresent } from "~/base/system/files";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { belongsTo, isVisibleTo } from "../operations/scope";
import { destinations, type Destination } from "./tables";

export interface Secrets {
  password: string;
  env: StorageEnv;
  sshPrivateKey?: string;
}

export type Use = Pick<ResticContext, "owner" | "signal" | "lockWaitMs" | "onDamage"> & {
  withoutCache?: boolean;
};

export const sealedDestinations: SealedColumn = {
  column: destinations.sealedSecrets,
  owner: sql`'destination ' || ${destinations.id}`,
};

export function sealSecrets(seal: Sealer, id: string, secrets: Secrets): string {
  return seal(JSON.stringify(secrets), `destination ${id}`);
}

export function secretsOf(keyring: Keyring, { id, sealedSecrets }: Destination): Secrets {
  return JSON.parse(keyring.open(sealedSecrets, `destination ${id}`)) as Secrets;
}

export async function findDestination(db: Database, actor: Actor, id: string): Promise<Destination> {
  const mine = and(eq(destinations.id, id), isVisibleTo(destinations.workspaceId, actor));
  const [found] = isId(id) ? await db.select().from(destinations).where(mine) : [];
  return orNotFound(found, "destination");
}

export async function readDestination(db: Database, id: string): Promise<Destination> {
  const [found] = await db.select().from(destinations).where(eq(destinations.id, id));
  if (!found) throw failure("The destination has been deleted. Choose another.");
  return found;
}

export function addressOf(
  { folder }: Pick<Platform, "folder">,
  { repository, workspaceId }: Destination,
): string {
  return repository ?? path.join(folder.backups, workspaceId ?? "platform");
}

export function accessOf(platform: Platform, destination: Destination): RepositoryAccess {
  const { password, env, sshPrivateKey: privateKey } = secretsOf(platform.keyring, destination);
  const { caCertificate, hostKeys } = destination;
  return {
    repository: addressOf(platform, destination),
    password,
    env,
    caCertificate,
    ssh: privateKey ? { privateKey, hostKeys } : null,
  };
}

export async function isFolderMissing(platform: Platform, destination: Destination): Promise<boolean> {
  const address = addressOf(platform, destination);
  return address.startsWith("/") && !(await ifPresent(stat(address)));
}

/** Reads or writes an existing repository. Its cache is a store with the destination's id. */
export async function openRepository(
  platform: Platform,
  destination: Destination,
  { withoutCache, ...use }: Use,
): Promise<Restic> {
  const access = accessOf(platform, destination);
  if (await isFolderMissing(platform, destination))
    throw failure(
      `The folder ${access.repository} is missing. If it was moved or its disk is not mounted, fix that first.`,
    );
  const { runtime, guard } = platform;
  return new Restic(access, {
    ...use,
    tasks: runtime.tasks,
    guard,
    cacheStoreId: withoutCache ? null : destination.id,
  });
}

/** Returns the id of the repository at the destination, which is made first if there is none and `mayCreate`. */
export async function identifyRepository(
  platform: Platform,
  destination: Destination,
  use: Use,
  mayCreate: boolean,
): Promise<string> {
  const address = addressOf(platform, destination);
  if (mayCreate && address.startsWith("/")) {
    await mkdir(address, { recursive: true, mode: 0o700 }).catch((error: unknown) => {
      throw failure(
        `The folder could not be made (${messageOf(error)}). Choose one that Keelson may write to.`,
      );
    });
  }
  const restic = await openRepository(platform, destination, { ...use, withoutCache: true });
  const found = await restic.identify({ mayCreate });
  if (found !== undefined) return found;
  if (!mayCreate)
    throw failure(
      "There is no repository at the destination any more. Fix its address or its disk, or run a check and then repair the destination.",
    );
  await restic.init();
  return (await restic.identify()) ?? "";
}

/** Creates the restic repository at its first use, under a lock: two creators would overwrite each other's keys. */
export async function openForWriting(
  platform: Platform,
  destination: Destination,
  use: Use,
): Promise<Restic> {
  if (!destination.repositoryId) {
    await platform.db.transaction(async (tx) => {
      await lockName(tx, `repository ${destination.id}`);
      if ((await readDestination(tx, destination.id)).repositoryId) return;
      const repositoryId = await identifyRepository(platform, destination, use, true);
      await updateRow(tx, destinations, destination.id, { repositoryId });
    });
  }
  return openRepository(platform, destination, use);
}

export function destinationsOf(db: Database, workspaceId: string | null): Promise<Destination[]> {
  return db
    .select()
    .from(destinations)
    .where(belongsTo(destinations.workspaceId, workspaceId))
    .orderBy(destinations.createdAt);
}

/** Checks that the destinations belong to the workspace. Hold `lockDestinations` if they must not be deleted. */
export async function checkDestinationIds(
  db: Database,
  workspaceId: string | null,
  ids: string[],
): Promise<void> {
  if (ids.length === 0) throw invalidField("destination_ids", "Choose at least one destination.");
  const own = await destinationsOf(db, workspaceId);
  if (!ids.every((id) => own.some((one) => one.id === id))) throw notFound("destination");
}
