import { stat } from "node:fs/promises";
import path from "node:path";
import { failure } from "~/base/errors";
import { listFolder, resolveInside } from "~/base/files";
import { frameworks, type Framework } from "./frameworks";
import type { BuildPlan } from "./plan";
import { Project } from "./project";

export interface BuildChoices {
  rootDir: string | null;
  /** From the repository's top, or else from the root folder. */
  dockerfilePath: string | null;
  framework: string | null;
  installCommand: string | null;
  buildCommand: string | null;
  startCommand: string | null;
}

export interface Detection {
  framework: { id: string; name: string };
  sourceFolder: string;
  plan: BuildPlan;
}

export const dockerfileFramework = { id: "dockerfile", name: "Dockerfile" };

async function findRoot(checkout: string, rootDir: string | null): Promise<string> {
  const folder = await resolveInside(checkout, rootDir ?? ".");
  if (folder && (await stat(folder)).isDirectory()) return folder;
  const present = (await listFolder(checkout)).slice(0, 12).join(", ") || "nothing";
  throw failure(
    `The root folder "${rootDir}" is not in the repository, whose top holds: ${present}. Change it in the app's settings.`,
  );
}

async function findDockerfile(
  checkout: string,
  root: string,
  chosen: string | null,
): Promise<string | undefined> {
  const candidates = chosen ? [chosen, path.join(root, chosen)] : [path.join(root, "Dockerfile")];
  for (const candidate of candidates) {
    const file = await resolveInside(checkout, path.relative(checkout, path.resolve(checkout, candidate)));
    if (file && (await stat(file)).isFile()) return file;
  }
  return undefined;
}

async function chooseFramework(project: Project, choices: BuildChoices): Promise<Framework | undefined> {
  if (choices.framework) return frameworks.find(({ id }) => id === choices.framework);
  for (const framework of frameworks) if (await framework.matches(project)) return framework;
  return choices.startCommand ? frameworks.find(({ id }) => id === "node") : undefined;
}

/** Decides how a checkout is built: the app's settings first, then a Dockerfile, then what the files suggest. */
export async function detectBuild(
  checkout: string,
  choices: BuildChoices,
  { prefersDockerfile }: { prefersDockerfile: boolean },
): Promise<Detection> {
  const sourceFolder = await findRoot(checkout, choices.rootDir);
  const asksForDockerfile = choices.framework
    ? choices.framework === "dockerfile"
    : choices.dockerfilePath !== null;
  const file = await findDockerfile(checkout, sourceFolder, choices.dockerfilePath);
  if (asksForDockerfile && !file) {
    const name = choices.dockerfilePath ?? "Dockerfile";
    throw failure(`The repository has no file "${name}". Correct the Dockerfile path in the app's settings.`);
  }
  const fromDockerfile: Detection | undefined = file
    ? { framework: dockerfileFramework, sourceFolder, plan: { kind: "dockerfile", file } }
    : undefined;
  if (fromDockerfile && (asksForDockerfile || (prefersDockerfile && !choices.framework)))
    return fromDockerfile;

  const project = await Project.in(sourceFolder);
  const framework = await chooseFramework(project, choices);
  if (!framework) {
    if (fromDockerfile) return fromDockerfile;
    throw failure(
      `Keelson found nothing to build in ${choices.rootDir ? `"${choices.rootDir}"` : "the repository's top folder"}: ` +
        "no Dockerfile, no package.json with a start or build script, and no index.html. " +
        "Add one, or set the root folder in the app's settings.",
    );
  }
  const detected = await framework.recipe(project);
  // The user's command is given at each start. The artifact keeps its own, for when that setting is cleared.
  const isServer = detected.serve !== undefined && "command" in detected.serve;
  const serve = choices.startCommand && !isServer ? { command: choices.startCommand } : detected.serve;
  if (!serve)
    throw failure(
      "Nothing says how this app starts. Add a start script, or set a start command in its settings.",
    );
  const recipe = {
    ...detected,
    // A user's own install command may read any file.
    ...(choices.installCommand && { install: choices.installCommand, dependencyFiles: null }),
    ...(choices.buildCommand && { build: choices.buildCommand }),
    serve,
  };
  return {
    framework: { id: framework.id, name: framework.name },
    sourceFolder,
    plan: { kind: "recipe", recipe },
  };
}
