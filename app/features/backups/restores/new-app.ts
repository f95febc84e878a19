import { existsSync } from "node:fs";
import path from "node:path";
import { eq } from "drizzle-orm";
import { readAddress } from "~/adapters/git/address";
import { failure } from "~/base/errors";
import { only, type Database } from "~/base/state/database";
import { holderOfName, insertApp } from "~/features/apps/apps/configure";
import { apps, type App } from "~/features/apps/apps/tables";
import { availableBuildChoices } from "~/features/deploy/builds/choices";
import { archiveFile } from "~/features/deploy/deployments/archives";
import { gitAccounts } from "~/features/deploy/git-accounts/tables";
import { announceRoutes } from "~/features/deploy/routing/edges";
import { isLocalPath } from "~/features/deploy/sources/fields";
import { copyTree, keptSource } from "~/features/deploy/sources/kept";
import type { Platform } from "~/features/platform";
import type { Contents } from "../backups/contents";
import { settingsInBackup } from "../manifest/apply";
import type { AppConfiguration } from "../manifest/schemas";
import type { RestorePlan } from "./plan";

/** A copy must not write to its original's provider, nor fill itself from it. */
export function asCopy({ entry, secrets }: AppConfiguration): AppConfiguration {
  const provider = entry.provider && {
    ...entry.provider,
    interval_minutes: null,
    backup_on_stop: false,
    restore_on_start: false,
  };
  return { entry: { ...entry, provider }, secrets };
}

function checkedAddress(
  repoUrl: string | null | undefined,
  { mayUseLocalPaths }: RestorePlan,
): string | null {
  const reading = repoUrl ? readAddress(repoUrl) : undefined;
  if (!reading || "fault" in reading) return null;
  if (isLocalPath(reading.address) && !mayUseLocalPaths)
    throw failure(
      "This app is built from a path on the server, so only an administrator may restore it as a new app.",
    );
  return reading.address;
}

/** A stopped app that follows no pushes, and starts once its variables have been reviewed. */
export async function insertCopy(
  platform: Platform,
  tx: Database,
  plan: RestorePlan,
  { subject, release }: Contents,
  { entry }: AppConfiguration,
): Promise<App> {
  const { folder } = platform;
  const [account] = await tx
    .select({ id: gitAccounts.id })
    .from(gitAccounts)
    .where(eq(gitAccounts.id, release?.git_account_id ?? ""));
  const settings = {
    ...settingsInBackup(entry),
    ...(await availableBuildChoices(tx, platform, entry)),
    name: plan.newName,
    repo_url: checkedAddress(entry.repo_url, plan),
    git_account_id: account?.id,
    auto_deploy: false,
    // Its volumes are restored on the home node, wherever the original is.
    region: null,
  };
  const likeName = (await holderOfName(tx, plan.by, entry.name))
    ? `${entry.name.slice(0, 50)}-copy`
    : entry.name;
  const { id } = await insertApp(tx, platform, plan.by, settings, likeName);

  const { commit = null, upload = null } = release ?? {};
  const own = [keptSource(folder, subject.id, commit), upload && archiveFile(folder, subject.id, upload)];
  const sources = own.filter((file): file is string => Boolean(file && existsSync(file)));
  for (const file of sources) await copyTree(file, path.join(folder.sources, id, path.basename(file)));
  const pinnedSource = commit || (upload && sources.length > 0) ? { commit, upload } : null;
  await announceRoutes(tx);
  return only(
    await tx
      .update(apps)
      .set({ desired: "stopped", awaitsReview: true, pinnedSource })
      .where(eq(apps.id, id))
      .returning(),
  );
}
