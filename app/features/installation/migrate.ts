import path from "node:path";
import { readMigrationFiles } from "drizzle-orm/migrator";
import { drizzle } from "drizzle-orm/postgres-js";
import { migrate } from "drizzle-orm/postgres-js/migrator";
import { Logger, runMigrations } from "graphile-worker";
import { connect, type Connection } from "~/base/database";
import { failure, isUserError, messageOf } from "~/base/errors";
import { packageRoot } from "~/base/package-root";

const migrationsFolder = path.join(packageRoot, "drizzle");
const oldestPostgres = 15;

async function checkServer(connection: Connection, url: string): Promise<void> {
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
}

async function refuseNewerSchema(connection: Connection): Promise<void> {
  const [applied] = await connection<{ newest: string }[]>`
    select max(created_at) as newest from drizzle.__drizzle_migrations`;
  const known = readMigrationFiles({ migrationsFolder }).at(-1)?.folderMillis ?? 0;
  if (Number(applied?.newest) > known) {
    throw failure("The database was migrated by a newer Keelson. Upgrade Keelson to open it.");
  }
}

/** Brings the schema up to date. Processes that start together take turns. */
export async function migrateDatabase(url: string): Promise<void> {
  const connection = connect(url, { max: 1, idle_timeout: 0 });
  try {
    await checkServer(connection, url);
    await connection`select pg_advisory_lock(hashtextextended('migrations', 0))`;
    await migrate(drizzle(connection), { migrationsFolder });
    await refuseNewerSchema(connection);
    await runMigrations({ connectionString: url, maxPoolSize: 1, logger: new Logger(() => () => undefined) });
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
