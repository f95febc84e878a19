import path from "node:path";
import { failure } from "~/base/errors";
import { inTurn, quoteForShell } from "../commands";
import { unknownStart, type Framework } from "../framework";
import { isSite } from "../node/sites";
import type { Install, Steps } from "../plan";
import { valueAt, type Project } from "../project";
import { chooseVersion, readVersionFile, versionIn, type Releases } from "../versions";

const releases: Releases = { language: "Python", lines: ["3.13", "3.14", "3.12", "3.11", "3.10", "3.9"] };

const pythonManifests = ["requirements.txt", "pyproject.toml", "Pipfile"];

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
async function requires(project: Project, name: string): Promise<boolean> {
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
async function pythonSteps(project: Project, server?: string): Promise<Steps> {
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
      base: { setting: "KEELSON_PYTHON_IMAGE", version: chooseVersion(project, releases, [request]) },
      cache: ".cache",
    },
    tools: ["python3"],
    install: { command, files: dependencies ? dependencies.files : [] },
    build: null,
    programFolders: [".venv/bin"],
    environment: { VIRTUAL_ENV: "{source}/.venv", PYTHONUNBUFFERED: "1", PIP_DISABLE_PIP_VERSION_CHECK: "1" },
  };
}

const language = "Python";
const gunicorn = 'python -m gunicorn --bind "$HOST:$PORT"';
// Only the edge can reach the app, so its forwarded headers can be trusted.
const uvicorn = 'python -m uvicorn --host "$HOST" --port "$PORT" --forwarded-allow-ips "*"';

/** The folders that may be an import root or a package, starting with the project's own folder. */
async function packageFolders(project: Project): Promise<string[]> {
  const below = [...(await project.list(".", "folders")), ...(await project.list("src", "folders"))];
  return [".", ...below.filter((folder) => /^(src\/)?(?!tests?$|venv$)[A-Za-z_]\w*$/.test(folder))];
}

function moduleOf(file: string): string {
  return file.replace(/(\/__init__)?\.py$/, "").replaceAll("/", ".");
}

/** Finds `app = Flask(…)` or an app factory, in the files where tutorials usually put it. */
async function findApplication(
  project: Project,
  className: string,
): Promise<{ target: string; isFactory: boolean; inSrc: boolean } | undefined> {
  const names = ["main", "app", "wsgi", "asgi", "server", "application", "api", "__init__"];
  const made = new RegExp(`^(\\w+)(?:: ?[\\w.]+)? ?= ?(?:\\w+\\.)?(?:${className}|create_app)\\(`, "m");
  for (const folder of await packageFolders(project)) {
    const others =
      folder === "." ? (await project.list(".", "files")).filter((file) => /^\w+\.py$/.test(file)) : [];
    for (const file of new Set([...names.map((name) => path.join(folder, `${name}.py`)), ...others])) {
      const text = (await project.read(file)) ?? "";
      const variable = made.exec(text)?.[1];
      const name = variable ?? /^def (create_app|make_app)\(/m.exec(text)?.[1];
      if (!name) continue;
      const inSrc = /^src\/\w+\//.test(file);
      return { target: `${moduleOf(inSrc ? file.slice(4) : file)}:${name}`, isFactory: !variable, inSrc };
    }
  }
  return undefined;
}

export const django: Framework = {
  id: "django",
  name: "Django",
  language,
  matches: async (project) => /django/i.test((await project.read("manage.py")) ?? ""),
  async describe(project) {
    const folders = await packageFolders(project);
    const [wsgi] = await project.present(folders.map((folder) => path.join(folder, "wsgi.py")));
    const home = path.dirname(wsgi ?? ".");
    const files = [
      path.join(home, "settings.py"),
      ...(await project.list(path.join(home, "settings"), "files")),
    ];
    const settings = (await project.readAll(files)).replace(/^#.*/gm, "");
    const mentions = settings.match(/ALLOWED_HOSTS|import \*|locals\(\)/g)?.length;
    if (mentions === 1 && /^ALLOWED_HOSTS ?= ?\[\]/m.test(settings)) {
      throw failure(
        "ALLOWED_HOSTS is empty in the Django settings, so Django would refuse visitors. " +
          'Set it to ["*"]: Keelson passes on only requests for the app\'s own addresses.',
      );
    }
    if ((await project.present(pythonManifests)).length === 0)
      throw failure(
        'Nothing lists this Django app\'s packages. Run "pip freeze > requirements.txt" and commit that file.',
      );
    return {
      ...(await pythonSteps(project, "gunicorn")),
      // This runs at start-up, because Django's settings usually read variables that the build does not get.
      ...(/^STATIC_ROOT\b/m.test(settings) && { beforeStart: "python manage.py collectstatic --noinput" }),
      serve: wsgi
        ? { command: `${gunicorn} ${moduleOf(wsgi)}:application` }
        : unknownStart("This Django app has no wsgi.py in a folder beside manage.py."),
    };
  },
};

export const fastapi: Framework = {
  id: "fastapi",
  name: "FastAPI",
  language,
  matches: (project) => requires(project, "fastapi"),
  async describe(project) {
    const app = await findApplication(project, "FastAPI");
    const flags = `${app?.inSrc ? " --app-dir src" : ""}${app?.isFactory ? " --factory" : ""}`;
    return {
      ...(await pythonSteps(project, "uvicorn")),
      serve: app
        ? { command: `${uvicorn}${flags} ${app.target}` }
        : unknownStart('Keelson found no "app = FastAPI()".', "Put it in main.py"),
    };
  },
};

export const flask: Framework = {
  id: "flask",
  name: "Flask",
  language,
  matches: (project) => requires(project, "flask"),
  async describe(project) {
    const app = await findApplication(project, "Flask");
    const flags = app?.inSrc ? " --pythonpath src" : "";
    return {
      ...(await pythonSteps(project, "gunicorn")),
      serve: app
        ? { command: `${gunicorn}${flags} ${app.isFactory ? `"${app.target}()"` : app.target}` }
        : unknownStart('Keelson found no "app = Flask(__name__)".', "Put it in app.py"),
    };
  },
};

const scripts = ["main.py", "app.py", "server.py"];

export const python: Framework = {
  id: "python",
  name: "Python",
  language,
  async matches(project) {
    const isListed = (await project.present(pythonManifests)).length > 0;
    const { web } = await project.procfile();
    if (web) return isListed || /^python/.test(web);
    const hasScript = (await project.present(scripts)).length > 0;
    // A static site may happen to contain a Python script or a dependency list, so it needs both to count as Python.
    return (await isSite(project)) ? isListed && hasScript : isListed || hasScript;
  },
  async describe(project) {
    const [script] = await project.present(scripts);
    return {
      ...(await pythonSteps(project)),
      serve: script
        ? { command: `python ${script}` }
        : unknownStart("Nothing says how this Python app starts.", "Name its script main.py"),
    };
  },
};
