import { quoteForShell } from "../commands";
import type { Project } from "../project";
import { developmentServerIn } from "./development-servers";
import { isBunProject } from "./package-managers";
import { programsIn } from "./scripts";

const entryFiles = [
  "server.js",
  "index.js",
  "app.js",
  "server.mjs",
  "index.mjs",
  "src/server.js",
  "src/index.js",
];

const typeScriptEntries = [
  "server.ts",
  "index.ts",
  "app.ts",
  "src/server.ts",
  "src/index.ts",
  "src/index.tsx",
  "src/main.ts",
];

/** The only development servers that recipe version 1 knows. */
const listedDevelopmentServers =
  /^(vite|react-scripts|parcel|webpack|webpack-dev-server|ng|vue-cli-service|(next|nuxt|nuxi|astro|remix|react-router|svelte-kit|wrangler) (dev|preview|vite:dev)|nest start)( |$)|^(next|nuxt)$/;

function isListedDevelopmentServer(project: Project, start: string): boolean {
  const script =
    project.script(/^(?:npm run|(?:yarn|pnpm|bun)(?: run)?) (\S+)$/.exec(start)?.[1] ?? "") ?? start;
  // Of chained commands, the last is the one that keeps running.
  const last = (script.split(/&&|;/).at(-1)?.trim() ?? "").replace(/^((cross-env|npx|\w+=\S*) +)+/, "");
  return listedDevelopmentServers.test(last);
}

/** The start script of AdonisJS is meant for the copy of the project that its build leaves in `build`. */
async function asBuilt(project: Project, command: string): Promise<string> {
  const file = /^node ([\w/]+\.js)$/.exec(command)?.[1];
  const isCopied = project.findings.isLatest && /\bace build\b/.test(project.script("build") ?? "");
  return file && isCopied && !file.startsWith("build/") && !(await project.has(file))
    ? `node build/${file}`
    : command;
}

/** The start script, unless it only runs a development or preview server. */
export async function productionStartScript(project: Project): Promise<string | undefined> {
  const start = project.script("start");
  if (!start || isListedDevelopmentServer(project, start)) return undefined;
  if (project.findings.isLatest && (await developmentServerIn(project, start))) return undefined;
  // Run the script directly, because `npm start` keeps npm in memory, and npm exits before the app has shut down.
  const before = project.script("prestart");
  const command = await asBuilt(project, await withoutWatcher(project, start));
  return before ? `(\n${before}\n) || exit\n${command}` : command;
}

/** Tells the user what becomes of a start script that runs a development server. */
export async function noteStartScript(project: Project): Promise<void> {
  const start = project.script("start");
  if (!start) return;
  const development = await developmentServerIn(project, start);
  const command = await productionStartScript(project);
  const { findings } = project;
  if (!command)
    return findings.ignore(
      `The start script is not used, because it runs a development server (${development ?? start}). If that is wrong, set it as the start command.`,
    );
  if (development)
    findings.corrects(
      `It runs on a development server (${development}), which is slow and may show drafts and errors to visitors.`,
    );
  findings.explain(
    "The start script runs directly, without the package manager and its variables, so that a stop reaches the app.",
  );
  if (!command.endsWith(start)) findings.explain(`It runs as "${command}", in place of "${start}".`);
  const watcher = programsIn(project, command, "lasting").find(([program = ""]) =>
    /^(nodemon|(ts-)?node-dev)$/.test(program),
  );
  if (watcher)
    findings.warn(
      `The start script runs ${watcher[0]}, which keeps a crashed app looking alive. Start the app without it.`,
    );
}

const nodemonCall =
  /^((?:\w+=\S* ){0,9})(?:npx |(?:\.\/)?node_modules\/\.bin\/)?nodemon(?: (?:-L|-q|--legacy-watch|(?:-[weid]|--watch|--ext|--ignore|--delay) \S+)){0,20}(?: (?:--exec|-x) ([\w-]+))?(?: ([\w.][\w./-]*))?$/;

/** A watcher would keep a crashed app looking alive. A call that is not wholly understood is left as it is. */
async function withoutWatcher(project: Project, command: string): Promise<string> {
  const plain = (text: string): string =>
    text
      .replace(/^nodemon (?=\S+\.[cm]?js$)/, "node ")
      .replace(/^tsx watch /, "tsx ")
      .replace(/^(node|bun(?: run)?) --(watch|hot) /, "$1 ");
  if (!project.findings.isLatest || command.length > 1000) return plain(command);
  const [call, variables = "", runner, file = project.manifest?.main ?? "."] =
    nodemonCall.exec(command) ?? [];
  if (!call || (await project.has("nodemon.json")))
    return plain(command).replace(/^(node|bun)( .{0,200}?)? --(watch|hot)(?= )/, "$1$2");
  return `${variables}${runner ?? (file.endsWith(".ts") ? "ts-node" : "node")} ${quoteForShell(file)}`;
}

function isOwnPath(file: string | undefined): file is string {
  return Boolean(file) && !/\.\.|^\/|\0/.test(file ?? "");
}

/** The file that Bun runs, for a project that is written for Bun and has no start script. */
export async function bunEntry(project: Project): Promise<string | undefined> {
  if (!project.manifest || !(await isBunProject(project))) return undefined;
  const named = [project.manifest.module, project.manifest.main].filter(isOwnPath);
  const [entry] = await project.present([...named, ...typeScriptEntries, ...entryFiles]);
  const pages = await project.present(["index.html", "src/index.html", "public/index.html"]);
  const serves =
    entry &&
    /\bserve\(|\.listen\(|\bfetch[:(]\s?(req|app)|export default app/.test(
      await project.readLarge(entry, 200_000),
    );
  // A site's own script may have any of those names too.
  return serves || (pages.length === 0 && !project.dependsOn("vite")) ? entry : undefined;
}

export async function nodeStartCommand(project: Project): Promise<string | undefined> {
  const script = await productionStartScript(project);
  if (script) return script;
  const { isLatest } = project.findings;
  const local = (file: string): string => quoteForShell(file.startsWith("./") ? file : `./${file}`);
  const forBun = isLatest && (await bunEntry(project));
  if (forBun) return `bun ${local(forBun)}`;
  if (isLatest && project.dependsOn("wrangler") && !project.dependsOn("@hono/node-server", "express"))
    return undefined;
  // `npm init` takes any script that it finds for the main one.
  const main =
    isLatest && /config\.|rc\./.test(project.manifest?.main ?? "") ? undefined : project.manifest?.main;
  const isBuilt = project.script("build") !== undefined;
  if (isOwnPath(main) && (isBuilt || (await project.has(main)))) return `node ${local(main)}`;
  const [entry] = await project.present(entryFiles);
  if (entry) return `node ${entry}`;
  // Templates for Bun and tsx often have only this script.
  const development = project.script("dev") ?? "";
  const unwatched = await withoutWatcher(project, development);
  return unwatched === development ? undefined : unwatched;
}
