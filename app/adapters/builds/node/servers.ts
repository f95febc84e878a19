import { unknownStart, type Description, type Framework, type OwnCommands } from "../framework";
import type { Evidence, Project } from "../project";
import { otherLanguages, programsIn } from "./scripts";
import { hasSiteGenerator } from "./site-generators";
import { bunEntry, nodeStartCommand, productionStartScript } from "./start";
import { describeNode } from "./steps";

const language = "JavaScript";

const otherManifests = [
  "requirements.txt",
  "pyproject.toml",
  "Pipfile",
  "go.mod",
  "Cargo.toml",
  "Gemfile",
  "composer.json",
  "pom.xml",
];

async function showsServer(project: Project): Promise<Evidence> {
  if (!project.manifest) return false;
  // At the top of a Turborepo the start script would start all its apps on one port.
  if (project.findings.isLatest && /^turbo\b/.test(project.script("start") ?? "")) return false;
  const { isLatest } = project.findings;
  const start = project.script("start");
  if (start) {
    const isForeign = programsIn(project, start, "lasting").some(([program = ""]) =>
      otherLanguages.test(program),
    );
    return (
      !(isLatest && isForeign) && (await productionStartScript(project)) && "package.json has a start script"
    );
  }
  // Beside another language's project, a package.json that starts nothing is there for scripts and styles.
  if (
    isLatest &&
    !project.dependsOn("express", "fastify", "hono") &&
    (await project.present(otherManifests)).length > 0
  )
    return false;
  if (project.dependsOn("vite") || (project.findings.isLatest && hasSiteGenerator(project))) return false;
  // `npm init` writes `main` into every project, and a site's own script is often called app.js.
  if (await project.has("index.html")) return project.showsFile("server.js");
  const { main = "" } = project.manifest;
  const hasEntry = main !== "index.js" || (await project.present([main, "server.js"])).length > 0;
  const command = hasEntry && (await nodeStartCommand(project));
  return command && `there is a package.json, and a file to start (${command})`;
}

async function describeServer(
  project: Project,
  own: OwnCommands,
  { usualPort, environment }: { usualPort?: number; environment?: Record<string, string> } = {},
): Promise<Description> {
  const command = await nodeStartCommand(project);
  if (command && !own.start && !project.script("start") && project.manifest?.types)
    project.findings.warn(
      "This looks like a library, since it has types and no start script. It may end at once.",
    );
  const cause = project.dependsOn("wrangler")
    ? "This app is set up for Cloudflare Workers, and nothing says how it starts on Node.js."
    : project.script("start")
      ? `The start script (${project.script("start")?.slice(0, 100)}) runs a development server, and nothing says how the app starts in production.`
      : "Nothing says how this app starts.";
  const serve = command
    ? { command, usualPort }
    : unknownStart(cause, "Add a start script that runs its server");
  return describeNode(project, own, serve, { environment });
}

/** The guides and templates of these libraries listen on port 3000 without reading PORT. */
function serverLibrary(id: string, name: string, environment?: Record<string, string>): Framework {
  return {
    id,
    name,
    language,
    async matches(project) {
      if (!project.dependsOn(id)) return false;
      const mayBeSite = project.script("build") !== undefined || (await project.has("index.html"));
      return (!mayBeSite || (await showsServer(project))) && project.showsDependency(id);
    },
    describe: (project, own) => describeServer(project, own, { usualPort: 3000, environment }),
  };
}

export const express = serverLibrary("express", "Express");
export const fastify = serverLibrary("fastify", "Fastify", { FASTIFY_ADDRESS: "{host}" });
export const hono = serverLibrary("hono", "Hono");

export const nestjs: Framework = {
  id: "nestjs",
  name: "NestJS",
  language,
  matches: (project) => project.showsDependency("@nestjs/core"),
  async describe(project, own) {
    const command =
      project.script("start:prod") ?? (await productionStartScript(project)) ?? "node dist/main";
    return describeNode(project, own, { command, usualPort: 3000 }, { build: "nest build" });
  },
};

export const bun: Framework = {
  id: "bun",
  name: "Bun",
  language,
  since: 2,
  refines: ["node"],
  async matches(project) {
    const start = await productionStartScript(project);
    if (start)
      return (
        programsIn(project, start, "lasting").some(([program]) => program === "bun") &&
        "the start script runs it"
      );
    const entry = !hasSiteGenerator(project) && (await bunEntry(project));
    return entry && `the project is written for it, and has ${entry}`;
  },
  // Bun's own server reads PORT, but the templates of libraries such as Elysia do not.
  describe: (project, own) => describeServer(project, own, { usualPort: 3000 }),
};

export const node: Framework = {
  id: "node",
  name: "Node.js",
  language,
  matches: showsServer,
  describe: (project, own) => describeServer(project, own),
};

/** For a project with a Procfile but no known framework. Node's image has a shell and Debian's basic tools. */
export const procfile: Framework = {
  id: "procfile",
  name: "Procfile",
  language: "Other",
  matches: async (project) =>
    (await project.procfile()).web !== undefined && "it has a web line, and no framework fits",
  describe: (project, own) => describeNode(project, own, unknownStart("Nothing says how this app starts.")),
};
