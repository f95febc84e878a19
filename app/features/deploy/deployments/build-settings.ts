// A build records the settings that it was made from, so that a page can tell them from the saved ones.
import { and, eq, isNull } from "drizzle-orm";
import { sha256 } from "~/base/crypto";
import type { Database } from "~/base/state/database";
import { settingsOf } from "~/features/apps/apps/schemas";
import type { App } from "~/features/apps/apps/tables";
import { deployments, type BuildSettings, type Deployment } from "./tables";

/** These choose the code, so a change of one ships other code. */
export const sourceSettings = ["repo_url", "image", "branch"] as const;
/** These decide what a build makes of the code. */
export const recipeSettings = [
  "root_dir",
  "submodules",
  "lfs",
  "framework",
  "dockerfile_path",
  "dockerfile",
  "install_command",
  "build_command",
  "output_dir",
  "system_packages",
  "recipe_version",
] as const;

/** How a build was made whose record is older than these settings. */
export const settingsOfOlderBuilds: BuildSettings = {
  output_dir: null,
  system_packages: "",
  recipe_version: 1,
};

export function buildSettingsOf(app: App): BuildSettings {
  const all = {
    ...settingsOf(app),
    dockerfile: app.dockerfile && sha256(app.dockerfile),
    system_packages: app.systemPackages.join(" "),
  };
  const names = [...sourceSettings, ...recipeSettings, "start_command"] as const;
  return Object.fromEntries(names.map((name) => [name, all[name]]));
}

/** For a build that begins now. One that builds earlier code again keeps the source that it was queued with. */
export function settingsForBuild(app: App, { sourceDeploymentId, buildSettings }: Deployment): BuildSettings {
  const kept = sourceDeploymentId && buildSettings ? sourceSettings : [];
  return {
    ...buildSettingsOf(app),
    ...Object.fromEntries(kept.map((name) => [name, buildSettings?.[name] ?? null])),
  };
}

/**
 * Call it before the settings change. Builds from before their settings were recorded get the present ones, as the best
 * guess.
 */
export async function recordEarlierBuilds(tx: Database, app: App): Promise<void> {
  const { appId, id, artifactId, buildSettings, prunedAt } = deployments;
  await tx
    .update(deployments)
    .set({ buildSettings: buildSettingsOf(app) })
    .where(and(eq(appId, app.id), eq(artifactId, id), isNull(buildSettings), isNull(prunedAt)));
}
