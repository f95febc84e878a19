import { failure } from "~/base/errors";

/** The names have a prefix because parameters become environment variables, and Jenkins already sets WORKSPACE. */
export const parameterNames = {
  repository: "KEELSON_REPOSITORY",
  branch: "KEELSON_BRANCH",
  commit: "KEELSON_COMMIT",
  app: "KEELSON_APP",
  port: "KEELSON_PORT",
  workspace: "KEELSON_WORKSPACE",
  image: "KEELSON_IMAGE",
  folder: "KEELSON_ROOT_DIR",
  dockerfile: "KEELSON_DOCKERFILE",
} as const;

export type BuildParameters = Record<keyof typeof parameterNames, string>;

/** Jenkins drops undeclared parameters. Without these, a job would build the wrong commit or push elsewhere. */
export const neededParameters: string[] = [parameterNames.commit, parameterNames.image];

// Jenkins expands $NAME in a value, and many jobs paste values into a shell.
const risky = /^-|[$`"'\\;&|<>()]/;

export function formOf(parameters: BuildParameters): Record<string, string> {
  const entries = Object.entries(parameters) as [keyof BuildParameters, string][];
  for (const [name, value] of entries) {
    const [character] = risky.exec(value) ?? [];
    if (character)
      throw failure(
        `The ${name} "${value}" has a ${character}, which a Jenkins job could take for a command. Rename it, or let Keelson build the app.`,
      );
  }
  return Object.fromEntries(entries.map(([name, value]) => [parameterNames[name], value]));
}
