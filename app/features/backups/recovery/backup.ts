import { existsSync } from "node:fs";
import { mkdir, realpath } from "node:fs/promises";
import path from "node:path";
import { and, eq, inArray, ne } from "drizzle-orm";
import { databaseUrl } from "~/adapters/postgres/access";
import { saveTables } from "~/adapters/postgres/tables";
import { keyIdOf } from "~/base/crypto";
import { failure, isUserError } from "~/base/errors";
import { formatEnvFile } from "~/base/input/env-file";
import { settingNames, type Config } from "~/base/settings/config";
import { connect, only } from "~/base/state/database";
import { removeFolder } from "~/base/system/files";
import { readApps } from "~/features/apps/apps/access";
import { apps } from "~/features/apps/apps/tables";
import { readDeployment } from "~/features/deploy/deployments/queries";
import { keepSource } from "~/features/deploy/sources/kept";
import { masterKeys } from "~/features/machines/installation/open";
import { installation } from "~/features/machines/installation/tables";
import type { Platform } from "~/features/platform";
import type { Run, Work } from "~/features/storage/operations/run";
import { operations } from "~/features/storage/operations/tables";
import { emptyContents, tags } from "../backups/contents";
import { afterBackup, Copies } from "../backups/copies";
import type { BackupNotes } from "../backups/hooks-and-pause";
import { readBackup } from "../backups/records";
import { backups } from "../backups/tables";
import { readBackupFacts } from "../safety/facts";
import { platformSubject } from "../safety/judge";
import { isWhole } from "../safety/safety";
import { platformFiles, platformVersion, type Description } from "./layout";

export interface PlatformParams {
  hostFolders: string[];
}

/** These tables describe only running processes, so their rows are not saved. */
const transientTables = ["edges", "instances", "rate_limits", "spare_stores", "workers"];

/** Saves the source of each app's live release. Returns a message for each that could not be saved. */
async function keepLiveSources(run: Run): Promise<string[]> {
  const { platform, signal } = run;
  const faults: string[] = [];
  for (const app of await readApps(platform.db, ne(apps.desired, "deleted"))) {
    const commit = (await readDeployment(platform.db, app.currentDeploymentId))?.commit;
    if (!commit) continue;
    await keepSource(platform, app, commit, path.join(run.scratchFolder, "source"), signal).catch(
      (error: unknown) => {
        if (!isUserError(error) || signal.aborted) throw error;
        faults.push(`The source of ${app.name} could not be saved. ${error.message}`);
      },
    );
  }
  return faults;
}

async function keyFiles(
  { db, config, folder }: Platform,
  savedKeyId: string,
): Promise<Record<string, string>> {
  const { keyId, previousKeyId } = only(await db.select().from(installation));
  const held = Object.values(masterKeys(config, folder)).filter((key) => key !== undefined);
  const [key, next] = (previousKeyId ? [previousKeyId, keyId] : [keyId]).map((id) =>
    held.find((one) => keyIdOf(one) === id),
  );
  if (!key || keyId !== savedKeyId)
    throw failure("The master key was rotated during the backup. Take it again.");
  return {
    [platformFiles.masterKey]: `${key}\n`,
    ...(next && { [platformFiles.nextMasterKey]: `${next}\n` }),
  };
}

function settingsFile(config: Config): string {
  const isGiven = (name: string): boolean =>
    Boolean(process.env[name] || process.env[`${name}_FILE`]) ||
    existsSync(path.join(process.env.CREDENTIALS_DIRECTORY ?? "/nowhere", name));
  const names = settingNames.filter((name) => isGiven(name) && !/^KEELSON_(NEW_)?SECRET$/.test(name));
  return formatEnvFile(names.map((key) => ({ key, value: String(config[key as keyof Config] ?? "") })));
}

/** It runs once the backups of all the apps' data have ended, so the saved database has them on record. */
export const platformBackupWork: Work<PlatformParams, BackupNotes> = {
  async run(run) {
    const { platform, params } = run;
    const { db, config, folder, runtime } = platform;
    const parts = await readBackupFacts(db, eq(backups.partOf, run.id));
    const names = await db
      .select({ id: operations.id, name: operations.name })
      .from(operations)
      .where(inArray(operations.id, run.operation.after));
    await run.step("Saving the apps' sources");
    const sourceFaults = await keepLiveSources(run);
    // A destination that has every part holds a whole backup, whatever became of the others.
    const faultsAt = (destinationId: string): string[] => [
      ...parts
        .filter(({ copies }) => !copies.some((copy) => copy.destinationId === destinationId && isWhole(copy)))
        .map(
          ({ id, error }) =>
            `The data of ${names.find((one) => one.id === id)?.name} is missing. ${error ?? ""}`,
        ),
      ...sourceFaults,
    ];
    const isIncompleteAt = (destinationId: string): boolean => faultsAt(destinationId).length > 0;

    await run.step("Saving the control database");
    const { keyId } = only(await db.select().from(installation));
    const tables = path.join(run.scratchFolder, path.basename(platformFiles.tables));
    const connection = connect(await databaseUrl(config), { max: 1 });
    await saveTables(connection, tables, transientTables).finally(() => connection.end({ timeout: 1 }));
    await mkdir(folder.sources, { recursive: true, mode: 0o700 });

    const hostFolders = await Promise.all(
      params.hostFolders.map((one) =>
        realpath(one).catch(() =>
          Promise.reject(failure(`The folder ${one} is missing. Put it back, or take it off the schedule.`)),
        ),
      ),
    );
    const description: Description = {
      version: platformVersion,
      backup_id: run.id,
      runtime: runtime.name,
      host_folders: hostFolders,
    };
    const files = {
      ...(await keyFiles(platform, keyId)),
      [platformFiles.settings]: settingsFile(config),
      [platformFiles.description]: JSON.stringify(description),
    };
    const mounts = [
      { folder: tables, at: platformFiles.tables },
      { folder: folder.sources, at: platformFiles.sources },
      ...hostFolders.map((one, index) => ({
        folder: one,
        at: `${platformFiles.hostFolders}/${index}/${path.basename(one)}`,
      })),
    ].map((mount) => ({ ...mount, readOnly: true }));

    await run.step("Copying");
    const copies = new Copies(run, await readBackup(db, run.id));
    const sources = {
      files,
      mounts,
      excludes: [],
      targets: [...Object.keys(files), ...mounts.map(({ at }) => at)],
    };
    await copies.write(sources, (id) => [tags.platform, ...(isIncompleteAt(id) ? [tags.incomplete] : [])]);
    await copies.readBackWhereDamaged();
    const faults = [...new Set(run.operation.uses.flatMap(faultsAt))];
    const incomplete =
      faults.length > 0 ? `The backup is not whole. ${faults.slice(0, 5).join(" ")}` : undefined;
    const isSuspect =
      (await db.$count(backups, and(eq(backups.partOf, run.id), eq(backups.isSuspect, true)))) > 0;
    if (isSuspect) run.warn("Some app's data is suddenly empty, so this backup pushes no older one out.");
    return {
      error: copies.error ?? incomplete,
      record: (tx) => copies.record(tx, emptyContents(platformSubject), { isSuspect, isIncompleteAt }),
    };
  },
  cleanUp: (run) => removeFolder(run.scratchFolder),
  onEnd: afterBackup,
};
