// A migrated, empty Postgres that `Installation.start` copies, which spares each test file a few seconds.
import { once } from "node:events";
import { appendFileSync } from "node:fs";
import path from "node:path";
import { databaseUrl } from "~/adapters/postgres/access";
import { EmbeddedPostgres } from "~/adapters/postgres/embedded";
import { loadConfig } from "~/base/settings/config";
import { prepareDataFolder } from "~/base/system/data-folder";
import { createLogger } from "~/base/system/logging";
import { migrateDatabase } from "~/features/machines/installation/migrate";
import { cleanUp, scratchFolder } from "./cleanup";

export default async function makeTemplate(): Promise<() => Promise<void>> {
  const folder = await prepareDataFolder(path.join(scratchFolder(), "data"));
  const postgres = await EmbeddedPostgres.in(folder);
  const ended = once(await postgres.start(), "exit");
  try {
    const url = await databaseUrl(loadConfig({ KEELSON_DATA_DIR: folder.root }));
    await migrateDatabase(url, folder, createLogger("template", "error"));
  } finally {
    await Promise.all([postgres.stop(), ended]);
  }
  // Tests kill processes and never the machine, so nothing need reach the disk.
  appendFileSync(path.join(folder.postgres, "postgresql.auto.conf"), "fsync = off\n");
  process.env.KEELSON_TEST_TEMPLATE = folder.root;
  return cleanUp;
}
