import { existsSync } from "node:fs";
import path from "node:path";
import { detectBuild } from "~/adapters/builds/detect";
import type { Owner } from "~/adapters/runtimes/runtime";
import { unpackArchive } from "~/adapters/source-archive";
import { failure, isUserError } from "~/base/errors";
import { second, withDeadline } from "~/base/time";
import { ownerOf } from "~/features/apps/apps/access";
import type { App } from "~/features/apps/apps/tables";
import { maskFor } from "~/features/apps/variables/masking";
import type { AppConfiguration } from "~/features/control/configuration/schemas";
import { registryLoginsOf } from "~/features/deploy/credentials/store";
import { archiveFile } from "~/features/deploy/deployments/archives";
import { checkOutCommit } from "~/features/deploy/sources/kept";
import type { Run } from "~/features/storage/operations/run";
import type { Contents } from "../backups/contents";

type SavedRelease = NonNullable<Contents["release"]>;
export type Artifact = { owner: Owner; artifactId: string };

async function sourceOfRelease(
  run: Run,
  app: App,
  { commit, upload }: SavedRelease,
  signal: AbortSignal,
): Promise<string> {
  const { platform } = run;
  if (commit) return checkOutCommit(platform, app, commit, run.scratchFolder, signal);
  const archive = upload && archiveFile(platform.folder, app.id, upload);
  if (!archive || !existsSync(archive)) throw failure("Its uploaded folder is no longer kept.");
  const target = path.join(run.scratchFolder, "files");
  await unpackArchive(archive, target, { maxMb: platform.config.KEELSON_MAX_SOURCE_MB, signal });
  return target;
}

/** Builds under the restore test's id, to leave the app's images and caches alone. `app` has the backup's settings. */
async function rebuild(
  run: Run,
  app: App,
  release: SavedRelease,
  { entry, secrets }: AppConfiguration,
): Promise<Artifact> {
  const { platform } = run;
  const { runtime, config } = platform;
  const artifact = { owner: { workspaceId: app.workspaceId, appId: run.id }, artifactId: run.id };
  const mask = maskFor(secrets.variables);
  let lines: string[] = [];
  const log = (line: string): void => void (lines = [...lines.slice(-14), mask(line).slice(0, 500)]);
  const limit = {
    ms: config.KEELSON_BUILD_TIMEOUT_SECONDS * second,
    reason: failure("The build took too long."),
    parent: run.signal,
  };
  await withDeadline(limit, async (signal) => {
    const request = {
      ...artifact,
      registries: await registryLoginsOf(platform, app.workspaceId),
      log,
      signal,
    };
    const image = release.commit || release.upload ? null : (release.image ?? entry.image);
    if (image) return runtime.importImage({ ...request, image });
    const { plan, sourceFolder } = await detectBuild(
      await sourceOfRelease(run, app, release, signal),
      { ...app, startCommand: app.main.startCommand },
      {
        prefersDockerfile: true,
      },
    );
    const variables = Object.entries(secrets.variables).filter(([name]) =>
      entry.build_variables.includes(name),
    );
    return runtime.build({ ...request, plan, sourceFolder, variables: Object.fromEntries(variables) });
  }).catch((error: unknown) => {
    if (!isUserError(error)) throw error;
    const said = lines.length > 0 ? `\n\nLast lines:\n${lines.join("\n")}` : "";
    throw failure(
      `The data is whole, but the release that it was taken from could not be built again. ${mask(error.message)}${said}`,
    );
  });
  return artifact;
}

/** The release that a backup was taken from. */
export async function artifactFor(
  run: Run,
  app: App,
  release: SavedRelease,
  configuration: AppConfiguration,
): Promise<Artifact & { wasRebuilt: boolean }> {
  const { artifact_id: artifactId } = release;
  if (artifactId && (await run.platform.runtime.hasArtifact(ownerOf(app), artifactId)))
    return { owner: ownerOf(app), artifactId, wasRebuilt: false };
  await run.step("Building the release again");
  return { ...(await rebuild(run, app, release, configuration)), wasRebuilt: true };
}
