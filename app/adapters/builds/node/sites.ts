import type { Description, Framework, OwnCommands } from "../framework";
import type { StaticSite } from "../plan";
import { valueAt, type Evidence, type Project } from "../project";
import { configuration, configuredFolders } from "./configuration";
import { noteStartScript, productionStartScript } from "./start";
import { describeNode } from "./steps";
import { defaultNodeImage } from "./version";

const builtSiteFolders = ["dist", "build", "out", "_site", "public"];
const plainSiteFolders = [".", "public", "docs"];

async function plainSiteIndex(project: Project): Promise<string | undefined> {
  return (await project.present(plainSiteFolders.map((folder) => `${folder}/index.html`)))[0];
}

function hasBuildScript(project: Project): boolean {
  return (
    (project.script("build") ??
      (project.findings.isLatest ? project.script("heroku-postbuild") : undefined)) !== undefined
  );
}

async function showsSite(project: Project): Promise<Evidence> {
  if (hasBuildScript(project)) return "package.json has a build script, and nothing that starts a server";
  const index = await plainSiteIndex(project);
  if (index) return `there is ${project.nameOf(index)}`;
  return project.findings.isLatest && project.showsFile("Staticfile");
}

export async function isSite(project: Project): Promise<boolean> {
  return Boolean(await showsSite(project));
}

/** What the file of Cloud Foundry's static buildpack says, which several hosts read. */
async function staticfileOf(project: Project): Promise<Partial<StaticSite>> {
  const text = await project.beginningOf("Staticfile").catch(() => "");
  if (
    !/^(root|pushstate|index_fallback):/m.test(text) ||
    !project.findings.corrects("The Staticfile is not read.")
  )
    return {};
  const content = await project.parse("Staticfile", "YAML");
  const [root, fallback] = [
    valueAt(content, "root"),
    valueAt(content, "index_fallback") ?? valueAt(content, "pushstate"),
  ];
  project.findings.explain("The site is served as its Staticfile says.");
  return {
    ...(typeof root === "string" && { folders: [root] }),
    ...(fallback !== undefined && { singlePage: fallback === true || fallback === "enabled" }),
  };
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

async function describeSite(
  project: Project,
  own: OwnCommands,
  chosen: Partial<StaticSite> = {},
): Promise<Description> {
  const stated = { ...(await staticfileOf(project)), ...chosen };
  const { isLatest } = project.findings;
  if (hasBuildScript(project) || (isLatest && own.build && project.manifest)) {
    const singlePage = project.script("start") !== undefined && (!isLatest || "unless-404");
    return describeNode(project, own, { folders: [...builtSiteFolders, "."], singlePage, ...stated });
  }
  if (!own.start) await noteStartScript(project);
  const serve = { folders: plainSiteFolders, singlePage: await isSinglePageWithScript(project), ...stated };
  return { image: { base: defaultNodeImage }, tools: [], install: null, build: null, environment: {}, serve };
}

export const vite: Framework = {
  id: "vite",
  name: "Vite",
  language: "JavaScript",
  matches: async (project) => !(await productionStartScript(project)) && project.showsDependency("vite"),
  async describe(project, own) {
    const folders = configuredFolders(
      project,
      await configuration(project, "vite"),
      "outDir",
      builtSiteFolders,
    );
    return describeNode(project, own, { folders, singlePage: true }, { build: "vite build" });
  },
};

export const staticSite: Framework = {
  id: "static",
  name: "Static site",
  language: "HTML",
  matches: showsSite,
  describe: (project, own) => describeSite(project, own),
};

/** Never detected, only chosen by the user, for a site whose client-side routing does not show in its files. */
export const singlePageApp: Framework = {
  id: "spa",
  name: "Single-page app",
  language: "HTML",
  matches: () => false,
  describe: (project, own) => describeSite(project, own, { singlePage: true }),
};
