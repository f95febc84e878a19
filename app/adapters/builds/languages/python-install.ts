import path from "node:path";
import { failure } from "~/base/errors";
import { inTurn, quoteForShell } from "../commands";
import type { Install, Steps } from "../plan";
import { valueAt, type Project } from "../project";
import { chooseVersion, readVersionFile, versionIn, type Releases } from "../versions";

const releases: Releases = { language: "Python", lines: ["3.13", "3.14", "3.12", "3.11", "3.10", "3.9"] };

export const pythonManifests = ["requirements.txt", "pyproject.toml", "Pipfile"];

const pipInstall = ".venv/bin/pip install";

/** Each of these tools is installed in its own virtual environment, and installs packages into the app's. */
const lockingTools = [
  {
    tool: "uv",
    files: ["uv.lock", "pyproject.toml"],
    run: "sync --frozen --no-dev --inexact --no-install-project",
  },
  {
    tool: "poetry",
    files: ["poetry.lock", "pyproject.toml"],
    run: "install --only main --no-root --no-interaction",
  },
  { tool: "pipenv", files: ["Pipfile.lock", "Pipfile"], run: "sync" },
  { tool: "pipenv", files: ["Pipfile"], run: "install" },
];

function withTool({ tool, files, run }: (typeof lockingTools)[number]): Install {
  const home = '"$HOME/tools"';
  return {
    command: `python3 -m venv ${home} && ${home}/bin/pip install ${tool} && ${home}/bin/${tool} ${run}`,
    files,
  };
}

const maxInclusions = 100;

/** requirements.txt and the files that it includes. */
async function requirementFiles(project: Project): Promise<string[]> {
  const files = new Set(await project.present(["requirements.txt"]));
  let inclusions = 0;
  for (const file of files) {
    const includes = (await project.readAll([file])).matchAll(
      /^(?:-[rc]|--requirement|--constraint)[ =]?([\w./-]+)/gm,
    );
    const named = Array.from(includes, ([, name = ""]) => path.join(path.dirname(file), name));
    // Symlinks can give one file any number of names, so the number of includes is limited.
    if ((inclusions += named.length) > maxInclusions)
      throw failure(
        `requirements.txt includes more than ${maxInclusions} files, which is the limit. Join some.`,
      );
    for (const included of await project.present(named)) files.add(included);
  }
  return [...files];
}

/** Whether any of the project's dependency files lists this package. */
export async function requires(project: Project, name: string): Promise<boolean> {
  const text = await project.readAll([...pythonManifests, ...(await requirementFiles(project))]);
  return new RegExp(`(^[ \\t]{0,40}|["'])${name}(?![\\w.-])`, "im").test(text.replace(/#.*/g, ""));
}

async function dependencyInstall(project: Project, pyproject: unknown): Promise<Install | undefined> {
  for (const locking of lockingTools) {
    if ((await project.present(locking.files)).length === locking.files.length) return withTool(locking);
  }
  const files = await requirementFiles(project);
  if (files.length > 0) {
    const namesLocalPackage = /^(-e |--editable|\.)|file:/m.test(await project.readAll(files));
    return { command: `${pipInstall} -r requirements.txt`, files: namesLocalPackage ? null : files };
  }
  const listed = valueAt(pyproject, "project", "dependencies");
  if (Array.isArray(listed)) {
    const names = listed.map((requirement) => quoteForShell(String(requirement))).join(" ");
    return names ? { command: `${pipInstall} ${names}`, files: [] } : undefined;
  }
  const isPackage = valueAt(pyproject, "build-system") !== undefined;
  return isPackage ? { command: `${pipInstall} .`, files: null } : undefined;
}

/** `server` is installed too, if the project does not list it. */
export async function pythonSteps(project: Project, server?: string): Promise<Steps> {
  const pyproject = await project.parse("pyproject.toml", "TOML");
  const request =
    (await readVersionFile(project, [".python-version", "runtime.txt"])) ??
    versionIn("pyproject.toml", valueAt(pyproject, "project", "requires-python")) ??
    versionIn("pyproject.toml", valueAt(pyproject, "tool", "poetry", "dependencies", "python")) ??
    versionIn("Pipfile", valueAt(await project.parse("Pipfile", "TOML"), "requires", "python_version"));
  const dependencies = await dependencyInstall(project, pyproject);
  const addServer = server && !(await requires(project, server)) && `${pipInstall} ${server}`;
  const command = inTurn("python3 -m venv .venv", dependencies?.command, addServer) ?? "";
  return {
    image: {
      base: { setting: "KEELSON_PYTHON_IMAGE", version: chooseVersion(releases, request) },
      cache: ".cache",
    },
    tools: ["python3"],
    install: { command, files: dependencies ? dependencies.files : [] },
    build: null,
    programFolders: [".venv/bin"],
    environment: { VIRTUAL_ENV: "{source}/.venv", PYTHONUNBUFFERED: "1", PIP_DISABLE_PIP_VERSION_CHECK: "1" },
  };
}
