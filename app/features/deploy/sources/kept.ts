// Keelson's own copies of commits' files, so that a recovery needs no git host.
import { existsSync } from "node:fs";
import { cp, mkdir, mkdtemp, stat } from "node:fs/promises";
import path from "node:path";
import { checkOut } from "~/adapters/git/checkout";
import type { GitMirror } from "~/adapters/git/mirror";
import { unpackArchive } from "~/adapters/source-archive";
import { failure, UserError } from "~/base/errors";
import type { DataFolder } from "~/base/system/data-folder";
import { ifPresent, listFolder, moveFolder, removeFolder } from "~/base/system/files";
import { ago, hour, second, withDeadline } from "~/base/time";
import type { App, PinnedSource } from "~/features/apps/apps/tables";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { archiveFile } from "../deployments/archives";
import { mirrorIn } from "./access";

const commitId = /^[0-9a-f]{40,64}$/;

export function keptSource(folder: DataFolder, appId: string, commit: string | null): string | undefined {
  const kept = commit && commitId.test(commit) && path.join(folder.sources, appId, commit);
  return kept && existsSync(kept) ? kept : undefined;
}

export function copyTree(from: string, to: string): Promise<void> {
  return cp(from, to, { recursive: true, verbatimSymlinks: true });
}

/** Writes a commit's files to `<scratch>/files`, and returns that path. It fetches only what is not here already. */
export async function checkOutCommit(
  platform: Platform,
  app: App,
  commit: string,
  scratch: string,
  signal: AbortSignal,
): Promise<string> {
  const target = path.join(scratch, "files");
  await removeFolder(scratch);
  const kept = keptSource(platform.folder, app.id, commit);
  if (kept) return copyTree(kept, target).then(() => target);

  // Use a copy of the app's mirror, because a build may be using the original.
  const mirror = mirrorIn(platform, path.join(scratch, "git"), app, signal);
  const isWhole = await copyTree(path.join(platform.folder.cache, app.id, "git"), mirror.folder)
    .then(() => mirror.checkOut(commit, target))
    .then(
      () => !app.lfs && !(app.submodules && existsSync(path.join(target, ".gitmodules"))),
      () => removeFolder(mirror.folder).then(() => false),
    );
  if (isWhole) return target;
  if (!app.repoUrl)
    throw failure(
      `The app has no repository any more, so its commit ${commit.slice(0, 7)} cannot be fetched.`,
    );
  await removeFolder(target);
  const remote = await mirror.fetchCommit(app.repoUrl, commit);
  await checkOut({ mirror, remote, sha: commit }, target, {
    submodules: app.submodules,
    lfs: app.lfs,
    log: () => undefined,
  });
  return target;
}

/** The files that a release was built from, whether those are a commit's or an upload's. */
export async function checkOutRelease(
  platform: Platform,
  app: App,
  { commit, upload }: PinnedSource,
  scratch: string,
  signal: AbortSignal,
): Promise<string> {
  if (commit) return checkOutCommit(platform, app, commit, scratch, signal);
  const archive = upload && archiveFile(platform.folder, app.id, upload);
  if (!archive || !existsSync(archive)) throw failure("Its uploaded folder is no longer kept.");
  const target = path.join(scratch, "files");
  await unpackArchive(archive, target, { maxMb: platform.config.KEELSON_MAX_SOURCE_MB, signal });
  return target;
}

/** Keeps this commit of the app, and no other. */
export async function keepSource(
  platform: Platform,
  app: App,
  commit: string,
  scratch: string,
  signal: AbortSignal,
): Promise<void> {
  const own = path.join(platform.folder.sources, app.id);
  if (!keptSource(platform.folder, app.id, commit)) {
    const files = await checkOutCommit(platform, app, commit, scratch, signal);
    await mkdir(own, { recursive: true, mode: 0o700 });
    await moveFolder(files, path.join(own, commit));
  }
  for (const name of await listFolder(own))
    if (commitId.test(name) && name !== commit) await removeFolder(path.join(own, name));
}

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
