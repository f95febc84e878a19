import { eq, sql } from "drizzle-orm";
import { randomToken, type Keyring } from "~/base/crypto";
import type { Config } from "~/base/settings/config";
import { saveRow, type Database } from "~/base/state/database";
import { sealerIn, type SealedColumn } from "~/base/state/sealing";
import { pushSettings, type PushSettings } from "./tables";

function secretOwner(appId: string): string {
  return `webhook ${appId}`;
}

export const sealedWebhookSecrets: SealedColumn[] = [
  pushSettings.sealedSecret,
  pushSettings.sealedPreviousSecret,
].map((column) => ({ column, owner: sql`'webhook ' || ${pushSettings.appId}` }));

export function webhookUrl(config: Config, host: string, appId: string): string {
  return `${config.KEELSON_URL}/v1/webhooks/${host}/${appId}`;
}

export async function readPushSettings(db: Database, appId: string): Promise<PushSettings> {
  const [stored] = await db.select().from(pushSettings).where(eq(pushSettings.appId, appId));
  return (
    stored ?? {
      appId,
      sealedSecret: null,
      sealedPreviousSecret: null,
      awaitsSignedPush: false,
      watchPaths: [],
      poll: false,
      polledCommit: null,
    }
  );
}

export async function storePushSettings(
  tx: Database,
  appId: string,
  set: Partial<PushSettings>,
): Promise<void> {
  await saveRow(tx, pushSettings, { appId }, set);
}

/** The secrets that a push may be signed with, the current one first. */
export async function readSecrets(db: Database, keyring: Keyring, appId: string): Promise<string[]> {
  const { sealedSecret, sealedPreviousSecret } = await readPushSettings(db, appId);
  return [sealedSecret, sealedPreviousSecret].flatMap((sealed) =>
    sealed ? keyring.open(sealed, secretOwner(appId)) : [],
  );
}

/** `previous` goes on working until the host has been given the new one. The caller holds the app's lock. */
export async function replaceSecret(
  tx: Database,
  keyring: Keyring,
  appId: string,
  previous?: string,
): Promise<string> {
  const secret = randomToken();
  const seal = await sealerIn(tx, keyring);
  await storePushSettings(tx, appId, {
    sealedSecret: seal(secret, secretOwner(appId)),
    awaitsSignedPush: true,
    sealedPreviousSecret: previous ? seal(previous, secretOwner(appId)) : null,
  });
  return secret;
}

export async function ensureSecret(tx: Database, keyring: Keyring, appId: string): Promise<string> {
  return (await readSecrets(tx, keyring, appId))[0] ?? replaceSecret(tx, keyring, appId);
}
