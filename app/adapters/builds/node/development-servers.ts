// Tells a development server from a production one by what a command says, so that it works for tools of any name.
import path from "node:path";
import type { Project } from "../project";
import { delegationIn, otherLanguages, programsIn, runtimes } from "./scripts";
import { workspaceOf } from "./workspace";

const developmentWords = /^(\w+:)?(dev|develop|development|watch|preview|serve|server|offline)$/;
const developmentFlags =
  /^--(serve|watch|hot|hmr|open|dev|drafts?|buildDrafts|live-?reload|(mode|env)[= ]dev\w*)(=true)?$/;
const developmentNames = /dev-?server|live-?(server|reload)|lite-server|browser-?sync|(^|-)dev$/i;

/** The rules need a second script to compare with. These settle the well-known cases that have none. */
const neverForProduction = /^(vite|react-scripts|craco|docusaurus|expo|react-native|electron|eleventy)$/;
const alwaysForProduction = /^((next|nuxt|nuxi|strapi|keystone|medusa|evershop) start|(rw|redwood) serve)\b/;
const ofOtherLanguages = /\b(manage\.py runserver|flask run|jekyll serve|http\.server)\b/;

async function isDevelopmentFile(project: Project, words: string[]): Promise<boolean> {
  const file = words.find((word) => !/^(-|run$)/.test(word));
  if (!file || !project.script("build") || /^\/|\.\./.test(file)) return false;
  const text = await project.readLarge(file, 100_000).catch(() => "");
  // An app's own server may load these too, but only after it has looked at NODE_ENV.
  const isConditional = /NODE_ENV\s{0,9}[!=]==?/.test(text) && !/NODE_ENV = ["']development/.test(text);
  const loadsTool = /["'](webpack-dev-server|browser-sync)["']/.test(text) && !isConditional;
  return loadsTool || developmentNames.test(path.parse(file).name);
}

async function isDevelopmentServer(project: Project, words: string[]): Promise<boolean> {
  const [program = "", ...rest] = words;
  if (otherLanguages.test(program)) return ofOtherLanguages.test(words.join(" "));
  if (alwaysForProduction.test(words.join(" ")) || /^(sh|bash|npm|yarn|pnpm|turbo)$/.test(program))
    return false;
  if (runtimes.test(program)) return isDevelopmentFile(project, rest);
  if (neverForProduction.test(program)) return true;
  if (!project.manifest) return false;
  const hasFlag = rest.some((word, index) =>
    [word, `${word} ${rest[index + 1]}`].some((one) => developmentFlags.test(one)),
  );
  if (developmentNames.test(program) || hasFlag || developmentWords.test(rest[0] ?? "")) return true;
  const toolsOf = (name: string): string[][] =>
    programsIn(project, project.script(name) ?? "", "all").filter(([one]) => one === program);
  const development = [...toolsOf("dev"), ...toolsOf("develop")];
  // The tool has another command for development, as Strapi has "develop" beside "start".
  const hasOtherMode =
    rest[0] !== undefined && development.length > 0 && development.every((one) => one[1] !== rest[0]);
  // A tool that both builds the app and serves it, in its only mode, serves it for development.
  return toolsOf("build").length > 0 && !hasOtherMode;
}

async function packageAt(project: Project, place: string): Promise<Project | undefined> {
  if (
    /^\w[\w./-]*$/.test(place.replace(/^\.\//, "")) &&
    !place.includes("..") &&
    (await project.has(`${place}/package.json`))
  )
    return project.at(place);
  return (await workspaceOf(project)).members.find(({ manifest }) =>
    [manifest?.name, path.basename(manifest?.name ?? "")].includes(place),
  );
}

/** The part of a command that starts a development server, if there is one. */
export async function developmentServerIn(
  project: Project,
  command: string,
  depth = 0,
): Promise<string | undefined> {
  for (const words of programsIn(project, command, "lasting").slice(0, 10)) {
    const delegation = depth === 0 ? delegationIn(words) : undefined;
    const inner = delegation && (await packageAt(project, delegation.place));
    const found = inner
      ? await developmentServerIn(inner, inner.script(delegation.script) ?? "", depth + 1)
      : (await isDevelopmentServer(project, words)) && words.join(" ");
    if (found) return found;
  }
  return undefined;
}
