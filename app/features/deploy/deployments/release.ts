import { sql } from "drizzle-orm";
import type { InstanceSpec } from "~/adapters/runtimes/runtime";
import type { Keyring } from "~/base/crypto";
import { failure } from "~/base/errors";
import type { SealedColumn, Sealer } from "~/base/state/sealing";
import type { App } from "~/features/apps/apps/tables";
import type { Values } from "~/features/apps/variables/store";
import { deployments, type Deployment, type ReleaseSettings } from "./tables";

/** An artifact, with the settings and variables that it runs with. */
export interface Release {
  artifactId: string;
  settings: ReleaseSettings;
  variables: Values;
}

export function releaseSettingsOf(app: App): ReleaseSettings {
  const { kind, startCommand, port, healthPath, healthTimeoutSeconds, memoryMb, cpus, maxProcesses } = app;
  const launch = { startCommand, useEntrypoint: app.useEntrypoint, init: app.init };
  return { kind, ...launch, port, healthPath, healthTimeoutSeconds, memoryMb, cpus, maxProcesses };
}

export const sealedReleases: SealedColumn = {
  column: deployments.sealedVariables,
  owner: sql`'release ' || ${deployments.id}`,
};

export function sealRelease(
  seal: Sealer,
  deploymentId: string,
  { variables, ...rest }: Release,
): Partial<Deployment> {
  return { ...rest, sealedVariables: seal(JSON.stringify(variables), `release ${deploymentId}`) };
}

export function openRelease(keyring: Keyring, deployment: Deployment | undefined): Release {
  if (!deployment?.artifactId || !deployment.settings || !deployment.sealedVariables) {
    throw failure("That release was cleaned up to save space. Deploy its commit again instead.");
  }
  const variables = JSON.parse(
    keyring.open(deployment.sealedVariables, `release ${deployment.id}`),
  ) as Values;
  return { artifactId: deployment.artifactId, settings: deployment.settings, variables };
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
