import { databaseUrl } from "~/adapters/postgres/access";
import { isUserError, messageOf } from "~/base/errors";
import type { Config } from "~/base/settings/config";
import { connect, databaseOn } from "~/base/state/database";
import { dataFolderAt } from "~/base/system/data-folder";
import { checkServer, schemaState } from "~/features/machines/installation/migrate";
import { loadKeyring } from "~/features/machines/installation/open";
import { installation } from "~/features/machines/installation/tables";
import { failed, ok, warning, type Finding } from "./finding";

export interface DatabaseReport {
  finding: Finding;
  /** The runtime that is recorded in the database. */
  runtime?: string;
  /** How far Postgres's clock is ahead of this one. */
  skewMs?: number;
}

/** Changes nothing: it neither starts Postgres nor migrates. */
export async function examineDatabase(config: Config): Promise<DatabaseReport> {
  const url = await databaseUrl(config).catch(() => undefined);
  if (!url) return { finding: ok(`The first start creates one in ${config.KEELSON_DATA_DIR}.`) };
  const connection = connect(url, { max: 1, connect_timeout: 5 });
  try {
    if (!config.DATABASE_URL && !(await connection`select 1`.catch(() => undefined))) {
      const fix = `Start Keelson. If it runs, read postgres.log in ${config.KEELSON_DATA_DIR}.`;
      return { finding: warning("The embedded Postgres is not running.", fix) };
    }
    const major = await checkServer(connection, url);
    const [clock] = await connection<{ ms: number }[]>`select extract(epoch from now())::float8 * 1000 as ms`;
    const skewMs = Number(clock?.ms) - Date.now();
    const { applied, pending } = await schemaState(connection);
    if (applied === 0)
      return { skewMs, finding: ok(`Postgres ${major}. The first start creates the tables.`) };
    if (pending > 0) {
      const fix = "Restart Keelson. It saves the database, then migrates.";
      return { skewMs, finding: warning(`Postgres ${major}, with ${pending} migrations to run.`, fix) };
    }
    const [known] = await databaseOn(connection).select().from(installation);
    if (known) await loadKeyring(config, dataFolderAt(config.KEELSON_DATA_DIR), known);
    const finding = ok(`Postgres ${major}. The schema is current, and the master key fits.`);
    return { skewMs, runtime: known?.runtime, finding };
  } catch (error) {
    const [, cause, fix] = /^(.*?\.) ([A-Z].*)$/s.exec(messageOf(error)) ?? [];
    return {
      finding:
        isUserError(error) && cause && fix
          ? failed(cause, fix)
          : failed(messageOf(error), "Check that DATABASE_URL's user owns the database."),
    };
  } finally {
    await connection.end({ timeout: 1 });
  }
}
