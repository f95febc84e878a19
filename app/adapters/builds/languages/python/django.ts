import path from "node:path";
import { failure } from "~/base/errors";
import { quoteForShell } from "../../commands";
import { unknownStart, type Framework } from "../../framework";
import type { NeededVariable } from "../../needs";
import { withBuiltAssets } from "../../node/assets";
import type { Project } from "../../project";
import { gunicorn, moduleOf, packageFolders, uvicorn } from "./application";
import { manifestsIn, showsPackage } from "./dependencies";
import { pythonSteps } from "./steps";

const maxFolders = 100;
const maxVariables = 50;

/** manage.py is often one folder below the requirements, as "django-admin startproject" leaves it. */
async function findManage(project: Project): Promise<string | undefined> {
  const looksBelow =
    project.findings.isLatest &&
    !project.dependsOn("next", "nuxt") &&
    (await manifestsIn(project)).length > 0;
  const below = (looksBelow ? await project.list(".", "folders") : []).filter((folder) =>
    /^(?!(tests?|docs?|examples?|demo|sandbox)(_|$))\w[\w-]*$/.test(folder),
  );
  for (const folder of [".", ...below.slice(0, maxFolders)]) {
    const file = path.join(folder, "manage.py");
    if (/django/i.test((await project.read(file)) ?? "")) return file;
  }
  return undefined;
}

