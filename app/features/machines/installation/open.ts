import { setMaxListeners } from "node:events";
import { readFileSync } from "node:fs";
import { isNotNull } from "drizzle-orm";
import { AddressGuard } from "~/adapters/outbound";
import { databaseUrl } from "~/adapters/postgres/access";
import { isAtHome } from "~/adapters/runtimes/store-ids";
import { keyIdOf, Keyring, randomToken } from "~/base/crypto";
import { codeOf, failure } from "~/base/errors";
import { Faults } from "~/base/faults";
import { randomLetters } from "~/base/ids";
import type { Config } from "~/base/settings/config";
import { Bus } from "~/base/state/bus";
import { connect, databaseOn, lockName, type Database } from "~/base/state/database";
import { RateLimits } from "~/base/state/rate-limits";
import { prepareDataFolder, type DataFolder } from "~/base/system/data-folder";
import { writeAtomically } from "~/base/system/files";
import type { Logger } from "~/base/system/logging";
import { apps } from "~/features/apps/apps/tables";
import { instances } from "~/features/deploy/instances/tables";
import type { Platform } from "~/features/platform";
import { volumes } from "~/features/storage/volumes/tables";
import { engineAccessOf } from "../nodes/regions";
import { nodes } from "../nodes/tables";
import { migrateDatabase } from "./migrate";
import { createRuntime, detectRuntime } from "./runtime-choice";
import { installation } from "./tables";

function readKey(file: string): string | undefined {
  try {
    return readFileSync(file, "utf8").trim() || undefined;
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw error;
  }
}

/** The master key, and the one that a rotation is moving to. */
export function masterKeys(
  config: Config,
  folder: DataFolder,
): { key: string | undefined; next: string | undefined } {
  if (config.KEELSON_SECRET) return { key: config.KEELSON_SECRET, next: config.KEELSON_NEW_SECRET };
  // Read in this order, so that the rename that ends a rotation cannot hide the new key between the two reads.
  const next = readKey(folder.nextMasterKey);
  return { key: readKey(folder.masterKey), next };
}

/** `known` is undefined at the first start, the only one that may make a key. */
export async function loadKeyring(
  config: Config,
  folder: DataFolder,
  known: Pick<typeof installation.$inferSelect, "keyId" | "previousKeyId"> | undefined,
): Promise<{ keyring: Keyring; keyId: string }> {
  let { key } = masterKeys(config, folder);
  if (!key && known) {
    throw failure(
      `The master key is missing: this database's secrets need the one it was created with. ` +
        `Put it back at ${folder.masterKey}, or set KEELSON_SECRET.`,
    );
  }
  if (!key) {
    key = randomToken();
    await writeAtomically(folder.masterKey, `${key}\n`);
  }
  const keyId = known?.keyId ?? keyIdOf(key);
  const keyring = new Keyring(keyId, () =>
    Object.values(masterKeys(config, folder)).filter((one) => one !== undefined),
  );
  const held = keyring.keyIds;
  if (known?.previousKeyId && ![keyId, known.previousKeyId].every((id) => held.includes(id))) {
    const both = config.KEELSON_SECRET
      ? "KEELSON_SECRET and KEELSON_NEW_SECRET"
      : `${folder.masterKey} and ${folder.nextMasterKey}`;
    throw failure(
      `A rotation of the master key is unfinished, and needs both ${both}. Put them back, then run "keelson admin rotate-key" again.`,
    );
  }
  if (!held.includes(keyId)) {
    throw failure(
      `The master key in ${config.KEELSON_SECRET ? "KEELSON_SECRET" : folder.masterKey} is not the one that ` +
        "this database's secrets were encrypted with. Start Keelson with the right key. Nothing was changed.",
    );
  }
  return { keyring, keyId };
}

export interface OpenPlatform {
  platform: Platform;
  databaseUrl: string;
  /** Aborts `platform.shutdown`. */
  beginShutdown(): void;
  close(): Promise<void>;
}

type Identity = Pick<typeof installation.$inferSelect, "id" | "runtime"> & { keyring: Keyring };

async function settleIdentity(tx: Database, config: Config, folder: DataFolder): Promise<Identity> {
  await lockName(tx, "installation");
  const [known] = await tx.select().from(installation);
  const { keyring, keyId } = await loadKeyring(config, folder, known);
  const id = known?.id ?? randomLetters(10);
  const runtime = config.KEELSON_RUNTIME ?? known?.runtime ?? (await detectRuntime(id));
  if (!known) await tx.insert(installation).values({ id, runtime, keyId });
  else if (known.runtime !== runtime) {
    if (runtime === "process" && (await tx.$count(apps)) > 0) {
      throw failure(
        `KEELSON_RUNTIME is process, but this installation has apps on ${known.runtime}, which would lose their ` +
          "isolation. Unset KEELSON_RUNTIME, or delete the apps first.",
      );
    }
    const stores = await tx.select({ id: volumes.storeId }).from(volumes);
    const usesNodes =
      stores.some(({ id }) => !isAtHome(id)) || (await tx.$count(instances, isNotNull(instances.nodeId))) > 0;
    if (known.runtime === "swarm" && usesNodes) {
      throw failure(
        `KEELSON_RUNTIME is ${runtime}, but this installation has apps or volumes on a swarm, which would be left running there. ` +
          "Unset KEELSON_RUNTIME, or back the platform up and recover it on one machine.",
      );
    }
    await tx.delete(nodes);
    await tx.update(installation).set({ runtime });
  }
  return { id, runtime, keyring };
}

/** Everything that a control plane does before it serves: folder, migrations, master key and runtime. */
export async function openPlatform(config: Config, log: Logger): Promise<OpenPlatform> {
  const folder = await prepareDataFolder(config.KEELSON_DATA_DIR);
  const url = await databaseUrl(config);
  await migrateDatabase(url, folder, log);
  const connection = connect(url);
  const close = (): Promise<void> => connection.end({ timeout: 2 });
  try {
    const db = databaseOn(connection);
    const identity = await db.transaction((tx) => settleIdentity(tx, config, folder));
    const guard = new AddressGuard(config.KEELSON_ALLOWED_NETWORKS);
    const runtime = createRuntime(identity, config, folder, guard, {
      accessOf: (nodeId) => engineAccessOf(db, identity.keyring, nodeId),
      registryPassword: identity.keyring.secretFor("registry"),
    });
    const bus = new Bus();
    await bus.listen(connection);
    const stopping = new AbortController();
    setMaxListeners(0, stopping.signal);
    return {
      platform: {
        config,
        folder,
        db,
        bus,
        keyring: identity.keyring,
        log,
        faults: new Faults(log, stopping.signal),
        guard,
        runtime,
        limits: new RateLimits(connection, config),
        shutdown: stopping.signal,
      },
      databaseUrl: url,
      beginShutdown: () => stopping.abort(new Error("Keelson is stopping.")),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
