import { readFile } from "node:fs/promises";
import type { Config } from "~/base/config";
import { Keyring, randomToken } from "~/base/crypto";
import type { DataFolder } from "~/base/data-folder";
import { failure } from "~/base/errors";
import { ifPresent, writeAtomically } from "~/base/files";

/** `expectedKeyId` is undefined at the first start, the only one that may make a key. */
export async function loadKeyring(
  config: Config,
  folder: DataFolder,
  expectedKeyId?: string,
): Promise<Keyring> {
  let key = config.KEELSON_SECRET ?? (await ifPresent(readFile(folder.masterKey, "utf8")))?.trim();
  if (!key && expectedKeyId) {
    throw failure(
      `The master key is missing: this database's secrets need the one it was created with. ` +
        `Put it back at ${folder.masterKey}, or set KEELSON_SECRET.`,
    );
  }
  if (!key) {
    key = randomToken();
    await writeAtomically(folder.masterKey, `${key}\n`);
  }
  const keyring = new Keyring(key);
  if (expectedKeyId && keyring.keyId !== expectedKeyId) {
    throw failure(
      `The master key in ${config.KEELSON_SECRET ? "KEELSON_SECRET" : folder.masterKey} is not the one that ` +
        "this database's secrets were encrypted with. Start Keelson with the right key. Nothing was changed.",
    );
  }
  return keyring;
}
