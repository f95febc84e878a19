import { mkdtemp, stat } from "node:fs/promises";
import path from "node:path";
import type { GitMirror } from "~/adapters/git/mirror";
import { failure, UserError } from "~/base/errors";
import { ifPresent, listFolder, removeFolder } from "~/base/system/files";
import { ago, hour, second, withDeadline } from "~/base/time";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { mirrorIn } from "./access";

const seconds = 45;
const maxAtOnce = 4;
let inUse = 0;

/** A temporary mirror for inspecting a repository that has no app yet, while a user waits for the result. */
export async function withScratchMirror<T>(
  platform: Platform,
  actor: Actor,
  gitAccountId: string | null,
  work: (mirror: GitMirror, checkout: string) => Promise<T>,
): Promise<T> {
  await platform.limits.count("inspection", actor.userId);
  if (inUse >= maxAtOnce)
    throw new UserError(
      "rate_limited",
      `Keelson is inspecting ${maxAtOnce} repositories, which is the limit. Try again in a moment.`,
      undefined,
      5,
    );
  const reason = failure(
    `The repository was not fetched within ${seconds} seconds. You can deploy it without inspecting it: a build has more time.`,
  );
  const folder = await mkdtemp(path.join(platform.folder.work, "look-"));
  inUse++;
  try {
    return await withDeadline({ ms: seconds * second, reason, parent: platform.shutdown }, (signal) =>
      work(
        mirrorIn(
          platform,
          path.join(folder, "git"),
          { workspaceId: actor.workspaceId, gitAccountId },
          signal,
        ),
        path.join(folder, "files"),
      ),
    );
  } finally {
    inUse--;
    await removeFolder(folder);
  }
}

/** Removes what a crash left behind of inspections, uploads and key pairs being generated. */
export async function pruneScratch({ folder }: Platform): Promise<void> {
  for (const name of (await listFolder(folder.work)).filter((one) => /^(look|key|upload)-/.test(one))) {
    const found = await ifPresent(stat(path.join(folder.work, name)));
    if (found && found.mtime < ago(hour)) await removeFolder(path.join(folder.work, name));
  }
}
