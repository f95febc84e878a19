import { eq } from "drizzle-orm";
import { invalidField } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { saveRow, type Database } from "~/base/state/database";
import { changeApp, findApp, recordAppUpdate } from "~/features/apps/apps/access";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { backupSettingsSchema, defaultBackupSettings, type BackupSettings } from "./schemas";
import { backupSettings } from "./tables";

export async function readBackupSettings(db: Database, appId: string): Promise<BackupSettings> {
  const [row] = await db.select().from(backupSettings).where(eq(backupSettings.appId, appId));
  return { ...defaultBackupSettings, ...row?.settings };
}

export async function writeBackupSettings(
  tx: Database,
  appId: string,
  settings: BackupSettings,
): Promise<void> {
  if (settings.dump_only && !settings.dump_command)
    throw invalidField("dump_command", "Enter the dump command, or the backups would hold no data.");
  await saveRow(tx, backupSettings, { appId }, { settings });
}

export async function getBackupSettings(
  { db }: Platform,
  actor: Actor,
  appId: string,
): Promise<BackupSettings> {
  return readBackupSettings(db, (await findApp(db, actor, appId)).id);
}

export function updateBackupSettings(
  platform: Platform,
  actor: Actor,
  appId: string,
  input: unknown,
): Promise<BackupSettings> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    const settings = {
      ...(await readBackupSettings(tx, appId)),
      ...parse(backupSettingsSchema.partial(), input),
    };
    await writeBackupSettings(tx, appId, settings);
    await recordAppUpdate(tx, app, actor, ["backup settings"]);
    return settings;
  });
}
