import { quoteForShell } from "../../commands";
import { unknownStart, type Description, type Framework, type OwnCommands } from "../../framework";
import { withBuiltAssets } from "../../node/assets";
import { isSite } from "../../node/sites";
import type { Server } from "../../plan";
import { valueAt, type Evidence, type Project } from "../../project";
import { findApplication, gunicorn, likelyFiles, moduleOf, packageFolders, uvicorn } from "./application";
import { manifestsIn, showsPackage } from "./dependencies";
import { scriptsOf } from "./installers";
import { pythonSteps } from "./steps";

const language = "Python";
const uses = ["JavaScript"];

function usualScripts({ findings }: Project): string[] {
  return ["main.py", "app.py", "server.py", ...(findings.isLatest ? ["bot.py"] : [])];
}

/** What starts a project that uses no known server. */
async function findProgram(project: Project): Promise<Server | undefined> {
  const found = (command: string, reason: string): Server => {
    project.findings.explain(`It starts with "${command}", because ${reason}.`);
    return { command };
  };
  const [script] = await project.present(usualScripts(project));
  if (script) return found(`python ${script}`, `there is ${project.nameOf(script)}`);
  if (!project.findings.isLatest) return undefined;
  const pyproject = await project.parse("pyproject.toml", "TOML");
  const programs = scriptsOf(pyproject);
  const preferred = ["start", "serve", "server", valueAt(pyproject, "project", "name")];
  const program =
    programs.length === 1 ? programs[0] : preferred.find((one) => programs.includes(String(one)));
  if (program) return found(quoteForShell(String(program)), "that is a script in pyproject.toml");
  const folders = (await packageFolders(project)).slice(1);
  const [main, otherMain] = await project.present(folders.map((folder) => `${folder}/__main__.py`));
  if (main && !otherMain) {
    const module = moduleOf(main.replace(/^src\/(?=.*\/)/, "")).replace(".__main__", "");
    return found(
      `${/^src\/.*\//.test(main) ? "PYTHONPATH=src " : ""}python -m ${module}`,
      `there is ${main}`,
    );
  }
  const [inner] = await project.present(["run.py", "start.py", "src/main.py", "src/bot.py"]);
  if (inner) return found(`python ${inner}`, `there is ${project.nameOf(inner)}`);
  const [only, other] = (await project.list(".", "files")).filter((file) =>
    /^(?!(setup|conftest|noxfile|tasks|config|settings|__init__)\.|test_)\w[\w-]*\.py$/.test(file),
  );
  return only && !other ? found(`python ${only}`, "that is the only script") : undefined;
}

interface WebFramework {
  id: string;
  name: string;
  packages: string[];
  /** A pattern for the names of the classes and functions that make an app. */
  makers: string;
  example: string;
}

async function describeAsgi(
  project: Project,
  own: OwnCommands,
  { makers, example }: Pick<WebFramework, "makers" | "example">,
): Promise<Description> {
  const app = await findApplication(project, makers);
  const flags = `${app?.root ? ` --app-dir ${app.root}` : ""}${app?.isFactory ? " --factory" : ""}`;
  const program = !app && !own.start && project.findings.isLatest ? await findProgram(project) : undefined;
  return withBuiltAssets(project, own, {
    ...(await pythonSteps(project, own, { needs: ["uvicorn"] })),
    serve: app
      ? { command: `${uvicorn}${flags} ${app.target}` }
      : (program ?? unknownStart(`Keelson found no "${example}".`, "Put it in main.py")),
  });
}

function asgiFramework({ id, name, packages, ...app }: WebFramework): Framework {
  return {
    id,
    name,
    language,
    uses,
    matches: (project) => showsPackage(project, ...packages),
    describe: (project, own) => describeAsgi(project, own, app),
  };
}

/** The first of the likely files that has this text. */
async function fileWith(
  project: Project,
  pattern: RegExp,
  first: string[] = [],
): Promise<string | undefined> {
  for (const file of [...first, ...(await likelyFiles(project))])
    if (pattern.test(await project.beginningOf(file))) return file;
  return undefined;
}

