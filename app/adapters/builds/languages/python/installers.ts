// The commands with which pip, uv, Poetry, PDM and Pipenv fill the virtual environment.
import path from "node:path";
import { inTurn, quoteForShell } from "../../commands";
import type { OwnCommands } from "../../framework";
import type { Install } from "../../plan";
import { valueAt, type Project } from "../../project";
import { pinnedVersion } from "../../versions";
import { ownCommandsName } from "../interpreted";
import {
  declaredIn,
  lockedPackages,
  manifestsIn,
  parseRequirement,
  requirementFiles,
  type LockedPackage,
} from "./dependencies";
import { isAllowed } from "./version";

const pipInstall = ".venv/bin/pip install";
const wheels = "~/.cache/wheels";
export const tools = ["uv", "poetry", "pdm", "pipenv"];

export interface Installer extends Pick<Install, "files" | "after"> {
  command: string | null;
  /** The file that it installs from. */
  source?: string;
}

export interface PythonProject {
  project: Project;
  /** The root of its uv workspace, or else the project itself. */
  top: Project;
  pyproject: unknown;
  own: OwnCommands;
  version: string;
}

/**
 * Installs packages from an index by way of a folder of wheels, which is kept between builds. pip's own cache keeps
 * nothing from a mirror that sends no headers for caching.
 */
export function installKept({ project }: PythonProject, what: string, venv = ".venv"): string {
  const pip = `${venv}/bin/pip`;
  if (!project.findings.isLatest) return `${pip} install ${what}`;
  // Without that flag, pip before 23.1 cannot make a wheel of a package that has only a setup.py.
  return `${pip} wheel --use-pep517 -w ${wheels} ${what} && ${pip} install --no-index -f ${wheels} ${what}`;
}

export async function workspaceRootOf(project: Project): Promise<Project> {
  if (await project.has("uv.lock")) return project;
  for (const up of project.upwards.slice(1)) {
    const place = path.relative(path.join(project.folder, up), project.folder);
    const isMember = (await lockedPackages(project, `${up}/uv.lock`)).some((one) => one.path === place);
    if (
      isMember &&
      project.findings.corrects(`The uv workspace in ${project.nameOf(`${up}/uv.lock`)} is not used.`)
    )
      return project.at(up);
  }
  return project;
}

/** Installs a tool in a virtual environment of its own, so that its dependencies do not mix with the app's. */
async function toolOf(python: PythonProject, name: string): Promise<{ install: string; program: string }> {
  const { project, pyproject, own } = python;
  const { findings } = project;
  const pinned = await pinnedVersion(project, name);
  const exact = /^\d+(\.\d+){0,2}$/.exec(pinned?.range ?? "")?.[0];
  const required = valueAt(pyproject, "tool", name, name === "uv" ? "required-version" : "requires-poetry");
  const range = exact
    ? `==${exact}${exact.split(".").length < 3 ? ".*" : ""}`
    : typeof required === "string" && /^[\d.*<>=!~, ]{1,60}$/.test(required)
      ? required.replace(/^(?=\d)/, "==")
      : "";
  const asked = `${exact ? pinned?.source : "pyproject.toml"} asks for ${name}${range}`;
  const isFollowed = range && findings.corrects(`${asked}, but the build uses the latest.`);
  if (isFollowed) findings.explain(`That version of ${name}, because ${asked}.`);
  const isKept = ownCommandsName(own, name)
    ? findings.corrects(`A command runs ${name}, which is not on PATH.`)
    : findings.isLatest && pinned !== undefined;
  const home = isKept ? ".venv/tools" : '"$HOME/tools"';
  // PDM sets no upper bounds on its own dependencies, and their new releases break it.
  const packageName = name === "pdm" ? "pdm[locked]" : name;
  const install = inTurn(
    `python3 -m venv ${home}`,
    installKept(python, quoteForShell(isFollowed ? packageName + range : packageName), home),
    isKept && `ln -s ../tools/bin/${name} .venv/bin/`,
  );
  return { install: install ?? "", program: `${home}/bin/${name}` };
}

/** A tool that only the user's commands or version files name. */
export async function otherTools(python: PythonProject, { command }: Installer): Promise<string[]> {
  const commands: string[] = [];
  for (const name of python.project.findings.isLatest ? tools : []) {
    if (command?.includes(`/bin/${name} `)) continue;
    if (ownCommandsName(python.own, name) || (await pinnedVersion(python.project, name)))
      commands.push((await toolOf(python, name)).install);
  }
  return commands;
}

