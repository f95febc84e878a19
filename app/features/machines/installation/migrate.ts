import path from "node:path";
import { readMigrationFiles } from "drizzle-orm/migrator";
import { drizzle } from "drizzle-orm/postgres-js";
import { migrate } from "drizzle-orm/postgres-js/migrator";
import { Logger as JobLogger, runMigrations } from "graphile-worker";
import { codeOf, failure, isUserError, messageOf } from "~/base/errors";
import { connect, type Connection } from "~/base/state/database";
import type { DataFolder } from "~/base/system/data-folder";
import type { Logger } from "~/base/system/logging";
import { packageRoot } from "~/base/system/package-root";
import { pruneSaves, saveControlDatabase } from "./upgrade-saves";

export const migrationsFolder: string = path.join(packageRoot, "drizzle");
const oldestPostgres = 15;

/** Returns the major version. */
export async function checkServer(connection: Connection, url: string): Promise<number> {
  const [server] = await connection<{ major: number; encoding: string }[]>`
    select current_setting('server_version_num')::int / 10000 as major, current_setting('server_encoding') as encoding
  `.catch((error: unknown) => {
    throw failure(
      `Postgres at ${new URL(url).host} cannot be used (${messageOf(error)}). Check DATABASE_URL, and that it is running.`,
    );
  });
  if (server && server.major < oldestPostgres) {
    throw failure(
      `DATABASE_URL leads to Postgres ${server.major}. Keelson needs ${oldestPostgres} or later.`,
    );
  }
  if (server?.encoding !== "UTF8") {
    throw failure(
      `The database's encoding is ${server?.encoding}. Create one with ENCODING 'UTF8' for Keelson.`,
    );
  }
  return server.major;
}

/** How many migrations the database has had, and how many it lacks. Throws if it is ahead of this Keelson. */
export async function schemaState(connection: Connection): Promise<{ applied: number; pending: number }> {
  const rows = await connection<
    { created_at: string }[]
  >`select created_at from drizzle.__drizzle_migrations`.catch((error: unknown) =>
    codeOf(error) === "42P01" ? [] : Promise.reject(error as Error),
  );
  const newest = Math.max(0, ...rows.map((row) => Number(row.created_at)));
  const known = readMigrationFiles({ migrationsFolder }).map(({ folderMillis }) => folderMillis);
  if (newest > Math.max(...known))
    throw failure(
      "The database was migrated by a newer Keelson. Upgrade Keelson to open it, or go back with: keelson admin restore-database",
    );
  return { applied: rows.length, pending: known.filter((time) => time > newest).length };
}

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
        "Keelson needs a database of its own, in which its user may create schemas. Fix that, then start again.",
    );
  } finally {
    await connection.end({ timeout: 1 });
  }
}
