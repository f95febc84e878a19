import { sql } from "drizzle-orm";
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
