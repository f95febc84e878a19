import { readMigrationFiles } from "drizzle-orm/migrator";
import { loadTables, readSavedTables } from "~/adapters/postgres/tables";
import { failure } from "~/base/errors";
import type { Connection } from "~/base/state/database";
import type { DataFolder } from "~/base/system/data-folder";
import { migrationsFolder } from "~/features/machines/installation/migrate";
import { saveControlDatabase } from "~/features/machines/installation/upgrade-saves";

/** Replaces the control database, schema and all, in one transaction. Returns the save of what it held. */
export async function returnToSave(
  connection: Connection,
  folder: DataFolder,
  save: string,
): Promise<string> {
  const { migrations: count } = await readSavedTables(save);
  const migrations = readMigrationFiles({ migrationsFolder }).slice(0, count);
  if (migrations.length < count)
    throw failure("A newer Keelson made this save. Use that version, or an older save.");
  // A control plane in another container holds no lock that can be seen from here.
  const others = await connection`
    select from pg_stat_activity where datname = current_database() and application_name = 'keelson' and pid <> pg_backend_pid()`;
  if (others.length > 0) throw failure("A control plane is using this database. Stop every one first.");

  const left = await saveControlDatabase(
    connection,
    folder,
    `left-${new Date().toISOString().replace(/\W/g, "")}`,
  );
  await connection.begin(async (tx) => {
    // Waiting jobs go too. The reconciler adds them again.
    await tx.unsafe("drop schema if exists graphile_worker cascade");
    const tables = await tx<
      { name: string }[]
    >`select tablename as name from pg_tables where schemaname = 'public'`;
    for (const { name } of tables) await tx`drop table if exists ${tx(name)} cascade`;
    await tx`truncate drizzle.__drizzle_migrations`;
    for (const { sql, hash, folderMillis } of migrations) {
      for (const statement of sql) await tx.unsafe(statement);
      await tx`insert into drizzle.__drizzle_migrations (hash, created_at) values (${hash}, ${folderMillis})`;
    }
    await loadTables(tx, save);
  });
  return left;
}
