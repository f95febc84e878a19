// What the runtime is told to run: a release, with the app's volumes, files and region.
import type { InstanceSpec } from "~/adapters/runtimes/runtime";
import type { Database } from "~/base/state/database";
import type { App } from "~/features/apps/apps/tables";
import { regionFor } from "~/features/machines/nodes/placement";
import type { Platform } from "~/features/platform";
import { readBackupCommands } from "~/features/storage/backup-commands/commands";
import { mountsOf, volumesOf } from "~/features/storage/volumes/store";
import { readDeployment } from "../deployments/queries";
import { openRelease, type Release } from "../deployments/release";
import type { Replica } from "./tables";

export async function volumeIdsOf(db: Database, appId: string): Promise<string[]> {
  return (await volumesOf(db, appId)).map(({ id }) => id);
}

/** For a release. A volume that was attached after it began without a hold comes with the restart that follows. */
export async function mountableVolumeIds(db: Database, app: App): Promise<string[]> {
  return app.heldBy ? volumeIdsOf(db, app.id) : [];
}

export async function specWithData(
  platform: Platform,
  { id, volumeIds, deploymentId }: Pick<Replica, "id" | "volumeIds"> & { deploymentId?: string },
  app: App,
  release: Release,
): Promise<InstanceSpec> {
  const { db, runtime } = platform;
  const spec = { ...instanceSpec(id, app, release), ...(await mountsOf(platform, app.id, volumeIds)) };
  if (!runtime.fleet) return spec;
  const needsEngine = Boolean(await readBackupCommands(db, app.id));
  return { ...spec, placement: { region: await regionFor(db, app), group: deploymentId ?? id, needsEngine } };
}

export async function specOfReplica(platform: Platform, app: App, replica: Replica): Promise<InstanceSpec> {
  return specWithData(
    platform,
    replica,
    app,
    openRelease(platform.keyring, await readDeployment(platform.db, replica.deploymentId)),
  );
}

/** People who set `PORT` as a variable mean it as the app's port. */
function portOf({ settings, variables }: Release): number | null {
  const variable = /^[1-9]\d{0,4}$/.test(variables.PORT ?? "") ? Number(variables.PORT) : Infinity;
  return settings.port ?? (variable <= 65535 ? variable : null);
}

export function instanceSpec(id: string, app: App, release: Release): InstanceSpec {
  const { artifactId, settings, variables } = release;
  return {
    id,
    owner: { workspaceId: app.workspaceId, appId: app.id },
    artifactId,
    command: settings.startCommand,
    useEntrypoint: settings.useEntrypoint,
    // A release from before the setting goes on running as it did.
    init: settings.init === undefined ? true : settings.init,
    variables,
    listen: settings.kind === "web" ? { port: portOf(release) } : null,
    limits: { memoryMb: settings.memoryMb, cpus: settings.cpus, processes: settings.maxProcesses },
  };
}
