// The uploaded folders that deployments are built from.
import { rm } from "node:fs/promises";
import path from "node:path";
import { and, desc, eq, isNotNull } from "drizzle-orm";
import type { Database } from "~/base/state/database";
import type { DataFolder } from "~/base/system/data-folder";
import { listFolder } from "~/base/system/files";
import { deployments } from "./tables";

export function archiveFile(folder: DataFolder, appId: string, upload: string): string {
  return path.join(folder.sources, appId, `${upload}.tar.gz`);
}

/** Newest first. */
function uploadsOf(db: Database, appId: string): Promise<{ upload: string | null; prunedAt: Date | null }[]> {
  return db
    .select({ upload: deployments.upload, prunedAt: deployments.prunedAt })
    .from(deployments)
    .where(and(eq(deployments.appId, appId), isNotNull(deployments.upload)))
    .orderBy(desc(deployments.number));
}

export async function latestUpload(db: Database, appId: string): Promise<string | null> {
  return (await uploadsOf(db, appId))[0]?.upload ?? null;
}

/** Keeps the latest, and those of the releases that are kept. The caller holds the app's lock. */
export async function pruneArchives(tx: Database, folder: DataFolder, appId: string): Promise<void> {
  const kept = (await uploadsOf(tx, appId)).filter(({ prunedAt }, index) => index === 0 || !prunedAt);
  for (const name of await listFolder(path.join(folder.sources, appId))) {
    const upload = /^(upl_\w+)\.tar\.gz$/.exec(name)?.[1];
    if (upload && !kept.some((one) => one.upload === upload)) await rm(archiveFile(folder, appId, upload));
  }
}
