import path from "node:path";
import { inTurn, quoteForShell } from "../../commands";
import type { OwnCommands } from "../../framework";
import type { SlimImage, Steps } from "../../plan";
import type { Project } from "../../project";
import { isOnOldDebian, ownCommandsName, warnOfDevelopmentServer } from "../interpreted";
import { listedPackages, showsPackage } from "./dependencies";
import { installerOf, installKept, otherTools, tools, workspaceRootOf } from "./installers";
import { debianPackages, libraries } from "./libraries";
import { pythonVersion } from "./version";

export interface PythonOptions {
  /** Packages that are installed too, if the project does not list them. */
  needs?: string[];
  /** Files that take the place of the project's own dependencies. */
  requirements?: string[];
  /** Runs at the end of the install. */
  lastly?: string;
  /** Names in the rules for libraries that are not those of packages. */
  implied?: string[];
}

/**
 * Gunicorn takes the visitor's scheme from the edge's headers, but has no setting to take the address. Python loads this
 * module at each start, so it applies however Gunicorn is started.
 */
const visitorAddressModule = [
  "import sys",
  'if "gunicorn" in " ".join(getattr(sys, "orig_argv", [])[1:3] or getattr(sys, "argv", [])[:1]):',
  "    from gunicorn.http import wsgi",
  "    def create(*args, original=wsgi.create, **options):",
  "        response, environ = original(*args, **options)",
  '        environ["REMOTE_ADDR"] = environ.get("HTTP_X_REAL_IP", environ.get("REMOTE_ADDR"))',
  "        return response, environ",
  "    wsgi.create = create",
];

function slimImage(version: string, hasGunicorn: boolean): SlimImage {
  const library = `$(python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')`;
  const lines = visitorAddressModule.map(quoteForShell).join(" ");
  return {
    image: { setting: "KEELSON_PYTHON_RUN_IMAGE", version },
    setup: hasGunicorn ? [`printf '%s\\n' ${lines} > "${library}/sitecustomize.py"`] : [],
    installed: ".venv",
    compiled: ".venv",
  };
}

function warnOfOwnServer(project: Project, own: OwnCommands): void {
  const development =
    /\b(runserver\w*|flask (\S+ ){0,4}run|fastapi dev|mkdocs serve|sphinx-autobuild)\b| --reload\b/;
  warnOfDevelopmentServer(project, own, development);
  // Unlike Gunicorn and Uvicorn, these have no variable for it.
  const options = { daphne: "--proxy-headers", "waitress-serve": "--trusted-proxy" };
  for (const [server, option] of Object.entries(options))
    if (own.start?.includes(server) && !own.start.includes(option))
      project.findings.warn(`Without ${option}, ${server} sees neither HTTPS nor the visitor's address.`);
}

/** Only the edge can reach the app, so its forwarded headers can be trusted. */
function serverEnvironment({ findings }: Project, servers: string[]): Record<string, string> {
  const isTrusted =
    servers.length > 0
      ? findings.corrects(
          "The server may ignore the edge's headers, and so see neither HTTPS nor the visitor's address.",
        )
      : findings.isLatest;
  return isTrusted ? { FORWARDED_ALLOW_IPS: "*", UVICORN_HOST: "{host}" } : {};
}

/** uv and its like must use the environment that the build has made, also when they start the app. */
const toolEnvironment = {
  UV_PYTHON: "{source}/.venv/bin/python",
  UV_LINK_MODE: "copy",
  UV_NO_SYNC: "1",
  PIPENV_VERBOSITY: "-1",
  PDM_CHECK_UPDATE: "false",
};

/** The build steps that all Python projects share. */
export async function pythonSteps(
  project: Project,
  own: OwnCommands,
  { needs = [], requirements, lastly, implied = [] }: PythonOptions = {},
): Promise<Steps> {
  const { findings } = project;
  const { isLatest } = findings;
  const pyproject = await project.parse("pyproject.toml", "TOML");
  const top = requirements ? project : await workspaceRootOf(project);
  const version = await pythonVersion(project, top, pyproject);
  const python = { project, top, pyproject, own, version };
  const installer = await installerOf(python, requirements);
  warnOfOwnServer(project, own);

  const ownServers = ["gunicorn", "uvicorn"].filter((server) => ownCommandsName(own, server));
  const added: string[] = [];
  for (const name of new Set([...needs, ...(isLatest ? ownServers : [])]))
    if (!(await showsPackage(project, name))) added.push(name);
  if (added.length > 0)
    findings.explain(`The install adds ${added.join(" and ")}, because the project does not list that.`);
  const hasBrowser = isLatest && (await listedPackages(project)).has("playwright");
  // A committed environment was made on another machine, and would be copied over the one that is installed.
  const isCommitted = isLatest && (await top.has(".venv/pyvenv.cfg"));
  if (isCommitted)
    findings.ignore("The .venv folder in the repository is replaced. Remove it for faster builds.");
  const command =
    inTurn(
      `python3 -m venv ${isCommitted ? "--clear " : ""}.venv`,
      installer.command,
      ...(await otherTools(python, installer)),
      added.length > 0 && installKept(python, added.map(quoteForShell).join(" ")),
      hasBrowser && ".venv/bin/playwright install chromium",
      lastly,
    ) ?? "";

  const isOwnInstall = isLatest && Boolean(own.install) && own.install !== command;
  const hasOwnSteps = isOwnInstall || Boolean(own.build);
  if (isLatest && hasOwnSteps)
    findings.explain(
      "The app runs in the full image, because your own commands may put files outside its folder.",
    );
  const hasGunicorn =
    [...needs, ...ownServers].includes("gunicorn") || (await showsPackage(project, "gunicorn"));
  const slim = slimImage(version, Boolean(hasGunicorn));
  const isSlim = !hasOwnSteps && !isOnOldDebian(version, libraries);
  const ownTools = tools.filter((tool) => isOwnInstall && own.install?.split(/[\s;&]+/).includes(tool));
  const usesTool = isLatest && command.includes("tools/bin/");
  return {
    image: {
      base: { setting: "KEELSON_PYTHON_IMAGE", version },
      cache: ".cache",
      packages: await debianPackages(project, top, version, implied),
      setup: [
        ...ownTools.map((tool) => `pip install --no-cache-dir ${tool}`),
        ...((isLatest && !isSlim && slim.setup) || []),
      ],
      ...(isSlim && { slim }),
    },
    tools: ["python3"],
    ...(top !== project && { appFolder: path.relative(top.folder, project.folder) }),
    install: { command, files: isCommitted ? null : installer.files, after: installer.after },
    build: null,
    programFolders: [".venv/bin"],
    environment: {
      VIRTUAL_ENV: "{source}/.venv",
      PYTHONUNBUFFERED: "1",
      PIP_DISABLE_PIP_VERSION_CHECK: "1",
      // The detected command for Uvicorn has always trusted the edge.
      ...serverEnvironment(project, [...ownServers, ...needs.filter((name) => name === "gunicorn")]),
      ...(usesTool && !isOwnInstall && toolEnvironment),
      ...(hasBrowser && { PLAYWRIGHT_BROWSERS_PATH: "{source}/.venv/browsers" }),
      // Without a virtual environment pip installs for the user, and its programs are then on PATH too.
      ...(isOwnInstall && { PYTHONUSERBASE: "{source}/.venv" }),
    },
  };
}
