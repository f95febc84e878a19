import { networkInterfaces } from "node:os";
import { readLocation, spell, type Location, type StorageEnv } from "~/adapters/restic/location";
import { generateKeyPair, readHostKeys, scanHostKeys } from "~/adapters/ssh";
import { randomToken } from "~/base/crypto";
import { failure, invalidField, isUserError, UserError } from "~/base/errors";
import { newId } from "~/base/ids";
import { isInside } from "~/base/system/files";
import { minute, second, withDeadline } from "~/base/time";
import type { Platform } from "~/features/platform";
import { identifyRepository, openRepository, sealSecrets, secretsOf, type Secrets } from "./repository";
import type { DestinationInput } from "./schemas";
import type { Destination } from "./tables";

export function locationOf(repository: string): Location {
  const location = readLocation(repository);
  if ("fault" in location) throw invalidField("repository", location.fault);
  return location;
}

function checkFolder({ folder }: Platform, path: string, mayUseFolders: boolean): void {
  if (!mayUseFolders) {
    const message =
      "Only administrators may back up to a folder on the server. Use S3, SFTP or a REST server.";
    throw new UserError("forbidden", message, { repository: message });
  }
  if (isInside(folder.root, path) || isInside(path, folder.root))
    throw invalidField(
      "repository",
      "That folder overlaps Keelson's data folder, and would be lost with it. Choose another.",
    );
}

async function isOffMachine({ guard }: Platform, location: Location): Promise<boolean> {
  if (location.kind === "local") return false;
  const own = Object.values(networkInterfaces()).flatMap((list) => list?.map(({ address }) => address) ?? []);
  const found = await guard.resolve(
    location.kind === "sftp" ? new URL(`https://${location.hostname}`) : location.url,
  );
  return found.every(({ address }) => !own.includes(address) && !address.startsWith("127."));
}

/** A login that was pasted as part of the address is kept with the secrets. */
export function loginIn(location: Location): StorageEnv {
  if (!("url" in location) || !location.url.username) return {};
  const [user, password] = [location.url.username, location.url.password].map(
    (part) => new URLSearchParams(`x=${part.replaceAll("+", "%2B").replaceAll("&", "%26")}`).get("x") ?? "",
  );
  return location.kind === "rest"
    ? { RESTIC_REST_USERNAME: user, RESTIC_REST_PASSWORD: password }
    : { AWS_ACCESS_KEY_ID: user, AWS_SECRET_ACCESS_KEY: password };
}

function hostOf(location: Location): string {
  return location.kind === "local"
    ? ""
    : location.kind === "sftp"
      ? `${location.hostname}:${location.port}`
      : location.url.host;
}

/** A failure to reach or open the repository is the fault of what was entered. */
export function blamingInput<T>(work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    throw isUserError(error) && error.code === "unavailable"
      ? new UserError("validation_failed", error.message)
      : error;
  });
}

/** The destination as it would be with these settings. Nothing is saved. */
export async function draftDestination(
  platform: Platform,
  before: Destination,
  input: DestinationInput,
  mayUseFolders: boolean,
): Promise<{ draft: Destination; secrets: Secrets; hasNewKey: boolean }> {
  const location = locationOf(input.repository ?? before.repository ?? "");
  const repository = spell(location);
  if (location.kind === "local" && repository !== before.repository)
    checkFolder(platform, repository, mayUseFolders);
  const known = before.sealedSecrets
    ? secretsOf(platform.keyring, before)
    : { password: randomToken(), env: {} };
  const isSameHost = before.repository !== null && hostOf(locationOf(before.repository)) === hostOf(location);
  const secrets: Secrets = {
    password: input.password ?? known.password,
    // Credentials are never carried over to another host.
    env: { ...(isSameHost && known.env), ...loginIn(location), ...input.env },
    sshPrivateKey: input.ssh_private_key ?? known.sshPrivateKey,
  };
  const draft = {
    ...before,
    name: input.name ?? before.name,
    repository,
    isOffMachine: await isOffMachine(platform, location),
    caCertificate: input.ca_certificate === undefined ? before.caCertificate : input.ca_certificate,
    sshPublicKey: input.ssh_private_key ? null : before.sshPublicKey,
  };
  const hasNewKey = location.kind === "sftp" && !secrets.sshPrivateKey;
  if (hasNewKey)
    ({ privateKey: secrets.sshPrivateKey, publicKey: draft.sshPublicKey } = await generateKeyPair(
      platform.folder.work,
    ));
  if (input.host_key) draft.hostKeys = readHostKeys(input.host_key);
  else if (location.kind === "sftp" && !isSameHost)
    draft.hostKeys = await scanHostKeys(platform.guard, location);
  draft.sealedSecrets = sealSecrets((plain, owner) => platform.keyring.seal(plain, owner), draft.id, secrets);
  return { draft, secrets, hasNewKey };
}

/** Writes, reads and deletes at the destination. Returns the repository's id. */
export function tryDestination(
  platform: Platform,
  destination: Destination,
  mayCreate: boolean,
): Promise<string> {
  const reason = failure(
    "The destination did not answer within a minute. Check its address and that it is up.",
  );
  return withDeadline({ ms: minute, reason, parent: platform.shutdown }, async (signal) => {
    const use = { owner: newId("test"), signal, lockWaitMs: 5 * second, withoutCache: true };
    const id = await identifyRepository(platform, destination, use, mayCreate);
    await (await openRepository(platform, destination, use)).testAccess();
    return id;
  });
}
