// What an app's volumes, files and provider add to the start and the stop of a replica.
import type { InstanceSpec } from "~/adapters/runtimes/runtime";
import { nodeOfStore } from "~/adapters/runtimes/store-ids";
import { newId } from "~/base/ids";
import { ownerOf } from "~/features/apps/apps/access";
import type { App } from "~/features/apps/apps/tables";
import type { CommandUse } from "~/features/apps/variables/app-command";
import type { Platform } from "~/features/platform";
import {
  readBackupCommands,
  runBackupCommand,
  runRestoreCommand,
} from "~/features/storage/backup-commands/commands";
import { awaitDatabases } from "~/features/storage/databases/lifecycle";
import { databasesOf } from "~/features/storage/databases/store";
import { refillEmptyVolumes } from "~/features/storage/volumes/refill";
import { volumesOf } from "~/features/storage/volumes/store";
import { readDeployment } from "../deployments/queries";
import type { Release } from "../deployments/release";
import { specOfReplica, specWithData, volumeIdsOf } from "./spec";
import type { Replica } from "./tables";

type Say = (line: string) => void;

/** Before requests are held for an app with volumes, so that they wait for no download, and for no node that cannot run it. */
export async function preloadBesideVolumes(
  { db, runtime }: Platform,
  app: App,
  deploymentId: string | null,
  signal: AbortSignal,
): Promise<void> {
  const [volume] = runtime.fleet ? await volumesOf(db, app.id) : [];
  const artifactId = volume && (await readDeployment(db, deploymentId))?.artifactId;
  if (volume && artifactId)
    await runtime.fleet?.preload(ownerOf(app), artifactId, nodeOfStore(volume.storeId), signal);
}

/** Many apps give up if their database is not there when they start. */
export async function awaitOwnDatabases(
  platform: Platform,
  appId: string,
  signal: AbortSignal,
): Promise<void> {
  const starting = (await databasesOf(platform.db, appId)).filter(({ status }) => status === "starting");
  await awaitDatabases(
    platform,
    starting.map(({ id }) => id),
    signal,
  );
}

/** While no replica runs. */
export async function restoreBeforeStart(
  platform: Platform,
  app: App,
  release: Release,
  use: CommandUse,
  say: Say,
): Promise<void> {
  await refillEmptyVolumes(platform, app.id, use, say);
  const provider = await readBackupCommands(platform.db, app.id);
  if (!provider?.settings.image) return;
  const spec = await specWithData(
    platform,
    { id: newId("sidecar"), volumeIds: await volumeIdsOf(platform.db, app.id) },
    app,
    release,
  );
  await runRestoreCommand(platform, provider, spec, use, say);
}

/** Once a replica has passed its probe, and before it takes requests. */
export async function restoreInside(
  platform: Platform,
  spec: InstanceSpec,
  signal: AbortSignal,
  say: Say,
): Promise<void> {
  const provider = await readBackupCommands(platform.db, spec.owner.appId);
  if (provider && !provider.settings.image)
    await runRestoreCommand(platform, provider, spec, { owner: spec.id, signal }, say);
}

/** Not for a replica that never served or has died, whose data would push a good backup out of the latest place. */
export async function backUpBeforeStop(
  platform: Platform,
  app: App,
  replica: Replica,
  signal: AbortSignal,
  say: Say,
): Promise<void> {
  const { db, runtime } = platform;
  const provider = replica.readyAt && !replica.isBackedUp && (await readBackupCommands(db, app.id));
  if (!provider || !provider.settings.backup_on_stop || (await runtime.inspect(replica.id))?.exit !== null)
    return;
  say("Backing up with the provider");
  await runBackupCommand(platform, app, provider, await specOfReplica(platform, app, replica), "stop", {
    owner: replica.id,
    signal,
  });
}
