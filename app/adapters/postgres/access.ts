import { failure } from "~/base/errors";
import type { Config } from "~/base/settings/config";
import { dataFolderAt } from "~/base/system/data-folder";
import { readJson } from "~/base/system/files";

export interface EmbeddedAccess {
  port: number;
  password: string;
}

/** `DATABASE_URL`, or the address of the embedded Postgres in the data folder. */
export async function databaseUrl(config: Config): Promise<string> {
  if (config.DATABASE_URL) return config.DATABASE_URL;
  const access = await readJson<EmbeddedAccess>(dataFolderAt(config.KEELSON_DATA_DIR).postgresAccess);
  if (!access) {
    throw failure(
      `Keelson has not been started with the data folder ${config.KEELSON_DATA_DIR}. ` +
        "Start it first, and use the same KEELSON_DATA_DIR or DATABASE_URL here.",
    );
  }
  return `postgres://keelson:${access.password}@127.0.0.1:${access.port}/postgres`;
}
