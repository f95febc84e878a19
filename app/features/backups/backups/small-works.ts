// The short kinds of operation that belong with backups.
import { eq } from "drizzle-orm";
import { conflict, failure } from "~/base/errors";
import { appendEvent } from "~/base/state/events";
import { addJob } from "~/base/state/jobs";
import { minute, pollUntil } from "~/base/time";
import { readApp } from "~/features/apps/apps/access";
import { servingReplica, specOfReplica } from "~/features/deploy/instances/data";
import { backUpWithProvider, readProvider } from "~/features/storage/backup-commands/commands";
import { databases } from "~/features/storage/databases/tables";
import { openForWriting, readDestination } from "~/features/storage/destinations/repository";
import type { Work } from "~/features/storage/operations/run";
import { discardStore } from "~/features/storage/operations/spare-stores";
import { isMounted } from "~/features/storage/volumes/store";
import { volumes } from "~/features/storage/volumes/tables";
import { parentSnapshot } from "./copies";
import { gather, volumeTargets } from "./gather";
import type { DeletionParams } from "./queue";
import { readBackup } from "./records";

/** restic's dry run of the volumes, with the excludes. Databases count with their size on disk. */
export const estimateWork: Work = {
  async run(run) {
    const { platform, operation } = run;
    const id = operation.appId ?? "";
    const material = await gather(platform, operation.workspaceId, { kind: "app", id });
    const destination = await readDestination(platform.db, operation.uses[0] ?? "");
    const { targets, ...sources } = volumeTargets(
      material.settings.dump_only ? { ...material, volumes: [] } : material,
    );
    await run.step("Reading the volumes");
    const restic = await openForWriting(platform, destination, run.context);
    const { files, bytes, addedBytes } = await restic.backup({
      ...sources,
      files: material.files,
      targets: [...Object.keys(material.files), ...targets],
      ...{ host: "estimate", tags: [], isDryRun: true, toleratesLosses: true, onProgress: run.progress },
      parent: await parentSnapshot(platform.db, id, destination.id),
    });
    const databaseBytes = material.databases.reduce((sum, { sizeBytes }) => sum + (sizeBytes ?? 0), 0);
    return {
      result: {
        files: files - Object.keys(material.files).length,
        bytes,
        new_bytes: addedBytes,
        database_bytes: databaseBytes,
      },
    };
  },
};

export const providerBackupWork: Work = {
  async run(run) {
    const { platform, operation } = run;
    const app = await readApp(platform.db, operation.appId ?? "");
    const provider = app && (await readProvider(platform.db, app.id));
    if (!app || !provider) throw conflict("The app has no provider any more.");
    const replica = await servingReplica(platform.db, app.id);
    if (!replica)
      throw conflict("The app is not running, so its provider has nothing to back up. Start it first.");
    await run.step("Running the backup command");
    const spec = await specOfReplica(platform, app, replica);
    const number = await backUpWithProvider(
      platform,
      app,
      provider,
      spec,
      operation.isRoutine ? "interval" : "manual",
      { owner: run.id, signal: run.signal },
    );
    return { result: { number } };
  },
};

const deletable = [
  ["volume", volumes],
  ["database", databases],
] as const;

export const deletionWork: Work<DeletionParams> = {
  async run({ platform: { db }, operation, params: { id }, signal }) {
    const safety = operation.backupId && (await readBackup(db, operation.backupId)).operation;
    if (safety && safety.status !== "succeeded")
      throw failure(
        `Nothing was deleted, because the safety backup failed. Mend that, or delete without one. ${safety.error}`,
      );
    if (!(await pollUntil({ timeoutMs: 60 * minute, signal }, async () => !(await isMounted(db, id)))))
      throw failure(
        "Nothing was deleted, because the app that had this volume has not stopped. Try again when it has.",
      );
    return {
      async record(tx) {
        for (const [kind, table] of deletable) {
          const [gone] = await tx
            .delete(table)
            .where(eq(table.id, id))
            .returning({ storeId: table.storeId, name: table.name });
          if (!gone) continue;
          await discardStore(tx, gone.storeId);
          if (kind === "database") await addJob(tx, "sync_database", id);
          const scope = {
            workspaceId: operation.workspaceId ?? undefined,
            by: { userId: operation.createdBy, address: null },
          };
          await appendEvent(tx, `${kind}.deleted`, scope, { name: gone.name });
        }
      },
    };
  },
  async onEnd(tx, { params }) {
    for (const [, table] of deletable)
      await tx.update(table).set({ isDeleting: false }).where(eq(table.id, params.id));
  },
};
