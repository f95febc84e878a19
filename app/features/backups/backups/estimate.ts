import { openForWriting, readDestination } from "~/features/storage/destinations/repository";
import type { Work } from "~/features/storage/operations/run";
import { parentSnapshot } from "./copies";
import { readBackupInput, volumeTargets } from "./gather";

/** restic's dry run of the volumes, with the excludes. Databases count with their size on disk. */
export const estimateWork: Work = {
  async run(run) {
    const { platform, operation } = run;
    const id = operation.appId ?? "";
    const material = await readBackupInput(platform, operation.workspaceId, { kind: "app", id });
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
      host: "estimate",
      tags: [],
      isDryRun: true,
      toleratesLosses: true,
      onProgress: run.progress,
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
