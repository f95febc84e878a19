// Saves and loads a database by COPY, since the embedded Postgres ships no pg_dump.
import { createReadStream, createWriteStream } from "node:fs";
import { mkdir, writeFile } from "node:fs/promises";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { setImmediate } from "node:timers/promises";
import type postgres from "postgres";
import { failure } from "~/base/errors";
import { readJson } from "~/base/system/files";

const formatVersion = 1;
const indexFile = "tables.json";

export interface SavedTables {
  version: number;
  /** How many migrations the schema had. */
  migrations: number;
  tables: { name: string; columns: string[] }[];
}

type Table = SavedTables["tables"][number];

function quoted(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

function copyTarget({ name, columns }: Table): string {
  return `public.${quoted(name)} (${columns.map(quoted).join(", ")})`;
}

function fileOf(folder: string, { name }: Table): string {
  return path.join(folder, `${path.basename(name)}.copy`);
}

/** Saves a consistent copy of all tables except `leftOut`. The index is written last, and marks it as complete. */
export async function saveTables(
  sql: postgres.Sql,
  folder: string,
  leftOut: string[] = [],
): Promise<SavedTables> {
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const saved = await sql.begin(
    "isolation level repeatable read read only",
    async (tx): Promise<SavedTables> => {
      const [applied] = await tx<{ count: number }[]>`select count(*)::int from drizzle.__drizzle_migrations`;
      const all = await tx<Table[]>`
      select relname as name, json_agg(attname order by attnum) as columns
      from pg_class join pg_attribute on attrelid = pg_class.oid
      where relnamespace = 'public'::regnamespace and relkind = 'r' and attnum > 0 and not attisdropped and attgenerated = ''
      group by 1 order by 1`;
      const tables = all.filter(({ name }) => !leftOut.includes(name));
      for (const table of tables) {
        const rows = await tx.unsafe(`copy ${copyTarget(table)} to stdout`).readable();
        await pipeline(rows, createWriteStream(fileOf(folder, table), { mode: 0o600, flush: true }));
        // The driver pauses its socket for a slow reader, and never resumes it if the last rows arrived with that
        // pause.
        rows._read(0);
      }
      return { version: formatVersion, migrations: applied?.count ?? 0, tables };
    },
  );
  await writeFile(path.join(folder, indexFile), JSON.stringify(saved), { mode: 0o600, flush: true });
  return saved;
}

export async function readSavedTables(folder: string): Promise<SavedTables> {
  const saved = await readJson<SavedTables>(path.join(folder, indexFile));
  if (!saved) throw failure(`${folder} holds no complete copy of the control database.`);
  if (saved.version > formatVersion)
    throw failure("A newer Keelson saved this database. Upgrade Keelson to load it.");
  return saved;
}

/** The driver's stream never ends if Postgres rejects the last rows, so the error is detected by the next statement. */
async function copyIn(tx: postgres.TransactionSql, table: Table, file: string): Promise<void> {
  const rows = await tx.unsafe(`copy ${copyTarget(table)} from stdin`).writable();
  const broken = new Promise<never>((_, reject) => rows.on("error", reject));
  broken.catch(() => undefined);
  try {
    for await (const chunk of createReadStream(file))
      await Promise.race([broken, new Promise((resolve) => rows.write(chunk, resolve))]);
    rows.end();
  } catch (error) {
    rows.destroy(error as Error);
  }
  await setImmediate();
  await tx`select 1`.catch(() => {
    throw failure(`The rows in ${file} cannot be loaded. Postgres's log says why. Use another copy.`);
  });
}

/** Replaces all rows of a schema that is at the saved migration. The caller's transaction makes this atomic. */
export async function loadTables(tx: postgres.TransactionSql, folder: string): Promise<void> {
  const { tables } = await readSavedTables(folder);
  // With the foreign keys dropped, tables can be loaded in any order. Adding the keys again checks every row.
  const keys = await tx<{ owner: string; name: string; definition: string }[]>`
    select conrelid::regclass::text as owner, conname as name, pg_get_constraintdef(oid) as definition
    from pg_constraint where contype = 'f' and connamespace = 'public'::regnamespace`;
  for (const { owner, name } of keys) await tx.unsafe(`alter table ${owner} drop constraint ${quoted(name)}`);
  for (const table of tables) {
    await tx.unsafe(`truncate public.${quoted(table.name)}`);
    await copyIn(tx, table, fileOf(folder, table));
  }
  for (const { owner, name, definition } of keys)
    await tx.unsafe(`alter table ${owner} add constraint ${quoted(name)} ${definition}`);
  const counters = await tx<{ owner: string; name: string }[]>`
    select table_name as owner, column_name as name from information_schema.columns where table_schema = 'public' and is_identity = 'YES'`;
  for (const { owner, name } of counters) {
    const text = `select setval(pg_get_serial_sequence($1, $2), coalesce(max(${quoted(name)}), 0) + 1, false) from ${quoted(owner)}`;
    await tx.unsafe(text, [quoted(owner), name]);
  }
}
