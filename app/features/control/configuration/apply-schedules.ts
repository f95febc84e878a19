import { isDeepStrictEqual } from "node:util";
import { invalidField } from "~/base/errors";
import type { Manifest } from "~/features/backups/manifest/schemas";
import {
  blankSchedule,
  deleteSchedule,
  saveSchedule,
  schedulesOf,
} from "~/features/backups/schedules/manage";
import { destinationsOf } from "~/features/storage/destinations/repository";
import { appsOf } from "./describe";
import { subjectOf } from "./difference";
import { isNamed, type Run } from "./run";

type Named = { id: string; name: string };

function lookUp(field: string, names: string[], things: Named[], advice: string): Named[] {
  const found = names.map((name) => {
    const thing = things.find((one) => one.name === name) ?? things.find(isNamed(name));
    if (!thing)
      throw invalidField(field, `This workspace has no ${field.slice(0, -1)} called "${name}". ${advice}`);
    return thing;
  });
  return [...new Set(found)];
}

/** `before` is the workspace as it was described, so that a schedule that is as wanted is left alone. */
export async function applySchedules(run: Run, before: Manifest["schedules"]): Promise<void> {
  const { platform, actor } = run;
  const { workspaceId } = actor;
  const wanted = run.file.manifest.schedules;
  const present = await schedulesOf(platform.db, workspaceId);
  const known = {
    apps: await appsOf(platform, actor),
    destinations: await destinationsOf(platform.db, workspaceId),
  };
  const namesOf = (things: Named[]): string[] => things.map(({ name }) => name).sort();

  for (const [index, entry] of wanted.entries()) {
    await run.at(["schedules", index], async () => {
      const apps = lookUp("apps", entry.apps, known.apps, "Check its spelling.");
      const destinations = lookUp(
        "destinations",
        entry.destinations,
        known.destinations,
        "Add it under Backups first, since it has secrets.",
      );
      const described = { ...entry, apps: namesOf(apps), destinations: namesOf(destinations) };
      if (before.some((one) => isDeepStrictEqual(one, described))) return;
      const { name, kind, cron, time_zone, enabled, retention } = entry;
      const row = present.find((one) => one.name === name) ?? blankSchedule(workspaceId, kind, []);
      const ids = {
        app_ids: apps.length > 0 ? apps.map(({ id }) => id) : null,
        destination_ids: destinations.map(({ id }) => id),
      };
      await saveSchedule(
        platform,
        platform.db,
        { ...row, kind },
        { name, cron, time_zone, enabled, retention, ...ids },
        actor,
      );
    });
  }
  for (const { id, name } of present) {
    if (!wanted.some((one) => one.name === name))
      await run.prune(subjectOf("schedule", name), () => deleteSchedule(platform, actor, id));
  }
}
