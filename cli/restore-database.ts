import path from "node:path";
import { databaseUrl } from "~/adapters/postgres/access";
import { EmbeddedPostgres } from "~/adapters/postgres/embedded";
import { failure } from "~/base/errors";
import { loadConfig } from "~/base/settings/config";
import { connect } from "~/base/state/database";
import { prepareDataFolder } from "~/base/system/data-folder";
import { takeLock } from "~/base/system/lock-file";
import { returnToSave } from "~/features/backups/recovery/go-back";
import { listSaves } from "~/features/machines/installation/upgrade-saves";

export async function restoreDatabase(given?: string): Promise<void> {
  const config = loadConfig();
  const folder = await prepareDataFolder(config.KEELSON_DATA_DIR);
  if (!given) {
    const saves = await listSaves(folder);
    throw failure(
      saves.length > 0
        ? `Name one of these saves, which are oldest first:\n${saves.join("\n")}`
        : `No upgrade has left a save in ${folder.root}.`,
    );
  }
  for (const role of ["web", "worker", "postgres"]) {
    const holder = await takeLock(path.join(folder.run, `${role}.lock`));
    if (holder)
      throw failure(
        `Keelson is running, as process ${holder.pid}. Stop it first; only the edge may keep running.`,
      );
  }
  const url = await databaseUrl(config);
  const postgres = config.DATABASE_URL ? undefined : await EmbeddedPostgres.in(folder);
  try {
    await postgres?.start();
    const connection = connect(postgres ? await databaseUrl(config) : url, { max: 1, idle_timeout: 0 });
    const left = await returnToSave(connection, folder, path.resolve(given)).finally(() =>
      connection.end({ timeout: 1 }),
    );
    console.log(`The control database is as in ${given} again. Start Keelson.`);
    console.log(`What it held until now is in ${left}.`);
  } finally {
    await postgres?.stop();
  }
}
