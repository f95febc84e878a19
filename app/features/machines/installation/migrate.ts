import { drizzle } from "drizzle-orm/postgres-js";
import { migrate } from "drizzle-orm/postgres-js/migrator";
import { Logger as JobLogger, runMigrations } from "graphile-worker";
import { failure, isUserError, messageOf } from "~/base/errors";
import { connect } from "~/base/state/database";
import type { DataFolder } from "~/base/system/data-folder";
import type { Logger } from "~/base/system/logging";
import { checkServer, migrationsFolder, schemaState } from "./schema";
import { pruneSaves, saveControlDatabase } from "./upgrade-saves";

/** Brings the schema up to date. Processes that start together take turns. */
export async function migrateDatabase(url: string, folder: DataFolder, log: Logger): Promise<void> {
  const connection = connect(url, { max: 1, idle_timeout: 0 });
  try {
    await checkServer(connection, url);
    await connection`select pg_advisory_lock(hashtextextended('migrations', 0))`;
    const { applied, pending } = await schemaState(connection);
    if (applied > 0 && pending > 0) {
      log.info(
        { save: await saveControlDatabase(connection, folder) },
        "Saved the control database before migrating it",
      );
      await pruneSaves(folder);
    }
    await migrate(drizzle(connection), { migrationsFolder });
    await runMigrations({
      connectionString: url,
      maxPoolSize: 1,
      logger: new JobLogger(() => () => undefined),
    });
  } catch (error) {
    if (isUserError(error)) throw error;
    throw failure(
      `A database migration failed and was rolled back: ${messageOf(error)}. ` +
        "Keelson needs a database of its own, in which its user may create schemas. Mend that, then start again.",
    );
  } finally {
    await connection.end({ timeout: 1 });
  }
}
