import type { Description, Framework } from "../framework";
import type { Project } from "../project";
import { productionStartScript } from "./start";
import { nodeSteps } from "./steps";
import { defaultNodeImage } from "./version";

const builtSiteFolders = ["dist", "build", "out", "_site", "public"];
const plainSiteFolders = [".", "public", "docs"];

async function plainSiteIndex(project: Project): Promise<string | undefined> {
  return (await project.present(plainSiteFolders.map((folder) => `${folder}/index.html`)))[0];
}

export async function isSite(project: Project): Promise<boolean> {
  return project.script("build") !== undefined || (await plainSiteIndex(project)) !== undefined;
}

/** A site with a single page that runs a script probably uses client-side routing. */
async function isSinglePageWithScript(project: Project): Promise<boolean> {
  const index = await plainSiteIndex(project);
  if (!index) return false;
  const folder = index.replace("/index.html", "");
  const pages = (await project.list(folder, "files")).filter((file) => file.endsWith(".html"));
  // A page that is too large to search can still be served.
  return pages.length === 1 && /<script/i.test((await project.read(index).catch(() => "")) ?? "");
}

async function describeSite(project: Project, singlePage?: boolean): Promise<Description> {
  if (project.script("build")) {
    const folders = [...builtSiteFolders, "."];
    const serve = { folders, singlePage: singlePage ?? project.script("start") !== undefined };
    return { ...(await nodeSteps(project)), serve };
  }
  const serve = {
    folders: plainSiteFolders,
    singlePage: singlePage ?? (await isSinglePageWithScript(project)),
  };
  return { image: { base: defaultNodeImage }, tools: [], install: null, build: null, environment: {}, serve };
}

export const vite: Framework = {
  id: "vite",
  name: "Vite",
  language: "JavaScript",
  matches: (project) => project.dependsOn("vite") && !productionStartScript(project),
  describe: async (project) => ({
    ...(await nodeSteps(project, { build: "vite build" })),
    serve: { folders: builtSiteFolders, singlePage: true },
  }),
};

export const staticSite: Framework = {
  id: "static",
  name: "Static site",
  language: "HTML",
  matches: isSite,
  describe: (project) => describeSite(project),
};

/** Never detected, only chosen by the user, for a site whose client-side routing does not show in its files. */
export const singlePageApp: Framework = {
  id: "spa",
  name: "Single-page app",
  language: "HTML",
  matches: () => false,
  describe: (project) => describeSite(project, true),
};
