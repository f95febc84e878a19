// The volumes that the forms for a new app offer, because its image declares them.
import path from "node:path";
import { second, withDeadline } from "~/base/time";
import { authorizeAppChange } from "~/features/apps/apps/access";
import { registryLoginsOf } from "~/features/deploy/credentials/store";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import type { AppVolume } from "./schemas";

/** Images declare these to get scratch space, and not to keep anything. */
const scratch = /^\/(tmp|run|dev|sys|var\/(tmp|run|cache))(\/|$)/;

/**
 * The image's `VOLUME` paths where the app has no volume. One on a parent folder does not do, since Docker mounts a
 * temporary volume over the path.
 */
export function unkeptPaths(declared: string[], volumes: { path: string }[] = []): string[] {
  const paths = new Set(declared.map((one) => path.posix.resolve("/", one)));
  return [...paths].filter((one) => !scratch.test(one) && !volumes.some((volume) => volume.path === one));
}

export function unkeptWarning(folder: string): string {
  return `The image keeps data in ${folder}, where the app has no volume. What it writes there is lost at each restart and deploy, and is not backed up.`;
}

const maxOffers = 10;

export function offersAmong(declared: string[]): string[] {
  return unkeptPaths(declared).slice(0, maxOffers);
}

/** Empty if the registry does not answer. The deployment then reports the error, or warns of the missing volume. */
export async function offersForImage(platform: Platform, actor: Actor, image: string): Promise<string[]> {
  authorizeAppChange(platform, actor);
  const registries = await registryLoginsOf(platform, actor.workspaceId);
  const reason = new Error("The registry is slow.");
  return withDeadline({ ms: 8 * second, reason }, (signal) =>
    platform.runtime.volumesOfImage(image, registries, signal),
  ).then(offersAmong, () => []);
}

/** A volume for each folder, named after it. */
export function volumesAt(folders: string[], takenNames: string[] = []): AppVolume[] {
  const names = new Set(takenNames);
  return [...new Set(folders)].map((folder) => {
    const like =
      path.posix
        .basename(folder)
        .toLowerCase()
        .replace(/[^\w-]+/g, "-")
        .replace(/^[_-]+/, "")
        .slice(0, 36) || "data";
    let name = like;
    for (let count = 2; names.has(name); count++) name = `${like}-${count}`;
    names.add(name);
    return { name, path: folder };
  });
}
