// Databases and volumes.
import { conflict, invalidField } from "~/base/errors";
import type { App } from "~/features/apps/apps/tables";
import { attachDatabase, detachDatabase } from "~/features/storage/databases/links";
import { createDatabase, deleteDatabase, updateDatabase } from "~/features/storage/databases/manage";
import { databasesOf } from "~/features/storage/databases/store";
import { createVolume, deleteVolume, updateVolume } from "~/features/storage/volumes/manage";
import type { AppVolume } from "~/features/storage/volumes/schemas";
import { volumesOf } from "~/features/storage/volumes/store";
import type { Volume } from "~/features/storage/volumes/tables";
import { databasesIn, unattachedVolumes } from "./describe";
import { subjectOf } from "./difference";
import type { Place } from "./read";
import { isNamed, type Run } from "./run";
import type { AppEntry } from "./schemas";

export async function applyDatabases(run: Run): Promise<void> {
  const { platform, actor } = run;
  const present = await databasesIn(platform, actor);
  for (const [index, entry] of run.file.manifest.databases.entries()) {
    await run.at(["databases", index], async () => {
      const found = present.find(isNamed(entry.name));
      if (!found) return createDatabase(platform, actor, entry);
      const { engine, name, memory_mb: memoryMb = found.memoryMb } = entry;
      if (engine !== found.engine)
        throw conflict(
          `This database is ${found.engine}, and cannot change its engine. Give the new one another name.`,
          "engine",
        );
      if (name !== found.name || memoryMb !== found.memoryMb)
        await updateDatabase(platform, actor, found.id, { name, memory_mb: memoryMb });
    });
  }
}

export async function pruneDatabases(run: Run): Promise<void> {
  const { platform, actor } = run;
  for (const { id, name } of await databasesIn(platform, actor)) {
    if (!run.file.manifest.databases.some(isNamed(name)))
      await run.prune(subjectOf("database", name), () => deleteDatabase(platform, actor, id, {}));
  }
}

export async function applyLinks(run: Run, app: App, entry: AppEntry, place: Place): Promise<void> {
  const { platform, actor } = run;
  const linked = await databasesOf(platform.db, app.id);
  for (const { id, name, variable } of linked) {
    const wanted = entry.databases.find(isNamed(name));
    const detach = (): Promise<void> => detachDatabase(platform, actor, id, app.id);
    if (!wanted) await run.prune(subjectOf("link to the database", name, app.name), detach);
    else if (wanted.variable !== variable) await detach();
  }
  for (const [index, { name, variable }] of entry.databases.entries()) {
    await run.at([...place, "databases", index], async () => {
      const database = (await databasesIn(platform, actor)).find(isNamed(name));
      if (!database || (run.prunes && !run.file.manifest.databases.some(isNamed(name))))
        throw invalidField(
          "name",
          `There is no database ${name}. Add it to the file's own list of databases.`,
        );
      if (linked.find(isNamed(name))?.variable !== variable)
        await attachDatabase(platform, actor, database.id, { app_id: app.id, variable });
    });
  }
}

function differs(volume: Volume, { name, path, refill = false }: AppVolume): boolean {
  return name !== volume.name || path !== volume.path || refill !== volume.refills;
}

/** Pairs the file's unattached volumes with the existing ones, several of which may have the same name. */
async function matchUnattached({
  platform,
  actor,
  file,
}: Run): Promise<{ found: (Volume | undefined)[]; spare: Volume[] }> {
  const spare = await unattachedVolumes(platform, actor);
  const take = (fits: (volume: Volume) => boolean): Volume | undefined => {
    const index = spare.findIndex(fits);
    return index < 0 ? undefined : spare.splice(index, 1)[0];
  };
  const same = file.manifest.volumes.map((entry) => take((volume) => !differs(volume, entry)));
  return { found: file.manifest.volumes.map(({ name }, index) => same[index] ?? take(isNamed(name))), spare };
}

/** Removes the volumes that the app's entry no longer lists. One that is now listed as unattached keeps its data. */
export async function releaseVolumes(run: Run, app: App, entry: AppEntry | undefined): Promise<void> {
  const { platform, actor } = run;
  for (const { id, name } of await volumesOf(platform.db, app.id)) {
    if (entry?.volumes.some(isNamed(name))) continue;
    const detach = (): Promise<unknown> => updateVolume(platform, actor, id, { app_id: null });
    const { found } = await matchUnattached(run);
    const subject = subjectOf("volume", name, app.name);
    if (run.file.manifest.volumes.some((loose, index) => !found[index] && isNamed(name)(loose))) {
      await detach();
      run.moves.set(subjectOf("volume", name), subject);
    } else await run.prune(subject, () => detach().then(() => deleteVolume(platform, actor, id, {})));
  }
}

/** An unattached volume of the same name is attached with its data, unless the file still lists it as unattached. */
export async function applyVolumes(run: Run, app: App, entry: AppEntry, place: Place): Promise<void> {
  const { platform, actor } = run;
  const own = await volumesOf(platform.db, app.id);
  for (const [index, wanted] of entry.volumes.entries()) {
    await run.at([...place, "volumes", index], async () => {
      const settings = { refill: false, ...wanted, app_id: app.id };
      const found = own.find(isNamed(wanted.name));
      if (found) return differs(found, wanted) && updateVolume(platform, actor, found.id, settings);
      const [loose, another] = (await matchUnattached(run)).spare.filter(isNamed(wanted.name));
      if (another)
        throw conflict(
          `Several loose volumes are called ${wanted.name}. Attach the right one first, or list them all.`,
        );
      if (!loose) return createVolume(platform, actor, settings);
      run.moves.set(subjectOf("volume", wanted.name, app.name), subjectOf("volume", loose.name));
      return updateVolume(platform, actor, loose.id, settings);
    });
  }
}

export async function applyUnattachedVolumes(run: Run): Promise<void> {
  const { platform, actor } = run;
  const { found, spare } = await matchUnattached(run);
  for (const [index, wanted] of run.file.manifest.volumes.entries()) {
    const volume = found[index];
    await run.at(["volumes", index], async () => {
      if (!volume) await createVolume(platform, actor, wanted);
      else if (differs(volume, wanted))
        await updateVolume(platform, actor, volume.id, { refill: false, ...wanted });
    });
  }
  for (const { id, name } of spare)
    await run.prune(subjectOf("volume", name), () => deleteVolume(platform, actor, id, {}));
}
