import { dumpDatabase } from "~/adapters/databases/dumps";
import type { BackupRequest } from "~/adapters/restic/restic";
import { nodeOfStore } from "~/adapters/runtimes/store-ids";
import { writeInto } from "~/adapters/stores";
import { failure } from "~/base/errors";
import { newId } from "~/base/ids";
import { pulled } from "~/base/system/streams";
import { hour, second } from "~/base/time";
import type { App } from "~/features/apps/apps/tables";
import { runAppCommand } from "~/features/apps/variables/app-command";
import { readDeployment } from "~/features/deploy/deployments/queries";
import { openRelease } from "~/features/deploy/deployments/release";
import { servingReplica, specWithData, volumeIdsOf } from "~/features/deploy/instances/data";
import { awaitDatabases, describeOutage } from "~/features/storage/databases/lifecycle";
import { dumpFileOf, serverOf } from "~/features/storage/databases/store";
import { appDumpFile, dumpsFolder, type SavedDatabase } from "./contents";
import type { Material } from "./gather";
import type { BackupRun } from "./hooks-and-pause";

const appDumpSeconds = (12 * hour) / second;

/** In the running app, or else in its image beside its volumes. */
async function dumpApp(run: BackupRun, app: App, command: string, storeId: string): Promise<void> {
  const { platform } = run;
  const { db, keyring, runtime } = platform;
  const replica = await servingReplica(db, app.id);
  const deployment = await readDeployment(db, replica?.deploymentId ?? app.currentDeploymentId);
  if (!deployment) throw failure("The app has no release in which to run its dump command. Deploy it first.");
  const place = replica ?? { id: newId("dump"), volumeIds: await volumeIdsOf(db, app.id) };
  const spec = await specWithData(platform, place, app, openRelease(keyring, deployment));
  if (replica) await run.note({ replicaId: replica.id });
  const chunks = pulled(run.signal, async (write, signal) => {
    let bytes = 0;
    const output = (chunk: Buffer): Promise<void> => ((bytes += chunk.length), write(chunk));
    await runAppCommand(runtime, spec, {
      owner: run.id,
      signal,
      output,
      command,
      title: "The dump command",
      seconds: appDumpSeconds,
      inside: Boolean(replica),
    });
    if (bytes === 0)
      throw failure(
        "The dump command printed nothing. It must write the dump to standard output, as gitea dump --file - does.",
      );
  });
  await writeInto(run.context, storeId, appDumpFile, chunks);
}

type Dumps = Required<Pick<BackupRequest, "targets" | "mounts">> & { databases: SavedDatabase[] };

/** Every dump is whole before restic sees any of them. */
export async function takeDumps(
  run: BackupRun,
  { app, databases, volumes, settings }: Material,
): Promise<Dumps> {
  if (databases.length === 0 && !settings.dump_command) return { targets: [], mounts: [], databases: [] };
  const [down] = await awaitDatabases(
    run.platform,
    databases.map(({ id }) => id),
    run.signal,
  );
  if (down) throw failure(describeOutage(down));
  // restic reads them in one go with the volumes.
  const storeId = await run.scratchStore(nodeOfStore(volumes[0]?.storeId));
  const files: string[] = [];
  const saved: SavedDatabase[] = [];
  for (const database of databases) {
    const { id, name, engine, image, hostname } = database;
    await run.step(`Dumping ${name}`);
    const [server, file] = [serverOf(run.platform.keyring, database), dumpFileOf(database)];
    const { warnings, isEmpty, others } = await dumpDatabase(
      run.context,
      server,
      database,
      { storeId, name: file },
      "server",
    );
    run.warn(...warnings);
    files.push(file, ...(server.engine.companions ?? []).map((ending) => file + ending));
    saved.push({ id, name, engine, image, hostname, file, is_empty: isEmpty, other_databases: others });
  }
  if (app && settings.dump_command) {
    await run.step("Running the dump command");
    await dumpApp(run, app, settings.dump_command, storeId);
    files.push(appDumpFile);
  }
  return {
    targets: files.map((file) => `${dumpsFolder}/${file}`),
    mounts: [{ storeId, at: dumpsFolder, readOnly: true }],
    databases: saved,
  };
}
