// Takes an app's volumes to another node: from where they are, or from a backup if that node is lost.
import type { Restic } from "~/adapters/restic/restic";
import { surveyStores } from "~/adapters/stores";
import { failure } from "~/base/errors";
import { only, updateRow } from "~/base/state/database";
import { slugify } from "~/base/text";
import { ownerOf, readApp } from "~/features/apps/apps/access";
import { apps, type App } from "~/features/apps/apps/tables";
import { readDeployment } from "~/features/deploy/deployments/queries";
import type { Requester } from "~/features/identity/accounts/actor";
import { installation } from "~/features/machines/installation/tables";
import { allNodes } from "~/features/machines/nodes/regions";
import { openForWriting, readDestination } from "~/features/storage/destinations/repository";
import type { Work } from "~/features/storage/operations/run";
import { volumesOf } from "~/features/storage/volumes/store";
import type { Volume } from "~/features/storage/volumes/tables";
import { tags, volumeFolder } from "../backups/contents";
import { parentSnapshot } from "../backups/copies";
import { openSource, readBackup, sourceOf } from "../backups/records";
import { fetchData } from "../restores/fetch";
import {
  finishReplacement,
  replaceData,
  settleReplacement,
  stopApps,
  type ReplaceNotes,
  type ReplaceRun,
  type Swap,
} from "../restores/replace";
import { queueUpkeep } from "../retention/prune";
import { obstacleToTaking } from "./placement";

export interface MoveParams {
  by: Requester;
  nodeId: string;
  /** The data passes through it, or the backup is read from it. */
  destinationId: string;
}

type Run = ReplaceRun<MoveParams>;

interface Transfer {
  restic: Restic;
  snapshotId: string;
  parts: { id: string; name: string; hasFiles: boolean }[];
}

/** A first pass while the app runs keeps the stop short. Excludes do not apply, since every file must be moved. */
async function transferLive(run: Run, app: App, volumes: Volume[]): Promise<Transfer> {
  const { db } = run.platform;
  const destination = await readDestination(db, run.params.destinationId);
  const restic = await openForWriting(run.platform, destination, run.context);
  const request = {
    targets: volumes.map(({ name }) => volumeFolder(name)),
    mounts: volumes.map(({ name, storeId }) => ({ storeId, at: volumeFolder(name), readOnly: true })),
    excludes: [],
    host: slugify(app.name, 60) || "app",
    tags: [tags.move, tags.installation(only(await db.select().from(installation)).id)],
    onProgress: run.progress,
  };
  await run.step("Copying while the app runs");
  const draft = await restic.backup({
    ...request,
    parent: await parentSnapshot(db, app.id, destination.id),
    toleratesLosses: true,
  });
  const swaps = volumes.map(({ id, storeId }): Swap => ({ kind: "volume", id, storeId }));
  await stopApps(run, [app.id], swaps);
  await run.step("Copying what changed");
  const [{ snapshotId }, surveys] = await Promise.all([
    restic.backup({ ...request, parent: draft.snapshotId }),
    surveyStores(
      run.context,
      volumes.map(({ storeId }) => storeId),
    ),
  ]);
  const parts = volumes.map(({ id, name, storeId }) => ({
    id,
    name,
    hasFiles: !surveys.get(storeId)?.isEmpty,
  }));
  return { restic, snapshotId, parts };
}

async function transferFromBackup(run: Run, volumes: Volume[]): Promise<Transfer> {
  const source = sourceOf(
    await readBackup(run.platform.db, run.operation.backupId),
    run.params.destinationId,
  );
  const parts = source.contents.volumes
    .filter(({ id }) => volumes.some((volume) => volume.id === id))
    .map(({ id, name, is_empty: isEmpty }) => ({ id, name, hasFiles: !isEmpty }));
  return {
    restic: await openSource(run.platform, source, run.context),
    snapshotId: source.snapshotId,
    parts,
  };
}

export const moveWork: Work<MoveParams, ReplaceNotes> = {
  async run(run) {
    if (run.operation.isCommitted) return finishReplacement(run);
    const { db, runtime } = run.platform;
    const app = await readApp(db, run.operation.appId ?? "");
    const target = (await allNodes(db)).find(({ id }) => id === run.params.nodeId);
    if (!app || !target) throw failure("The app or the node has gone meanwhile, so nothing was moved.");
    const obstacle = obstacleToTaking(target, app);
    if (obstacle) throw failure(obstacle);
    const location = { node: target };
    const artifactId = (await readDeployment(db, app.currentDeploymentId))?.artifactId;
    await run.step(`Sending the image to ${target.name}`);
    if (artifactId) await runtime.fleet?.preload(ownerOf(app), artifactId, location, run.signal);

    const volumes = await volumesOf(db, app.id);
    const { restic, snapshotId, parts } = await (run.operation.backupId
      ? transferFromBackup(run, volumes)
      : transferLive(run, app, volumes));
    await run.step(`Restoring on ${target.name}`);
    const wanted = parts.map((part) => ({ ...part, from: `/${volumeFolder(part.name)}` }));
    const fetched = await fetchData(run, restic, snapshotId, wanted, {
      withDumps: false,
      verify: true,
      location,
    });
    const swaps: Swap[] = [];
    for (const { id, name } of volumes) {
      const storeId = fetched.volumes.find((part) => part.id === id)?.storeId;
      if (!storeId) run.warn(`The volume ${name} is not in that backup, so it starts empty.`);
      swaps.push({ kind: "volume", id, storeId: storeId ?? (await run.scratchStore(location)) });
    }
    return replaceData(run, {
      swaps,
      by: run.params.by,
      async also(tx) {
        const { region } = target;
        await updateRow(tx, apps, app.id, { assignedRegion: region, region: app.region && region });
        return { node_id: target.id };
      },
    });
  },
  cleanUp: settleReplacement,
  async onEnd(tx, { params, backupId }) {
    if (!backupId) await queueUpkeep(tx, "tidy", params.destinationId);
  },
};