async function settingsModuleIn(site: Project, file: string | undefined): Promise<string | undefined> {
  const text = await site.readAll(file ? [file] : []);
  return /^[^#\n]{0,80}DJANGO_SETTINGS_MODULE["'][\],= \n]{1,40}["']([\w.]+)["']/m.exec(text)?.[1];
}

/** The text of the settings, with their other variants, and without whole lines of comments. */
async function readSettings(site: Project, home: string, module: string | undefined): Promise<string> {
  const files = [path.join(home, "settings.py"), ...(await site.list(path.join(home, "settings"), "files"))];
  const named = site.findings.isLatest ? module?.replaceAll(".", "/") : undefined;
  if (named)
    files.push(`${named}.py`, `${path.dirname(named)}/base.py`, ...(await site.list(named, "files")));
  return (await site.readAll([...new Set(files)])).replace(/^#.*/gm, "");
}

/** Whether the settings allow only hosts that they spell out, which are those of some other place. */
function hasFixedHosts(settings: string): boolean {
  const lists = settings.match(/ALLOWED_HOSTS ?= ?\[[\w\s.,:"'*[\]-]{0,2000}\]/g) ?? [];
  const isLiteral = (list: string): boolean => /^[^[]*\[[\s,]*\]/.test(list.replace(/"[^"]*"|'[^']*'/g, ""));
  return (
    lists.length > 0 &&
    !/ALLOWED_HOSTS.{0,200}(env|config|\+)/i.test(settings) &&
    lists.every(isLiteral) &&
    lists.some((list) => !list.includes("*"))
  );
}

/** The settings to override, if the app is to accept any host. The edge passes on only requests for its own addresses. */
function checkHosts({ findings }: Project, settings: string, canOpen: boolean): string[] {
  const remedy = 'Set it to ["*"]: Keelson passes on only requests for the app\'s own addresses.';
  const debugs = /^DEBUG ?= ?True/m.test(settings) && !/^\s{0,40}DEBUG ?= ?(?! |True)/m.test(settings);
  const mentions = settings.match(/ALLOWED_HOSTS|import \*|locals\(\)/g)?.length;
  const isFixed = hasFixedHosts(settings.replace(/#.*/g, ""));
  const opens = isFixed && canOpen && findings.isLatest;
  if (!opens && mentions === 1 && /^ALLOWED_HOSTS ?= ?\[\]/m.test(settings))
    throw failure(
      `ALLOWED_HOSTS is empty in the Django settings, so Django would refuse visitors. ${remedy}`,
    );
  if (debugs)
    findings.warn(
      opens
        ? "DEBUG is True in the Django settings. It is turned off, since an error would show visitors the code and the settings."
        : "DEBUG is True in the Django settings, so an error shows visitors the code and the settings.",
    );
  if (isFixed && !opens)
    findings.warn(`Django refuses any address that ALLOWED_HOSTS in its settings does not list. ${remedy}`);
  // The listed hosts may have been all that kept the pages for debugging from the public.
  return opens ? ['ALLOWED_HOSTS = ["*"]', "DEBUG = False"] : [];
}

const anyHostModule = "keelson_settings";

function writeAnyHostModule(module: string, overrides: string[]): string {
  const lines = [`from ${module} import *`, ...overrides].map(quoteForShell).join(" ");
  return `(cd .venv/lib/python3*/site-packages && printf '%s\\n' ${lines} > ${anyHostModule}.py)`;
}

/** This runs at start-up, because Django's settings usually read variables that the build does not get. */
async function collectStatic(
  project: Project,
  manage: string,
  settings: string,
): Promise<string | undefined> {
  const { findings } = project;
  if (
    /contrib\.staticfiles/.test(settings) &&
    !(await showsPackage(project, "whitenoise", "servestatic", "django-storages", "django-heroku"))
  )
    findings.warn(
      "Nothing serves this Django app's static files, such as the admin's styles. Add WhiteNoise.",
    );
  const command = `python ${manage} collectstatic --noinput`;
  if (/^STATIC_ROOT\b/m.test(settings)) return command;
  const isConditional = /^ {1,40}STATIC_ROOT\b|heroku\.settings\(/m.test(settings);
  return isConditional && findings.corrects("Django's static files are not collected.")
    ? `{ ${command} || echo "The static files were not collected."; }`
    : undefined;
}

/** The variables without which the settings fail to load, or refuse every visitor. */
function variablesIn(settings: string): NeededVariable[] {
  const reads =
    /^(\w{1,60}) ?= ?(?:os\.)?(environ\[|environ\.get\(|getenv\(|env(?:\.\w{1,9})?\(|config\()\s{0,20}["'](\w{1,100})["'](.)/gm;
  const variables = new Map<string, NeededVariable>();
  for (const [, setting, reader = "", name = "", next] of settings.matchAll(reads)) {
    const hasDefault = next === ",";
    const variable = { name, source: "Django's settings", isRequired: !hasDefault };
    if (setting === "SECRET_KEY") variables.set(name, { ...variable, generator: "hex" });
    else if (setting === "ALLOWED_HOSTS") variables.set(name, { ...variable, example: "*" });
    else if (!hasDefault && !reader.includes("get")) variables.set(name, variable);
  }
  return [...variables.values()].slice(0, maxVariables);
}

export const django: Framework = {
  id: "django",
  name: "Django",
  language: "Python",
  uses: ["JavaScript"],
  async matches(project) {
    const manage = await findManage(project);
    return manage && `there is ${project.nameOf(manage)}`;
  },
  async describe(project, own) {
    const { findings } = project;
    const manage = (await findManage(project)) ?? "manage.py";
    const folder = path.dirname(manage);
    const site = folder === "." ? project : await project.at(folder);
    const folders = await packageFolders(site);
    const [wsgi] = await site.present(folders.map((one) => path.join(one, "wsgi.py")));
    const [asgi] = findings.isLatest
      ? await site.present(folders.map((one) => path.join(one, "asgi.py")))
      : [];
    const inManage = await settingsModuleIn(site, "manage.py");
    const module = (await settingsModuleIn(site, wsgi ?? asgi)) ?? inManage;
    const settings = await readSettings(site, path.dirname(wsgi ?? asgi ?? "."), module);
    const canOpen = module !== undefined && (own.install?.includes(anyHostModule) ?? true);
    const overrides = checkHosts(project, settings, canOpen);
    const takesAnyHost = overrides.length > 0 && canOpen;
    if ((await manifestsIn(project)).length === 0)
      throw failure(
        'Nothing lists this Django app\'s packages. Run "pip freeze > requirements.txt" and commit that file.',
      );
    if (takesAnyHost)
      findings.explain(
        `Django accepts the app's addresses, though ALLOWED_HOSTS does not list them, and runs with DEBUG off. To use ${module} as it is, name that in the variable DJANGO_SETTINGS_MODULE.`,
      );
    if (/\.(dev|development|local)$/.test(module ?? ""))
      findings.warn(
        `Django uses ${module}. Name the settings for production in the variable DJANGO_SETTINGS_MODULE.`,
      );
    const differs =
      inManage &&
      module !== inManage &&
      findings.corrects(`manage.py uses ${inManage}, but the server uses ${module}.`);
    const settingsModule = takesAnyHost ? anyHostModule : differs && module;

    const hasChannels =
      (await showsPackage(project, "channels")) &&
      /^ASGI_APPLICATION/m.test(settings) &&
      (own.start !== null ||
        findings.corrects("The server is Gunicorn, so the WebSockets of Channels do not work."));
    const isAsgi = asgi !== undefined && (!wsgi || hasChannels);
    if (isAsgi)
      findings.explain(
        `The server is Uvicorn, because ${wsgi ? "the app uses Channels" : "there is no wsgi.py"}.`,
      );
    const entry = isAsgi ? asgi : wsgi;
    const isInSrc = findings.isLatest && /^src\/\w+\//.test(entry ?? "") && !module?.startsWith("src.");
    const root = path.join(folder, isInSrc ? "src" : ".");
    const server = isAsgi ? uvicorn : gunicorn;
    const option = root === "." ? "" : ` ${isAsgi ? "--app-dir" : "--pythonpath"} ${quoteForShell(root)}`;
    const steps = await pythonSteps(project, own, {
      needs: isAsgi ? ["uvicorn", "websockets"] : ["gunicorn"],
      lastly: takesAnyHost ? writeAnyHostModule(module, overrides) : undefined,
      implied: /contrib\.gis/.test(settings) ? ["GeoDjango"] : [],
    });
    return withBuiltAssets(project, own, {
      ...steps,
      environment: {
        ...steps.environment,
        ...(settingsModule && { DJANGO_SETTINGS_MODULE: settingsModule }),
      },
      variables: variablesIn(settings),
      beforeStart: await collectStatic(project, manage, settings),
      serve: entry
        ? { command: `${server}${option} ${moduleOf(isInSrc ? entry.slice(4) : entry)}:application` }
        : unknownStart("This Django app has no wsgi.py or asgi.py in a folder beside manage.py."),
    });
  },
};