/** Frozen requirements list one framework because another is built on it, so the source has to import it too. */
async function showsUse(project: Project, packages: string[], imported: RegExp): Promise<Evidence> {
  const listed = await showsPackage(project, ...packages);
  const file = listed && (await fileWith(project, imported));
  return file && `${listed}, and ${project.nameOf(file)} uses it`;
}

export const fastapi: Framework = {
  ...asgiFramework({
    id: "fastapi",
    name: "FastAPI",
    packages: ["fastapi"],
    makers: "FastAPI",
    example: "app = FastAPI()",
  }),
  async matches(project) {
    const listed = await showsPackage(project, "fastapi");
    if (!listed || !project.findings.isLatest) return listed;
    // Frozen requirements may list it beside the framework that the app is written in.
    const isFlask =
      (await fileWith(project, /^\w+ ?= ?Flask\(/m)) && !(await fileWith(project, /\bFastAPI\(/));
    return !isFlask && listed;
  },
};

const otherAsgi: WebFramework = {
  id: "asgi",
  name: "ASGI app",
  packages: ["python-fasthtml", "litestar", "quart", "blacksheep", "starlette"],
  makers: "FastHTML|FastHTMLWithLiveReload|fast_app|Litestar|Quart|Application|Starlette",
  example: "app = Starlette()",
};

export const asgi: Framework = {
  ...asgiFramework(otherAsgi),
  since: 2,
  matches: (project) =>
    showsUse(project, otherAsgi.packages, /^(from|import) (fasthtml|litestar|quart|blacksheep|starlette)\b/m),
};

async function describeWsgi(
  project: Project,
  own: OwnCommands,
  { makers, example, needs = [] }: { makers: string; example: string; needs?: string[] },
): Promise<Description> {
  const app = await findApplication(project, makers);
  const flags = app?.root ? ` --pythonpath ${app.root}` : "";
  const [other] = app && !own.start ? await project.present(["main.py", "bot.py"]) : [];
  if (other && !app?.target.startsWith(`${moduleOf(other)}:`))
    project.findings.ignore(
      `${other} is not started. If that is the app, set "python ${other}" as the start command.`,
    );
  const script = /\bpython[\d.]{0,5} ([\w/]{1,200}\.py)/.exec(own.start ?? "")?.[1];
  if (
    script &&
    /^[ \t]{0,40}(app|application|socketio)\.run(_server)?\(/m.test(await project.readLarge(script))
  )
    project.findings.warn(
      `${script} starts a development server (app.run), which is slow and may show errors to visitors. Without a start command or Procfile, Gunicorn runs the app.`,
    );
  return withBuiltAssets(project, own, {
    ...(await pythonSteps(project, own, { needs: [...needs, "gunicorn"] })),
    serve: app
      ? { command: `${gunicorn}${flags} ${app.isFactory ? `"${app.target}()"` : app.target}` }
      : unknownStart(`Keelson found no "${example}".`, "Put it in app.py"),
  });
}

export const flask: Framework = {
  id: "flask",
  name: "Flask",
  language,
  uses,
  async matches(project) {
    const listed = await showsPackage(project, "flask");
    if (listed || !project.findings.isLatest) return listed;
    // An extension may be all that is listed. Run as a script, the app would start its development server.
    for (const script of usualScripts(project))
      if (/^\w+ ?= ?Flask\(/m.test(await project.beginningOf(script)))
        return `${project.nameOf(script)} makes a Flask app`;
    return undefined;
  },
  describe: (project, own) =>
    describeWsgi(project, own, {
      makers: "Flask",
      example: "app = Flask(__name__)",
      needs: project.findings.isLatest ? ["flask"] : [],
    }),
};

export const wsgi: Framework = {
  id: "wsgi",
  name: "WSGI app",
  language,
  since: 2,
  uses,
  matches: (project) =>
    showsUse(project, ["dash", "bottle", "falcon"], /^(from|import) (dash|bottle|falcon)\b/m),
  describe: (project, own) =>
    describeWsgi(project, own, { makers: "Dash|Bottle|default_app|App|API", example: "app = Bottle()" }),
};

const streamlitImport = /^(from|import) streamlit\b/m;

async function streamlitScript(project: Project): Promise<string | undefined> {
  const atTop = (await project.list(".", "files")).filter((file) => /^[^-].*\.py$/.test(file));
  const usual = ["streamlit_app.py", "Home.py", "app.py", "main.py", "src/streamlit_app.py"];
  return fileWith(project, streamlitImport, [...usual, ...atTop]);
}

/** A project with both is an API with a dashboard beside it, unless its Procfile says otherwise. */
async function isApiToo(project: Project, program: string): Promise<boolean> {
  if ((await project.procfile()).web?.includes(program)) return false;
  return (await fileWith(project, /^\w+ ?= ?(FastAPI|Flask)\(/m)) !== undefined;
}

export const streamlit: Framework = {
  id: "streamlit",
  name: "Streamlit",
  language,
  since: 2,
  async matches(project) {
    const listed = await showsPackage(project, "streamlit");
    const isApp = await (listed ? streamlitScript(project) : project.showsFile("streamlit_app.py"));
    return isApp && !(await isApiToo(project, "streamlit")) && (listed || isApp);
  },
  async describe(project, own) {
    const script = await streamlitScript(project);
    if (script)
      project.findings.explain(`The app is ${project.nameOf(script)}, because it imports streamlit.`);
    const steps = await pythonSteps(project, own, { needs: ["streamlit"] });
    return {
      ...steps,
      environment: {
        ...steps.environment,
        STREAMLIT_SERVER_ADDRESS: "{host}",
        STREAMLIT_SERVER_HEADLESS: "true",
        STREAMLIT_SERVER_FILE_WATCHER_TYPE: "none",
        STREAMLIT_CLIENT_SHOW_ERROR_DETAILS: "false",
        STREAMLIT_BROWSER_GATHER_USAGE_STATS: "false",
      },
      beforeStart: 'export STREAMLIT_SERVER_PORT="$PORT"',
      serve: script
        ? { command: `streamlit run ${quoteForShell(script)}` }
        : unknownStart("Keelson found no script that imports streamlit.", "Name it streamlit_app.py"),
    };
  },
};

const gradioImport = /^(from|import) gradio\b/m;

export const gradio: Framework = {
  id: "gradio",
  name: "Gradio",
  language,
  since: 2,
  async matches(project) {
    const evidence = await showsUse(project, ["gradio"], gradioImport);
    return evidence && !(await isApiToo(project, "gradio")) && evidence;
  },
  async describe(project, own) {
    const script = await fileWith(project, gradioImport);
    const steps = await pythonSteps(project, own, { needs: ["gradio"] });
    return {
      ...steps,
      environment: { ...steps.environment, GRADIO_SERVER_NAME: "{host}", GRADIO_ANALYTICS_ENABLED: "False" },
      beforeStart: 'export GRADIO_SERVER_PORT="$PORT"',
      serve: script
        ? { command: `python ${script}` }
        : unknownStart("Keelson found no script that imports gradio.", "Name it app.py"),
    };
  },
};

export const python: Framework = {
  id: "python",
  name: "Python",
  language,
  async matches(project) {
    const listed = await project.showsFile(...(await manifestsIn(project)));
    const { web } = await project.procfile();
    if (web) return listed ?? (/^python/.test(web) && "the Procfile runs python");
    const script = await project.showsFile(...usualScripts(project));
    // A static site may happen to contain a Python script or a dependency list, so it needs both to count as Python.
    return (await isSite(project)) ? script && listed : (listed ?? script);
  },
  describe: async (project, own) => ({
    ...(await pythonSteps(project, own)),
    serve:
      (await findProgram(project)) ??
      unknownStart("Nothing says how this Python app starts.", "Name its script main.py"),
  }),
};
