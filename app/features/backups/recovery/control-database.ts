import { cp, readFile, writeFile } from "node:fs/promises";
import path from "node:path";
import { drizzle } from "drizzle-orm/postgres-js";
import { migrate } from "drizzle-orm/postgres-js/migrator";
import { loadTables, readSavedTables } from "~/adapters/postgres/tables";
import { failure } from "~/base/errors";
import type { Connection } from "~/base/state/database";
import { removeFolder } from "~/base/system/files";
import { migrationsFolder } from "~/features/machines/installation/schema";

/** Builds the schema as it was after its first `count` migrations. The next start applies the rest to the loaded rows. */
async function migrateUpTo(connection: Connection, count: number, scratch: string): Promise<void> {
  await cp(migrationsFolder, scratch, { recursive: true });
  const file = path.join(scratch, "meta", "_journal.json");
  const journal = JSON.parse(await readFile(file, "utf8")) as { entries: unknown[] };
  if (count > journal.entries.length)
    throw failure("A newer Keelson made this backup. Upgrade Keelson, then recover.");
  await writeFile(file, JSON.stringify({ ...journal, entries: journal.entries.slice(0, count) }));
  await migrate(drizzle(connection), { migrationsFolder: scratch }).finally(() => removeFolder(scratch));
}

export async function isEmptyDatabase(connection: Connection): Promise<boolean> {
  return (await connection`select from pg_tables where schemaname = 'public'`).length === 0;
}

/** Fills a database that has no installation, and gives it this id and runtime. Does nothing if that was done before. */
export async function loadControlDatabase(
  connection: Connection,
  folder: string,
  { installationId, runtime }: { installationId: string; runtime: string },
): Promise<void> {
  const [table] =
    await connection`select from pg_tables where schemaname = 'public' and tablename = 'installation'`;
  const [known] = table ? await connection<{ id: string }[]>`select id from installation` : [];
  if (known?.id === installationId) return;
  if (known) throw failure("The database belongs to another installation. Recover into an empty one.");
  await migrateUpTo(connection, (await readSavedTables(folder)).migrations, `${folder}.migrations`);
  await connection.begin(async (tx) => {
    await loadTables(tx, folder);
    await tx`update installation set id = ${installationId}, runtime = ${runtime}`;
  });
}
