import { noChoices, type BuildChoices } from "~/adapters/builds/choices";
import { detectBuild, type Detection } from "~/adapters/builds/detect";
import { previewBuild, type BuildPreview } from "~/adapters/builds/preview";
import { loadConfig } from "~/base/settings/config";
import { scratchFolder } from "./cleanup";
import { writeFiles, type Files } from "./repository";

export function manifest(content: object, folder = "."): Files {
  return { [`${folder}/package.json`]: JSON.stringify(content) };
}

export function detect(
  files: Files,
  choices: Partial<BuildChoices> = {},
  prefersDockerfile = true,
): Promise<Detection> {
  return detectBuild(writeFiles(scratchFolder(), files), { ...noChoices, ...choices }, { prefersDockerfile });
}

export function preview(
  files: Files,
  choices: Partial<BuildChoices> = {},
  { settings = {}, buildVariableNames = [] as string[], prefersDockerfile = true } = {},
): Promise<BuildPreview> {
  const options = { prefersDockerfile, config: loadConfig(settings), buildVariableNames };
  return previewBuild(writeFiles(scratchFolder(), files), { ...noChoices, ...choices }, options);
}