/** A build backend that asks git for the version would fail, since the build has no history. */
function withVersion({ pyproject }: PythonProject, command: string): string {
  return /scm|vcs/.test(
    JSON.stringify([valueAt(pyproject, "build-system"), valueAt(pyproject, "tool", "pdm")]),
  )
    ? `SETUPTOOLS_SCM_PRETEND_VERSION=0 PDM_BUILD_SCM_VERSION=0 ${command}`
    : command;
}

export function scriptsOf(pyproject: unknown): string[] {
  return Object.keys(
    valueAt(pyproject, "project", "scripts") ?? valueAt(pyproject, "tool", "poetry", "scripts") ?? {},
  );
}

/** Code beside pyproject.toml can be imported as it is. Scripts, and packages under src, exist only once installed. */
async function installOfItself(python: PythonProject, command?: string): Promise<string | undefined> {
  const { project, pyproject } = python;
  if (!project.findings.isLatest || valueAt(pyproject, "tool", "poetry", "package-mode") === false)
    return undefined;
  const isPackage = valueAt(pyproject, "build-system") !== undefined || (await project.has("setup.py"));
  const name = valueAt(pyproject, "project", "name") ?? valueAt(pyproject, "tool", "poetry", "name");
  const folder = `src/${String(name).toLowerCase().replace(/[-.]/g, "_")}`;
  const isInSrc = isPackage && (await project.list("src", "folders")).includes(folder);
  if (!isInSrc && scriptsOf(pyproject).length === 0) return undefined;
  project.findings.explain(
    `The project itself is installed too, because ${isInSrc ? `its package is in ${folder}` : "pyproject.toml has scripts"}.`,
  );
  return withVersion(python, command ?? `${pipInstall} --no-deps --editable .`);
}

function warnOfStaleLock({ project, pyproject }: PythonProject, locked: LockedPackage[]): void {
  const names = new Set(locked.map(({ name }) => name));
  const missing = declaredIn(pyproject)
    // uv leaves out a package whose condition can never hold.
    .flatMap((line) => (line.includes(";") ? [] : (parseRequirement(line)?.name ?? [])))
    .find((name) => !names.has(name));
  if (missing)
    project.findings.warn(
      `pyproject.toml lists ${missing}, but uv.lock does not, so it is not installed. Run "uv lock" and commit that file.`,
    );
}

async function withUv(python: PythonProject): Promise<Installer> {
  const { project, top, pyproject } = python;
  const { findings } = project;
  const { install, program } = await toolOf(python, "uv");
  const locked = await lockedPackages(top, "uv.lock");
  warnOfStaleLock(python, locked);
  const local = locked.filter((one) => one.path !== undefined && !one.isVirtual).slice(0, 100);
  const hasLocal = local.length > 0 && findings.corrects("The project's own packages are not installed.");
  const files = ["uv.lock", "pyproject.toml"];
  const sync = `${program} sync --frozen --no-dev --inexact`;
  if (!findings.isLatest) return { command: `${install} && ${sync} --no-install-project`, files };

  if (!isAllowed(python.version, pyproject)) {
    findings.warn(
      `requires-python in pyproject.toml does not allow Python ${python.version}, so uv would refuse it. pip installs the locked packages, which may not work. Make the two agree.`,
    );
    const list = ".venv/requirements.txt";
    const write = `${program} export --frozen --no-dev --no-hashes --quiet --output-file ${list}`;
    const command = `${install} && ${write} && ${pipInstall} --ignore-requires-python -r ${list}`;
    return { source: "uv.lock", command, files: null };
  }
  const member = locked.find((one) => one.path === path.relative(top.folder, project.folder))?.name;
  const isOnlyWorkspace = declaredIn(pyproject).length === 0 && local.some((one) => one.path !== ".");
  const scope = member ? ` --package ${quoteForShell(member)}` : isOnlyWorkspace ? " --all-packages" : "";
  const later = local.map(({ name }) => ` --no-install-package ${quoteForShell(name)}`).join("");
  return {
    source: "uv.lock",
    command: `${install} && ${sync}${scope} --compile-bytecode${later}`,
    files: await top.present([...files, "uv.toml"]),
    after: hasLocal ? withVersion(python, sync + scope) : await installOfItself(python),
  };
}

/** Each installs from the first of its files. `itself` installs the project, once its source is there. */
const otherLockingTools = [
  {
    tool: "poetry",
    files: ["poetry.lock", "pyproject.toml"],
    run: "install --only main --no-root --no-interaction",
    itself: "install --only-root --no-interaction",
  },
  { tool: "pdm", files: ["pdm.lock", "pyproject.toml"], run: "sync --prod --no-self" },
  { tool: "pipenv", files: ["Pipfile.lock", "Pipfile"], run: "sync" },
  { tool: "pipenv", files: ["Pipfile"], run: "install" },
];

