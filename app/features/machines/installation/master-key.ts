import { readFileSync } from "node:fs";
import { keyIdOf, Keyring, randomToken } from "~/base/crypto";
import { codeOf, failure } from "~/base/errors";
import type { Config } from "~/base/settings/config";
import type { DataFolder } from "~/base/system/data-folder";
import { writeAtomically } from "~/base/system/files";
import type { installation } from "./tables";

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
