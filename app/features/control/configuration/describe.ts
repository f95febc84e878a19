import { and, eq, isNull } from "drizzle-orm";
import { readApps, visibleTo } from "~/features/apps/apps/access";
import type { App } from "~/features/apps/apps/tables";
import { schedulesOf } from "~/features/backups/schedules/manage";
import { readPushSettings } from "~/features/deploy/auto-deploy/secrets";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { databases } from "~/features/storage/databases/tables";
import { ensureDefaults } from "~/features/storage/destinations/defaults";
import { destinationsOf } from "~/features/storage/destinations/repository";
import { volumes, type Volume } from "~/features/storage/volumes/tables";
import { describeApp, describeDatabase, describeVolume, manifestText } from "./description";
import { manifestVersion, type AppEntry, type Manifest } from "./schemas";
import { awaitedSecrets } from "./tables";

/** By code point, so that the order depends on neither the database's collation nor the order of creation. */
function byName<Entry extends { name: string; path?: string }>(entries: Entry[]): Entry[] {
  const keyOf = ({ name, path }: Entry): string => `${name}\0${path}`;
  return entries.toSorted(
    (one, other) => Number(keyOf(one) > keyOf(other)) - Number(keyOf(one) < keyOf(other)),
  );
}

export async function appsOf({ db }: Platform, actor: Actor): Promise<App[]> {
  return (await readApps(db, visibleTo(actor))).sort((one, other) => (one.id < other.id ? -1 : 1));
}

export function unattachedVolumes({ db }: Platform, { workspaceId }: Actor): Promise<Volume[]> {
  const isLoose = and(
    eq(volumes.workspaceId, workspaceId),
    isNull(volumes.appId),
    eq(volumes.isDeleting, false),
  );
  return db.select().from(volumes).where(isLoose).orderBy(volumes.createdAt);
}

export function databasesIn(
  { db }: Platform,
  { workspaceId }: Actor,
): Promise<(typeof databases.$inferSelect)[]> {
  return db
    .select()
    .from(databases)
    .where(and(eq(databases.workspaceId, workspaceId), eq(databases.isDeleting, false)));
}

async function entryOf({ db, keyring }: Platform, app: App): Promise<AppEntry> {
  const { entry } = await describeApp(db, keyring, app);
  const [{ names: awaited } = { names: undefined }] = await db
    .select()
    .from(awaitedSecrets)
    .where(eq(awaitedSecrets.appId, app.id));
  const unset = (names: string[] = []): string[] => names.filter((name) => !entry.variables.includes(name));
  const unsaved = awaited?.files.filter(({ name }) => !entry.files.some((one) => one.name === name)) ?? [];
  const { poll, watchPaths } = await readPushSettings(db, app.id);
  return {
    ...entry,
    poll,
    watch_paths: watchPaths,
    branch: app.branchIsDefault ? null : app.branch,
    variables: [...entry.variables, ...unset(awaited?.variables)].sort(),
    build_variables: [...entry.build_variables, ...unset(awaited?.build_variables)].sort(),
    volumes: byName(entry.volumes),
    files: byName([
      ...entry.files,
      ...unsaved.map(({ name, path, executable }) => ({ name, path, executable })),
    ]),
    databases: byName(entry.databases),
  };
}

async function schedulesIn(
  { db }: Platform,
  { workspaceId }: Actor,
  all: App[],
): Promise<Manifest["schedules"]> {
  const destinations = await destinationsOf(db, workspaceId);
  const namesOf = (ids: string[], things: { id: string; name: string }[]): string[] =>
    things.flatMap(({ id, name }) => (ids.includes(id) ? name : [])).sort();
  return (await schedulesOf(db, workspaceId)).map(
    ({ name, kind, cron, timeZone, enabled, appIds, ...schedule }) => {
      const covered = namesOf(appIds ?? [], all);
      return {
        name,
        kind,
        cron,
        time_zone: timeZone,
        // If all its apps have been deleted it is disabled, because an empty list of apps would cover everything.
        enabled: enabled && (appIds === null || covered.length > 0),
        apps: covered,
        destinations: namesOf(schedule.destinationIds, destinations),
        retention: Object.fromEntries(Object.entries(schedule.retention).sort()),
      };
    },
  );
}

export async function describeWorkspace(platform: Platform, actor: Actor): Promise<Manifest> {
  const all = await appsOf(platform, actor);
  const entries: AppEntry[] = [];
  for (const app of all) entries.push(await entryOf(platform, app));
  return {
    version: manifestVersion,
    apps: byName(entries),
    databases: byName((await databasesIn(platform, actor)).map(describeDatabase)),
    volumes: byName((await unattachedVolumes(platform, actor)).map(describeVolume)),
    schedules: byName(await schedulesIn(platform, actor, all)),
  };
}

export async function exportWorkspace(platform: Platform, actor: Actor): Promise<string> {
  await ensureDefaults(platform, actor.workspaceId);
  const described = platform.db.transaction((tx) => describeWorkspace({ ...platform, db: tx }, actor), {
    isolationLevel: "repeatable read",
  });
  return manifestText(await described);
}