async function withLockingTool(
  python: PythonProject,
  { tool, files, run, itself }: (typeof otherLockingTools)[number],
): Promise<Installer> {
  const { project } = python;
  const { install, program } = await toolOf(python, tool);
  const needsSource =
    /[{,] ?path ?= ?["']|file:/.test(await project.readAll(files.slice(-1))) &&
    project.findings.corrects("The dependencies in the repository's own folders are not installed.");
  return {
    source: files[0],
    command: `${install} && ${program} ${run}`,
    files: needsSource ? null : files,
    after: await installOfItself(python, itself && `${program} ${itself}`),
  };
}

/** Whether the lines only name packages of the usual index. Others cannot be installed from a folder of wheels. */
function isPlain(requirements: string): boolean {
  return !/[@:]|--(?!requirement|constraint)|^[ \t]{0,40}-[efi]/m.test(requirements.replace(/#.*/g, ""));
}

async function withRequirements(python: PythonProject, files: string[]): Promise<Installer> {
  const { project } = python;
  const text = await project.readAll(files);
  const namesLocalFile =
    /^(-e |--editable|\.)|file:/m.test(text) ||
    (project.findings.isLatest &&
      /^(-f|--find-links)[ =](?!http)|^[\w-]+\/|^[\w.+-]+\.(whl|gz)$/m.test(text));
  const what = `-r ${quoteForShell(files[0] ?? "")}`;
  return {
    source: files[0],
    command: isPlain(text) && !namesLocalFile ? installKept(python, what) : `${pipInstall} ${what}`,
    files: namesLocalFile ? null : files,
  };
}

/** For a project that has neither a lockfile nor a file of requirements. */
async function fromPyproject(python: PythonProject): Promise<Installer> {
  const { project, pyproject } = python;
  const { isLatest } = project.findings;
  const source = "pyproject.toml";
  if (
    isLatest &&
    (valueAt(pyproject, "tool", "uv", "sources") ?? valueAt(pyproject, "tool", "uv", "workspace"))
  ) {
    const { install, program } = await toolOf(python, "uv");
    return {
      source,
      command: `${install} && ${program} sync --no-dev --inexact --compile-bytecode`,
      files: null,
    };
  }
  const listed = valueAt(pyproject, "project", "dependencies");
  if (Array.isArray(listed)) {
    const names = listed.map((requirement) => quoteForShell(String(requirement))).join(" ");
    const after = await installOfItself(python);
    const command = isPlain(listed.join("\n")) ? installKept(python, names) : `${pipInstall} ${names}`;
    return { source, command: names ? command : null, files: [], after };
  }
  if (isLatest && valueAt(pyproject, "tool", "poetry", "dependencies"))
    return withLockingTool(python, { ...otherLockingTools[0]!, files: [source] });
  const hasSetup = isLatest && (await project.has("setup.py"));
  if (!hasSetup && valueAt(pyproject, "build-system") === undefined)
    return { command: null, files: [], after: await installOfItself(python) };
  const command = isLatest ? withVersion(python, `${pipInstall} --editable .`) : `${pipInstall} .`;
  return { source: hasSetup ? "setup.py" : source, command, files: null };
}

async function chooseInstaller(python: PythonProject): Promise<Installer> {
  const { project, top } = python;
  const hasAll = async (files: string[]): Promise<boolean> =>
    (await top.present(files)).length === files.length;
  if (await hasAll(["uv.lock", "pyproject.toml"])) return withUv(python);
  for (const locking of otherLockingTools) {
    if (!(await hasAll(locking.files))) continue;
    if (locking.tool !== "pdm" || project.findings.corrects("The versions in pdm.lock are not used."))
      return withLockingTool(python, locking);
  }
  const files = await requirementFiles(project);
  if (files.length === 0) return fromPyproject(python);
  return { ...(await withRequirements(python, files)), after: await installOfItself(python) };
}

/** `requirements` are files that take the place of the project's own dependencies. */
export async function installerOf(python: PythonProject, requirements?: string[]): Promise<Installer> {
  const { project } = python;
  const installer = await (requirements ? withRequirements(python, requirements) : chooseInstaller(python));
  const { source } = installer;
  if (source) project.findings.explain(`The packages are installed from ${source}.`);
  else if ((await manifestsIn(project)).length === 0)
    project.findings.explain("No packages are installed, because there is no requirements.txt or the like.");
  const others = [
    "uv.lock",
    "poetry.lock",
    "pdm.lock",
    "Pipfile.lock",
    "requirements.txt",
    "environment.yml",
  ];
  for (const file of source ? await project.present(others) : [])
    if (file !== source) project.findings.ignore(`${file} is not used, because ${source} comes first.`);
  return installer;
}
