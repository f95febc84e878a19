import { and, eq } from "drizzle-orm";
import { comparable, readSshAddress } from "~/adapters/git/address";
import { fingerprintOf, generateKeyPair, scanHostKeys } from "~/adapters/ssh";
import { conflict, invalidField, isUserError, notFound } from "~/base/errors";
import { newId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import { lockName, only } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { sealerIn } from "~/base/state/sealing";
import { authorize, inWorkspace, type Actor } from "~/features/identity/accounts/actor";
import type { BasicPlatform, Platform } from "~/features/platform";
import { newCredentialSchema, pinSchema, type CredentialView } from "./schemas";
import { credentialsOf, secretOwner } from "./store";
import { credentials, type Credential } from "./tables";

const maxCredentials = 200;

function viewOf(row: Credential): CredentialView {
  return {
    id: row.id,
    kind: row.kind,
    address: row.address,
    username: row.username,
    public_key: row.publicKey,
    host_fingerprints: row.hostKeys.map(fingerprintOf),
    created_at: row.createdAt.toISOString(),
  };
}

export async function listCredentials({ db }: BasicPlatform, actor: Actor): Promise<CredentialView[]> {
  return (await credentialsOf(db, actor.workspaceId)).map(viewOf);
}

async function keysShownAt(platform: Platform, actor: Actor, address: string): Promise<string[]> {
  const server = readSshAddress(address);
  if (!server) throw conflict("Only an SSH key has a host key to pin.");
  await platform.limits.count("outsideCall", actor.userId);
  return scanHostKeys(platform.guard, server).catch((error: unknown) => {
    throw isUserError(error) ? invalidField("address", error.message) : error;
  });
}

/** A new password replaces the old one for its address. An SSH key never does, since a host relies on the old. */
export async function saveCredential(
  platform: Platform,
  actor: Actor,
  input: unknown,
): Promise<CredentialView> {
  authorize(actor, "write");
  const given = parse(newCredentialSchema, input);
  const { kind, address } = given;
  const { secret, ...details } =
    given.kind === "ssh_key"
      ? {
          hostKeys: given.host_keys ?? (await keysShownAt(platform, actor, address)),
          ...(await generateKeyPair(platform.folder.work).then(({ privateKey, publicKey }) => ({
            secret: privateKey,
            publicKey,
          }))),
        }
      : { username: given.username, secret: given.password };
  return platform.db.transaction(async (tx) => {
    await lockName(tx, `credentials of ${actor.workspaceId}`);
    const present = await credentialsOf(tx, actor.workspaceId);
    const known = present.find((one) => one.kind === kind && comparable(one.address) === comparable(address));
    if (known && kind === "ssh_key")
      throw conflict("This address has a deploy key already. Delete that one to make a new one.", "address");
    if (!known && present.length >= maxCredentials)
      throw conflict(
        `This workspace has ${maxCredentials} credentials, which is the limit. Delete one first.`,
      );
    const id = known?.id ?? newId("cred");
    const set = { ...details, sealedSecret: (await sealerIn(tx, platform.keyring))(secret, secretOwner(id)) };
    const row = only(
      await tx
        .insert(credentials)
        .values({ id, workspaceId: actor.workspaceId, kind, address, ...set })
        .onConflictDoUpdate({ target: credentials.id, set })
        .returning(),
    );
    await appendEvent(tx, "credential.saved", inWorkspace(actor), { address });
    return viewOf(row);
  });
}

async function findCredential({ db }: BasicPlatform, actor: Actor, id: string): Promise<Credential> {
  const found = (await credentialsOf(db, actor.workspaceId)).find((one) => one.id === id);
  if (!found) throw notFound("credential");
  authorize(actor, "write");
  return found;
}

export async function pinHostKeys(
  platform: Platform,
  actor: Actor,
  id: string,
  input: unknown,
): Promise<CredentialView> {
  const found = await findCredential(platform, actor, id);
  const hostKeys = parse(pinSchema, input).host_keys ?? (await keysShownAt(platform, actor, found.address));
  await platform.db.transaction(async (tx) => {
    await tx
      .update(credentials)
      .set({ hostKeys })
      .where(and(eq(credentials.id, id), eq(credentials.kind, "ssh_key")));
    await appendEvent(tx, "credential.pinned", inWorkspace(actor), { address: found.address });
  });
  return viewOf(await findCredential(platform, actor, id));
}

export async function deleteCredential(store: BasicPlatform, actor: Actor, id: string): Promise<void> {
  const { address } = await findCredential(store, actor, id);
  await store.db.transaction(async (tx) => {
    await tx.delete(credentials).where(eq(credentials.id, id));
    await appendEvent(tx, "credential.deleted", inWorkspace(actor), { address });
  });
}
