import { eq, inArray } from "drizzle-orm";
import type { Database } from "~/base/state/database";
import { writeSettings } from "~/features/apps/apps/configure";
import type { AppSettings } from "~/features/apps/apps/schemas";
import type { App } from "~/features/apps/apps/tables";
import { writeVariables } from "~/features/apps/variables/store";
import { variables } from "~/features/apps/variables/tables";
import { settingsIn } from "~/features/control/configuration/description";
import type { AppConfiguration, AppEntry } from "~/features/control/configuration/schemas";
import type { Asker } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { writeBackupCommands } from "~/features/storage/backup-commands/manage";
import { checkMounts, volumesOf, writeFile } from "~/features/storage/volumes/store";
import { appFiles } from "~/features/storage/volumes/tables";
import { defaultBackupSettings } from "../backups/schemas";
import { writeBackupSettings } from "../backups/settings";

/** A backup that does not name `use_entrypoint` is older than the setting, and its app ran without it. */
export function settingsInBackup(entry: AppEntry): AppSettings {
  return { ...settingsIn(entry), use_entrypoint: entry.use_entrypoint ?? false };
}

/** Those that a restore puts back. The others are undefined. */
export function restoredSettings(entry: AppEntry): AppSettings {
  const kept = {
    name: undefined,
    repo_url: undefined,
    image: undefined,
    branch: undefined,
    auto_deploy: undefined,
    region: undefined,
    builder: undefined,
    scan: undefined,
    scan_ignore_unfixed: undefined,
  };
  return { ...settingsInBackup(entry), ...kept };
}

/**
 * Gives an app the settings, variables, files, backup settings and provider of a configuration. Its name, its source,
 * its region, its builder, its scan, its volumes and its databases stay. The caller holds the app's lock.
 */
export async function applyConfiguration(
  platform: Platform,
  tx: Database,
  before: App,
  { entry, secrets }: AppConfiguration,
  by: Asker,
): Promise<App> {
  const { keyring } = platform;
  const { id } = before;
  const settings = restoredSettings(entry);
  const replicas = (await volumesOf(tx, id)).length > 0 ? 1 : settings.replicas;
  const app = await writeSettings(tx, by, before, { ...settings, replicas });

  await writeVariables(tx, keyring, id, { set: secrets.variables, removes: () => true });
  await tx
    .update(variables)
    .set({ forBuild: inArray(variables.key, entry.build_variables) })
    .where(eq(variables.appId, id));
  await tx.delete(appFiles).where(eq(appFiles.appId, id));
  for (const file of entry.files)
    await writeFile(tx, keyring, id, { ...file, content: secrets.files[file.name] ?? "" });
  await checkMounts(tx, app);
  await writeBackupSettings(tx, id, { ...defaultBackupSettings, ...entry.backup });
  await writeBackupCommands(platform, tx, app, entry.provider ?? null);
  return app;
}
