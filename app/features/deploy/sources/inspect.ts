import * as z from "zod";
import { previewBuild } from "~/adapters/builds/preview";
import { invalidField, isUserError } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { authorizeAppChange } from "~/features/apps/apps/access";
import { appSettingsSchema } from "~/features/apps/apps/schemas";
import { supports } from "~/features/capabilities";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { offersAmong } from "~/features/storage/volumes/offers";
import { nameFromSource } from "./app-name";
import { withScratchMirror } from "./scratch";
import { settleSource } from "./settle";

const shownBranches = 300;

export const inspectionRequest = appSettingsSchema.pick({
  repo_url: true,
  git_account_id: true,
  branch: true,
  root_dir: true,
  framework: true,
  dockerfile_path: true,
});

const optionalText = z.string().nullable();

export const inspectionSchema = z
  .object({
    repo_url: z.string(),
    git_account_id: optionalText,
    branch: optionalText,
    root_dir: optionalText,
    name: z.string(),
    branches: z.array(z.string()).describe(`The first ${shownBranches}.`),
    commit_message: optionalText.describe("Null if the repository could not be fetched."),
    problem: optionalText.describe("Why a deploy would fail now."),
    build: z
      .object({
        framework: z.object({ id: z.string(), name: z.string() }),
        install_command: optionalText,
        build_command: optionalText,
        start_command: optionalText,
        release_command: optionalText,
        dockerfile: optionalText,
        volume_paths: z.array(z.string()).describe("The folders that the Dockerfile declares as volumes."),
      })
      .nullable(),
  })
  .meta({ id: "Inspection" });

export type Inspection = z.output<typeof inspectionSchema>;

/** Says how a repository would be built, without running any of it. */
export async function inspectRepository(
  platform: Platform,
  actor: Actor,
  input: unknown,
): Promise<Inspection> {
  authorizeAppChange(platform, actor);
  const settings = await settleSource(platform, actor, parse(inspectionRequest, input));
  const { repo_url: address, git_account_id = null, branch = null, root_dir = null } = settings;
  if (!address) throw invalidField("repo_url", "Enter the repository's address.");
  const found: Inspection = {
    repo_url: address,
    git_account_id,
    branch,
    root_dir,
    name: nameFromSource(root_dir ?? address),
    branches: [],
    commit_message: null,
    problem: null,
    build: null,
  };
  try {
    await withScratchMirror(platform, actor, git_account_id, async (mirror, checkout) => {
      found.branches = [...(await mirror.heads(address)).keys()].slice(0, shownBranches);
      const fetched = await mirror.fetch({ address, branch, commit: null, shallow: true });
      Object.assign(found, { branch: fetched.branch, commit_message: fetched.commit.message });
      await mirror.checkOut(fetched.commit.sha, checkout);
      const choices = {
        rootDir: root_dir,
        framework: settings.framework ?? null,
        dockerfilePath: settings.dockerfile_path ?? null,
        installCommand: null,
        buildCommand: null,
        startCommand: null,
      };
      const { config, runtime } = platform;
      const preview = await previewBuild(checkout, choices, {
        prefersDockerfile: supports(runtime, "images"),
        config,
        buildVariableNames: [],
      });
      const { volumesIn } = await import("~/adapters/runtimes/docker/dockerfile-sources");
      found.build = {
        framework: preview.framework,
        install_command: preview.installCommand,
        build_command: preview.buildCommand,
        start_command: preview.startCommand,
        release_command: preview.releaseCommand,
        dockerfile: supports(runtime, "images") ? preview.dockerfile : null,
        volume_paths: supports(runtime, "images") ? offersAmong(volumesIn(preview.dockerfile ?? "")) : [],
      };
    });
  } catch (error) {
    if (!isUserError(error)) throw error;
    found.problem = error.message;
  }
  return found;
}
