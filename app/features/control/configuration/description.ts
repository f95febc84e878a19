import { isDeepStrictEqual } from "node:util";
import type { Keyring } from "~/base/crypto";
import { failure, isUserError, messageOf } from "~/base/errors";
import { parseJson } from "~/base/input/json";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import { appSettingsSchema, settingsOf, type AppSettings } from "~/features/apps/apps/schemas";
import type { App } from "~/features/apps/apps/tables";
import { readVariables, valuesOf } from "~/features/apps/variables/store";
import { defaultBackupSettings, type BackupSettings } from "~/features/backups/backups/schemas";
import { readBackupSettings } from "~/features/backups/backups/settings";
import { domainsOf } from "~/features/deploy/domains/queries";
import { defaultRules } from "~/features/monitoring/alerts/kinds";
import { readAlertRules } from "~/features/monitoring/alerts/rules";
import { readBackupCommands } from "~/features/storage/backup-commands/commands";
import { databasesOf } from "~/features/storage/databases/store";
import type { UserDatabase } from "~/features/storage/databases/tables";
import type { AppVolume } from "~/features/storage/volumes/schemas";
import { filesOf, volumesOf } from "~/features/storage/volumes/store";
import type { Volume } from "~/features/storage/volumes/tables";
import {
  manifestSchema,
  secretsSchema,
  type AppConfiguration,
  type AppEntry,
  type Manifest,
  type Secrets,
} from "./schemas";

export function describeVolume({ name, path, refills }: Volume): AppVolume {
  return { name, path, ...(refills && { refill: true }) };
}

export function describeDatabase({ name, engine, memoryMb }: UserDatabase): Manifest["databases"][number] {
  return { name, engine, memory_mb: memoryMb };
}

export async function describeApp(db: Database, keyring: Keyring, app: App): Promise<AppConfiguration> {
  const { git_account_id: _, ...settings } = settingsOf(app);
  const variables = await readVariables(db, keyring, app.id);
  const files = await filesOf(db, keyring, app.id);
  const backup = Object.entries(await readBackupSettings(db, app.id)).filter(
    ([name, value]) => !isDeepStrictEqual(value, defaultBackupSettings[name as keyof BackupSettings]),
  );
  return {
    entry: {
      ...settings,
      variables: variables.map(({ key }) => key),
      build_variables: variables.filter((one) => one.for_build).map(({ key }) => key),
      domains: (await domainsOf(db, app.id)).map(({ hostname, isPrimary }) => ({
        hostname,
        ...(isPrimary && { primary: true }),
      })),
      volumes: (await volumesOf(db, app.id)).map(describeVolume),
      files: files.map(({ name, path, executable }) => ({ name, path, executable })),
      databases: (await databasesOf(db, app.id)).map(({ name, variable }) => ({ name, variable })),
      backup: Object.fromEntries(backup),
      provider: (await readBackupCommands(db, app.id))?.settings,
      alert_rules: (await readAlertRules(db, app.id)).filter(
        ({ kind, ...rule }) => !isDeepStrictEqual(rule, defaultRules[kind]),
      ),
    },
    secrets: {
      variables: valuesOf(variables),
      files: Object.fromEntries(files.map(({ name, content }) => [name, content])),
    },
  };
}

function isBlank(value: unknown): boolean {
  return value === null || (typeof value === "object" && Object.keys(value).length === 0);
}

/** What is unset or empty is left out. The library is loaded only now, since most processes never need it. */
export async function manifestText(manifest: Manifest): Promise<string> {
  const { stringify } = (await import("yaml")).default;
  return stringify(manifest, (_key, value: unknown) => (isBlank(value) ? undefined : value), {
    lineWidth: 0,
    aliasDuplicateObjects: false,
  });
}

/** The two files as a backup has them. */
export async function readSavedConfiguration(
  manifest: string,
  secrets: string,
): Promise<{ manifest: Manifest; secrets: Secrets }> {
  const { parseYaml } = await import("~/base/input/yaml");
  try {
    return {
      manifest: parse(manifestSchema, parseYaml(manifest)),
      secrets: parse(secretsSchema, parseJson(secrets, "Its file of secrets")),
    };
  } catch (error) {
    const cause = isUserError(error) ? messageOf(error) : "It is not valid YAML and JSON.";
    throw failure(
      `The backup's configuration cannot be read. ${cause} Restore its volumes one by one instead.`,
    );
  }
}

/** An entry leaves out what is unset, so a setting that can be null and is missing is null. */
export function settingsIn(entry: AppEntry): AppSettings {
  const { git_account_id: _, ...shape } = appSettingsSchema.shape;
  const given = entry as Record<string, unknown>;
  return Object.fromEntries(
    Object.entries(shape).map(([name, field]) => [
      name,
      given[name] ?? (field.safeParse(null).success ? null : undefined),
    ]),
  );
}
