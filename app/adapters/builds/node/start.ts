import { quoteForShell } from "../commands";
import type { Project } from "../project";

const entryFiles = [
  "server.js",
  "index.js",
  "app.js",
  "server.mjs",
  "index.mjs",
  "src/server.js",
  "src/index.js",
];

const siteTools = /^(vite|react-scripts|parcel|webpack|webpack-dev-server|ng|vue-cli-service)( |$)/;
const developmentServers =
  /^((next|nuxt|nuxi|astro|remix|react-router|svelte-kit|wrangler) (dev|preview|vite:dev)|nest start)( |$)|^(next|nuxt)$/;

/** The start script, unless it only runs a development or preview server. */
export function productionStartScript(project: Project): string | undefined {
  const start = project.script("start");
  if (!start) return undefined;
  const script =
    project.script(/^(?:npm run|(?:yarn|pnpm|bun)(?: run)?) (\S+)$/.exec(start)?.[1] ?? "") ?? start;
  // Of chained commands, the last is the one that keeps running.
  const last = (script.split(/&&|;/).at(-1)?.trim() ?? "").replace(/^((cross-env|npx|\w+=\S*) +)+/, "");
  if (siteTools.test(last) || developmentServers.test(last)) return undefined;
  // Run the script directly, because `npm start` keeps npm in memory, and npm exits before the app has shut down.
  const before = project.script("prestart");
  return before ? `(\n${before}\n) || exit\n${withoutWatcher(start)}` : withoutWatcher(start);
}

/** A watcher would keep a crashed app looking alive. */
function withoutWatcher(command: string): string {
  return command
    .replace(/^nodemon (?=\S+\.[cm]?js$)/, "node ")
    .replace(/^tsx watch /, "tsx ")
    .replace(/^(node|bun(?: run)?) --(watch|hot) /, "$1 ");
}

export async function nodeStartCommand(project: Project): Promise<string | undefined> {
  const script = productionStartScript(project);
  if (script) return script;
  const main = project.manifest?.main;
  const isBuilt = project.script("build") !== undefined;
  if (main && !/\.\.|^\/|\0/.test(main) && (isBuilt || (await project.has(main)))) {
    return `node ${quoteForShell(main.startsWith("./") ? main : `./${main}`)}`;
  }
  const [entry] = await project.present(entryFiles);
  if (entry) return `node ${entry}`;
  // Templates for Bun and tsx often have only this script.
  const development = project.script("dev") ?? "";
  return withoutWatcher(development) === development ? undefined : withoutWatcher(development);
}
