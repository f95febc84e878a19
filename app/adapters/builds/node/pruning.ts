// Whether an app can run without its development dependencies. In doubt they stay, since a large image still works.
import path from "node:path";
import type { Project } from "../project";
import { programsIn } from "./scripts";

/** People run these by hand beside the live app. */
const migrationTools = [
  "prisma",
  "drizzle-kit",
  "knex",
  "sequelize-cli",
  "typeorm",
  "node-pg-migrate",
  "@mikro-orm/cli",
];
const maintenanceScripts = /migrat|seed|^db\b/;

/** The words by which a command may use a package: `@nestjs/cli` is `nest`, and `@babel/node` is `babel-node`. */
function wordsFor(dependency: string): string[] {
  const [scope = "", name = scope] = dependency.replace(/^@/, "").split("/");
  const programs =
    { typescript: ["tsc"], "npm-run-all": ["run-p", "run-s"], pm2: ["pm2-runtime"] }[name] ?? [];
  const ofScope = name === "cli" ? [scope, scope.replace(/js$/, "")] : [`${scope}-${name}`];
  return [
    dependency,
    name,
    name.replace(/-cli$/, ""),
    ...ofScope,
    ...(Array.isArray(programs) ? programs : []),
  ];
}

/** These bundle what their server imports. */
const bundlers = ["next", "nuxt", "@sveltejs/kit"];
const notServed =
  /^(\.|node_modules$|(__)?(tests?|specs?|e2e|mocks|cypress|scripts?|docs?|examples?|public)(__)?$)|\.(test|spec|config|stories|d)\.|^(gulp|grunt)file/i;
const maxSources = 300;

/** The project's own code, from the top down, as far as the limit allows. */
async function sourcesOf(project: Project): Promise<string[]> {
  const [folders, sources]: [string[], string[]] = [["."], []];
  const isServed = (file: string): boolean => !notServed.test(path.basename(file));
  for (const [index, folder] of folders.entries()) {
    if (index >= maxSources || sources.length >= maxSources) break;
    sources.push(
      ...(await project.list(folder, "files"))
        .filter((file) => /\.[cm]?[jt]sx?$/.test(file) && isServed(file))
        .slice(0, maxSources),
    );
    folders.push(...(await project.list(folder, "folders")).filter(isServed).slice(0, maxSources));
  }
  return sources.slice(0, maxSources);
}

/** Why the development dependencies are needed by one of these commands, if they are. */
export async function needForDevDependencies(
  project: Project,
  top: Project,
  commands: string[],
): Promise<string | undefined> {
  const development = Object.keys({
    ...top.manifest?.devDependencies,
    ...project.manifest?.devDependencies,
  }).filter(
    (name) => !Object.hasOwn(project.manifest?.dependencies ?? {}, name) && !name.startsWith("@types/"),
  );
  const tool = migrationTools.find((name) => development.includes(name));
  if (tool) return `${tool} is among them`;
  const scripts = Object.keys(project.manifest?.scripts ?? {}).filter((name) =>
    maintenanceScripts.test(name),
  );
  const programs = [...commands, ...scripts.slice(0, 20).map((name) => project.script(name) ?? "")].flatMap(
    (command) => programsIn(project, command, "all"),
  );
  const words = [...commands.join(" ").split(/\s+/), ...programs.flat()].map((word) =>
    word.replace(/^--\w+=/, ""),
  );
  const used = new Set(words.flatMap((word) => [word, word.split("/")[0] ?? ""]));
  const sources = words
    .filter((word) => /^(?!\/|.*\.\.)[\w./-]+(\.[cm]?[jt]s|\/www)$/.test(word))
    .slice(0, 20);
  // `next start` loads its configuration, and compiles it if it is in TypeScript.
  const loaded = used.has("next")
    ? await project.present(["js", "mjs", "ts"].map((end) => `next.config.${end}`))
    : [];
  if (loaded.includes("next.config.ts")) used.add("typescript");
  for (const file of [
    ...sources,
    ...loaded,
    ...(project.dependsOn(...bundlers) ? [] : await sourcesOf(project)),
  ]) {
    const text = (await project.readLarge(file, 50_000).catch(() => "")).replace(/^import type .*/gm, "");
    // Any quoted name counts, since a logger's transport or a view engine is named without an import.
    for (const [, name = ""] of text.matchAll(/["'`]((?:@[\w.-]{1,99}\/)?\w[\w.-]{0,99})["'`/]/g))
      used.add(name);
  }
  const needed = development.find((name) => wordsFor(name).some((word) => used.has(word) && word !== "node"));
  return needed && `the app may use ${needed} while it runs`;
}
