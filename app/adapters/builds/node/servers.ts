import { unknownStart, type Description, type Framework } from "../framework";
import type { Project } from "../project";
import { nodeStartCommand, productionStartScript } from "./start";
import { nodeSteps } from "./steps";

async function isServer(project: Project): Promise<boolean> {
  if (!project.manifest) return false;
  if (project.script("start")) return productionStartScript(project) !== undefined;
  if (project.dependsOn("vite")) return false;
  // `npm init` writes `main` into every project, and a site's own script is often called app.js.
  if (await project.has("index.html")) return project.has("server.js");
  const { main = "" } = project.manifest;
  const hasEntry = main !== "index.js" || (await project.present([main, "server.js"])).length > 0;
  return hasEntry && (await nodeStartCommand(project)) !== undefined;
}

async function describeServer(
  project: Project,
  { usualPort, environment }: { usualPort?: number; environment?: Record<string, string> } = {},
): Promise<Description> {
  const command = await nodeStartCommand(project);
  const cause = project.dependsOn("wrangler")
    ? "This app is set up for Cloudflare Workers, and nothing says how it starts on Node.js."
    : "Nothing says how this app starts.";
  return {
    ...(await nodeSteps(project, { environment })),
    serve: command ? { command, usualPort } : unknownStart(cause, "Add a start script"),
  };
}

/** The guides and templates of these libraries listen on port 3000 without reading PORT. */
function serverLibrary(id: string, name: string, environment?: Record<string, string>): Framework {
  return {
    id,
    name,
    language: "JavaScript",
    async matches(project) {
      if (!project.dependsOn(id)) return false;
      const mayBeSite = project.script("build") !== undefined || (await project.has("index.html"));
      return !mayBeSite || isServer(project);
    },
    describe: (project) => describeServer(project, { usualPort: 3000, environment }),
  };
}

export const express = serverLibrary("express", "Express");
export const fastify = serverLibrary("fastify", "Fastify", { FASTIFY_ADDRESS: "{host}" });
export const hono = serverLibrary("hono", "Hono");

export const nestjs: Framework = {
  id: "nestjs",
  name: "NestJS",
  language: "JavaScript",
  matches: (project) => project.dependsOn("@nestjs/core"),
  describe: async (project) => ({
    ...(await nodeSteps(project, { build: "nest build" })),
    serve: {
      command: project.script("start:prod") ?? productionStartScript(project) ?? "node dist/main",
      usualPort: 3000,
    },
  }),
};

export const node: Framework = {
  id: "node",
  name: "Node.js",
  language: "JavaScript",
  matches: isServer,
  describe: (project) => describeServer(project),
};

/** For a project with a Procfile but no known framework. Node's image has a shell and Debian's basic tools. */
export const procfile: Framework = {
  id: "procfile",
  name: "Procfile",
  language: "Other",
  matches: async (project) => (await project.procfile()).web !== undefined,
  describe: async (project) => ({
    ...(await nodeSteps(project)),
    serve: unknownStart("Nothing says how this app starts."),
  }),
};
