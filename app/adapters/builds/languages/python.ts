import path from "node:path";
import { failure } from "~/base/errors";
import { unknownStart, type Framework } from "../framework";
import { isSite } from "../node/sites";
import type { Project } from "../project";
import { pythonManifests, pythonSteps, requires } from "./python-install";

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
