import { realpath, stat } from "node:fs/promises";
import path from "node:path";
import { failure } from "~/base/errors";
import { listFolder, resolveInside } from "~/base/system/files";
import { directivesIn, tidyDockerfile } from "./dockerfile-text";
import type { Description, Framework } from "./framework";
import { frameworks } from "./frameworks";
import { node } from "./node/servers";
import { workspaceOf } from "./node/workspace";
import type { BuildPlan, Recipe } from "./plan";
import { Project } from "./project";

export interface BuildChoices {
  rootDir: string | null;
  /** Relative to the repository root, or failing that to the app's root folder. */
  dockerfilePath: string | null;
  /** The text of a Dockerfile that the user keeps in the app's settings. It wins over everything else. */
  dockerfile?: string | null;
  framework: string | null;
  installCommand: string | null;
  buildCommand: string | null;
  startCommand: string | null;
}

export interface Detection {
  framework: { id: string; name: string };
  /** The app's root folder, or the workspace root if the app is a package in a workspace. */
  sourceFolder: string;
  plan: BuildPlan;
  /** The Procfile's release command, used if the app's settings have none. */
  releaseCommand: string | null;
}

export const dockerfileFramework = { id: "dockerfile", name: "Dockerfile" };

async function findRoot(checkout: string, rootDir: string | null): Promise<string> {
  const folder = await resolveInside(checkout, rootDir ?? ".");
  if (folder && (await stat(folder)).isDirectory()) return folder;
  const present = (await listFolder(checkout)).slice(0, 12).join(", ") || "nothing";
  throw failure(
    `The root folder "${rootDir}" is not in the repository, whose root contains: ${present}. Change it in the app's settings.`,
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

async function fromSavedDockerfile(checkout: string, root: string, given: string): Promise<Detection> {
  const text = tidyDockerfile(given);
  const [context = "."] = directivesIn(text, "context");
  const project = Project.withoutManifest(root, checkout);
  if (!project.upwards.includes(context)) {
    throw failure(
      `The Dockerfile's keelson-context is "${context}", which is not the root folder or one above it in the repository. ` +
        "Correct that line, or the root folder.",
    );
  }
  return {
    framework: dockerfileFramework,
    sourceFolder: path.resolve(root, context),
    plan: { kind: "dockerfile", text },
    releaseCommand: (await project.procfile()).release ?? null,
  };
}

async function chooseFramework(project: Project, choices: BuildChoices): Promise<Framework | undefined> {
  if (choices.framework) return frameworks.find(({ id }) => id === choices.framework);
  for (const framework of frameworks) if (await framework.matches(project)) return framework;
  return choices.startCommand ? node : undefined;
}

/** A workspace root often has a build script, but it is not an app: its packages are. */
async function refuseWorkspaceRoot(project: Project): Promise<void> {
  const { top, members } = await workspaceOf(project);
  if (top !== project || (await project.has("index.html"))) return;
  const apps = members.filter((member) => member.script("start") ?? member.script("dev"));
  if (apps.length === 0) return;
  const folders = apps.slice(0, 12).map((app) => app.nameOf("."));
  throw failure(
    `This folder is the top of a workspace, not an app. Set the root folder in the app's settings to one of: ${folders.join(", ")}.`,
  );
}

function serveOf(
  { serve, beforeStart }: Description,
  web: string | undefined,
  startCommand: string | null,
): Recipe["serve"] {
  const server = web ? { command: web } : "command" in serve ? serve : undefined;
  if (server) {
    // The user's start command is passed in at each start. The artifact keeps the detected command, which is used again
    // if that setting is cleared.
    const prepared = (command: string): string => (beforeStart ? `${beforeStart} && ${command}` : command);
    return {
      ...server,
      command: prepared(server.command),
      ...(server.commandWithoutImage && { commandWithoutImage: prepared(server.commandWithoutImage) }),
    };
  }
  if (startCommand) return { command: startCommand };
  if ("unknown" in serve) throw failure(serve.unknown);
  return serve;
}

function recipeOf(description: Description, web: string | undefined, choices: BuildChoices): Recipe {
  const { image, tools, appFolder, install, build, programFolders, environment } = description;
  const { installCommand, buildCommand, startCommand } = choices;
  return {
    image,
    tools,
    appFolder,
    programFolders,
    environment,
    // A user's own install command may read any file.
    install:
      installCommand && installCommand !== install?.command
        ? { command: installCommand, files: null, folders: install?.folders }
        : installCommand === ""
          ? null
          : install,
    // An empty string means "no build command", while null means "use the detected one".
    build: (buildCommand ?? build) || null,
    serve: serveOf(description, web, startCommand),
  };
}

/** Decides how a checkout is built: the app's settings first, then a Dockerfile, then what the files suggest. */
export async function detectBuild(
  checkoutFolder: string,
  choices: BuildChoices,
  { prefersDockerfile }: { prefersDockerfile: boolean },
): Promise<Detection> {
  const checkout = await realpath(checkoutFolder);
  const root = await findRoot(checkout, choices.rootDir);
  if (choices.dockerfile?.trim()) return fromSavedDockerfile(checkout, root, choices.dockerfile);

  const asksForDockerfile = choices.framework
    ? choices.framework === "dockerfile"
    : choices.dockerfilePath !== null;
  const file = await findDockerfile(checkout, root, choices.dockerfilePath);
  if (asksForDockerfile && !file) {
    const name = choices.dockerfilePath ?? "Dockerfile";
    throw failure(`The repository has no file "${name}". Correct the Dockerfile path in the app's settings.`);
  }
  const fromDockerfile: Detection | undefined = file
    ? {
        framework: dockerfileFramework,
        sourceFolder: root,
        plan: { kind: "dockerfile", file },
        releaseCommand: null,
      }
    : undefined;
  if (fromDockerfile && (asksForDockerfile || (prefersDockerfile && !choices.framework)))
    return fromDockerfile;

  const project = await Project.in(root, checkout);
  const framework = await chooseFramework(project, choices);
  if (!framework && fromDockerfile) return fromDockerfile;
  const isGuess = !choices.framework && !choices.startCommand && !choices.buildCommand;
  if (isGuess && (!framework || ["static", "vite"].includes(framework.id)))
    await refuseWorkspaceRoot(project);
  if (!framework) {
    throw failure(
      `Keelson found nothing to build in ${choices.rootDir ? `"${choices.rootDir}"` : "the repository's top folder"}: ` +
        "no Dockerfile, Procfile or index.html, no package.json with a start or build script, and no project in " +
        "Python, Go, Rust, Ruby, PHP or Java. Add one, or set the root folder in the app's settings.",
    );
  }
  const { web, release = null } = await project.procfile();
  const recipe = recipeOf(await framework.describe(project), web, choices);
  return {
    framework: { id: framework.id, name: framework.name },
    sourceFolder: path.resolve(root, path.relative(recipe.appFolder ?? ".", ".")),
    plan: { kind: "recipe", recipe },
    releaseCommand: release,
  };
}
