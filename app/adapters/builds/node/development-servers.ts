// Tells a development server from a production one by what a command says, so that it works for tools of any name.
import path from "node:path";
import type { Project } from "../project";

/** Programs that run a file of the project's own. Their flags for watching can be dropped, and the file is the server. */
const runtimes =
  /^(node|nodejs|bun|deno|tsx|ts-node|ts-node-dev|babel-node|nodemon|node-dev|supervisor|pm2-runtime)$/;
/** Words before the program that do not change what it is. */
const prefixes = /^(\w+=.*|cross-env|cross-env-shell|env|exec|npx|bunx|pnpx|-y|--yes|dotenv|--)$/;
const scriptRunners = /^(npm-run-all|run-p|run-s|concurrently)$/;

const developmentWords = /^(\w+:)?(dev|develop|development|watch|preview|serve|server)$/;
const developmentFlags =
  /^--(serve|watch|hot|hmr|open|dev|drafts?|buildDrafts|live-?reload|(mode|env)=dev\w*)(=true)?$/;
const developmentNames = /dev-?server|live-?(server|reload)|lite-server|browser-?sync|(^|-)dev$/i;

const maxCommands = 50;

function wordsOf(command: string): string[] {
  const words = command
    .replace(/--(mode|env) +/g, "--$1=")
    .split(/\s+/)
    .filter(Boolean);
  const start = words.findIndex((word) => !prefixes.test(word));
  const [program = "", ...rest] = start < 0 ? [] : words.slice(start);
  const isToolsFile = runtimes.test(program) && /node_modules\//.test(rest[0] ?? "");
  return isToolsFile
    ? wordsOf(rest.join(" "))
    : [path.basename(program).replace(/(?<=.)@.*|\.[cm]?js$/, ""), ...rest];
}

/** The scripts that a command runs through a package manager, or through a tool such as npm-run-all. */
function scriptsRunBy(project: Project, [program = "", ...rest]: string[]): string[] | undefined {
  const names = rest
    .filter((word) => !word.startsWith("-"))
    .map((word) => word.replace(/["'\\]|^["']?npm:/g, ""));
  const all = Object.keys(project.manifest?.scripts ?? {});
  const named = (name: string): string[] =>
    name.endsWith("*") ? all.filter((one) => one.startsWith(name.replace(/\*+$/, ""))) : [name];
  const wanted = scriptRunners.test(program)
    ? names.flatMap(named)
    : /^(npm|yarn|pnpm|bun)$/.test(program)
      ? names.filter((name) => !/^run(-script)?$/.test(name)).slice(0, 1)
      : [];
  const scripts = wanted.flatMap((name) => project.script(name) ?? []);
  const quoted = program === "concurrently" ? rest.join(" ").match(/(?<=^| )(["']).*?\1/g) : null;
  const commands = [...scripts, ...(quoted ?? []).map((one) => one.slice(1, -1))];
  return commands.length > 0 ? commands : undefined;
}

/** The words of each program that a command runs, with scripts followed. `lasting` leaves out those that end first. */
export function programsIn(project: Project, command: string, which: "all" | "lasting"): string[][] {
  const programs: string[][] = [];
  const queue = [command];
  for (const [index, text] of queue.entries()) {
    if (index >= maxCommands) break;
    const chain = text.includes("concurrently")
      ? [text.slice(text.indexOf("concurrently"))]
      : text.split(/&&|\|\||[;\n]/);
    const parts = (which === "all" ? chain : chain.slice(-1)).flatMap((part) => part.split(/ [&|] /));
    for (const words of parts.slice(0, maxCommands).map(wordsOf)) {
      const scripts = scriptsRunBy(project, words);
      if (scripts) queue.push(...scripts.slice(0, maxCommands));
      if (!scripts || which === "all") programs.push(words);
    }
  }
  return programs.filter(([program]) => program);
}

async function isDevelopmentFile(project: Project, words: string[]): Promise<boolean> {
  const file = words.find((word) => !/^(-|run$)/.test(word));
  if (!file || !project.script("build") || /^\/|\.\./.test(file)) return false;
  // An app's own server may load these too, but only after it has looked at NODE_ENV.
  const text = await project.readLarge(file, 100_000).catch(() => "");
  const loadsTool =
    /["'](webpack-dev-server|browser-sync)["']/.test(text) && !/NODE_ENV\s*[!=]==?/.test(text);
  return loadsTool || developmentNames.test(path.parse(file).name);
}

async function isDevelopmentServer(project: Project, [program = "", ...rest]: string[]): Promise<boolean> {
  if (runtimes.test(program)) return isDevelopmentFile(project, rest);
  const toolsOf = (name: string): string[][] =>
    programsIn(project, project.script(name) ?? "", "all").filter(([one]) => one === program);
  const development = [...toolsOf("dev"), ...toolsOf("develop")];
  // The tool has another command for development, as Strapi has "develop" beside "start".
  const hasOtherMode =
    rest[0] !== undefined && development.length > 0 && development.every((one) => one[1] !== rest[0]);
  const saysSo = rest.some((word) => developmentFlags.test(word)) || developmentWords.test(rest[0] ?? "");
  if (developmentNames.test(program) || saysSo)
    return project.manifest !== undefined && !isOtherLanguage(program);
  // A tool that both builds the app and serves it, in its only mode, serves it for development.
  return toolsOf("build").length > 0 && !hasOtherMode && !/^(cd|sh|bash|npm|yarn|pnpm|turbo)$/.test(program);
}

/** In these, words such as "server" are a file's name or the usual way to start. */
function isOtherLanguage(program: string): boolean {
  return /^(python[\d.]*|bundle|rails|ruby|php|java|go|mix|sh|bash|cd)$/.test(program);
}

/** These are production servers, also in a project that has no script for development to tell them from. */
const trusted = /^(next|nuxt|nuxi|strapi|keystone|medusa) start\b/;

/** The part of a command that starts a development server, if there is one. */
export async function developmentServerIn(project: Project, command: string): Promise<string | undefined> {
  for (const words of programsIn(project, command, "lasting")) {
    const text = words.join(" ");
    if (!trusted.test(text) && (await isDevelopmentServer(project, words))) return text;
  }
  return undefined;
}
