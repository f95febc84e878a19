import { createWriteStream } from "node:fs";
import { mkdir, rm } from "node:fs/promises";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { atMost, checkArchive } from "~/adapters/source-archive";
import { newId } from "~/base/ids";
import { moveFolder } from "~/base/system/files";
import { authorizeAppChange, changeApp, findApp } from "~/features/apps/apps/access";
import type { Actor } from "~/features/identity/accounts/actor";
import { requireRoom } from "~/features/identity/plans/metering";
import type { Platform } from "~/features/platform";
import { archiveFile } from "./archives";
import { deploymentView, type DeploymentView } from "./schemas";
import { queueDeployment } from "./transitions";

/** Builds and releases a gzipped tar of a folder. An app with a repository or an image keeps it for its next deploy. */
export async function deployUpload(
  platform: Platform,
  actor: Actor,
  appId: string,
  bytes: AsyncIterable<Uint8Array>,
): Promise<DeploymentView> {
  const { config, db, folder, shutdown: signal } = platform;
  await findApp(db, actor, appId);
  authorizeAppChange(platform, actor);
  await requireRoom(db, actor.workspaceId);
  await platform.limits.count("upload", actor.userId);
  const maxMb = config.KEELSON_MAX_SOURCE_MB;
  const upload = newId("upl");
  const draft = path.join(folder.work, `upload-${upload}`);
  try {
    await pipeline(atMost(maxMb, bytes), createWriteStream(draft, { mode: 0o600, flush: true }), { signal });
    await checkArchive(draft, { maxMb, signal });
    return await changeApp(platform, actor, appId, async (tx, app) => {
      const file = archiveFile(folder, app.id, upload);
      await mkdir(path.dirname(file), { recursive: true, mode: 0o700 });
      await moveFolder(draft, file);
      return deploymentView(await queueDeployment(tx, app, actor, { kind: "build", upload }));
    });
  } finally {
    await rm(draft, { force: true });
  }
}
