import { nodeStartCommand, nodeSteps } from "./node";
import type { Recipe } from "./plan";
import type { Project } from "./project";

export interface Framework {
  id: string;
  name: string;
  matches(project: Project): boolean | Promise<boolean>;
  /** `serve` is missing when nothing says how the app starts. */
  recipe(project: Project): Promise<Omit<Recipe, "serve"> & Partial<Recipe>>;
}

const builtSiteFolders = ["dist", "build", "out", "_site", "public"];
const plainSiteFolders = [".", "public", "docs"];

async function nodeServer(project: Project, fallback?: string): ReturnType<Framework["recipe"]> {
  const command = project.script("start") || !fallback ? await nodeStartCommand(project) : fallback;
  return { ...(await nodeSteps(project)), serve: command ? { command } : undefined };
}

/** Whether the start script, if there is one, only runs a development or preview server. */
function startsNoServer(project: Project): boolean {
  const start = project.script("start") ?? "";
  const script =
    project.script(/^(?:npm run|yarn(?: run)?|pnpm(?: run)?) (\S+)$/.exec(start)?.[1] ?? "") ?? start;
  // Of chained commands, the last is the one that keeps running.
  const last = script.split(/&&|;/).at(-1)?.trim() ?? "";
  return /^$|^(vite|react-scripts|parcel|webpack|webpack-dev-server|ng|vue-cli-service)( |$)/.test(last);
}

const nextjs: Framework = {
  id: "nextjs",
  name: "Next.js",
  matches: (project) => project.dependsOn("next"),
  async recipe(project) {
    const recipe = await nodeServer(project, "next start");
    return { ...recipe, environment: { ...recipe.environment, NEXT_TELEMETRY_DISABLED: "1" } };
  },
};

const vite: Framework = {
  id: "vite",
  name: "Vite",
  matches: (project) => project.dependsOn("vite") && startsNoServer(project),
  async recipe(project) {
    const steps = await nodeSteps(project);
    return {
      ...steps,
      build: steps.build ?? "vite build",
      serve: { folders: builtSiteFolders, singlePage: true },
    };
  },
};

const node: Framework = {
  id: "node",
  name: "Node.js",
  async matches(project) {
    if (!project.manifest) return false;
    if (project.script("start")) return !startsNoServer(project);
    // `npm init` writes `main` into every project, and a site's own script is often called app.js.
    if (await project.has("index.html")) return project.has("server.js");
    const { main = "" } = project.manifest;
    const hasEntry = main !== "index.js" || (await project.present([main, "server.js"])).length > 0;
    return hasEntry && (await nodeStartCommand(project)) !== undefined;
  },
  recipe: nodeServer,
};

const staticSite: Framework = {
  id: "static",
  name: "Static site",
  async matches(project) {
    const pages = await project.present(plainSiteFolders.map((folder) => `${folder}/index.html`));
    return pages.length > 0 || project.script("build") !== undefined;
  },
  async recipe(project) {
    if (project.script("build")) {
      const serve = {
        folders: [...builtSiteFolders, "."],
        singlePage: project.script("start") !== undefined,
      };
      return { ...(await nodeSteps(project)), serve };
    }
    const serve = { folders: plainSiteFolders, singlePage: false };
    return { dependencyFiles: null, install: null, build: null, environment: {}, serve };
  },
};

/** Tried in order, so the more particular comes first. */
export const frameworks: Framework[] = [nextjs, vite, node, staticSite];
