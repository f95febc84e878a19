import path from "node:path";
import { failure } from "~/base/errors";
import { inTurn, quoteForShell } from "../commands";
import { unknownStart, type Description, type Framework } from "../framework";
import { valueAt, type Project } from "../project";
import { configuration } from "./configuration";
import { productionStartScript } from "./start";
import { describeNode, nodeSteps } from "./steps";
import { workspaceOf } from "./workspace";

/** A package of a Turborepo is built as its own framework. This is for a start script at the top. */
export const turborepo: Framework = {
  id: "turborepo",
  name: "Turborepo",
  language: "JavaScript",
  since: 2,
  refines: ["node", "express", "nextjs", "nestjs"],
  async matches(project) {
    const start = await productionStartScript(project);
    // Without a filter, turbo would start all the apps on one port.
    return (
      start &&
      project.dependsOn("turbo") &&
      !/\bturbo\b(?!.*(--filter|-F))/.test(start.slice(0, 1000)) &&
      project.showsFile("turbo.json")
    );
  },
  async describe(project, own) {
    const command = await productionStartScript(project);
    const serve = command
      ? { command }
      : unknownStart(
          "The top of this Turborepo has no start script.",
          "Set the root folder to one of its apps",
        );
    const environment = { TURBO_ENV_MODE: "loose" };
    return describeNode(project, own, serve, { build: "turbo run build", environment });
  },
};

async function nxRootOf(project: Project): Promise<Project | undefined> {
  const [file] = await project.present(project.upwards.map((up) => path.join(up, "nx.json")));
  return file === undefined ? undefined : file === "nx.json" ? project : project.at(path.dirname(file));
}

async function nxApplications(top: Project): Promise<Project[]> {
  const found: Project[] = [];
  const folders = [
    ".",
    ...(await top.list("apps", "folders")),
    ...(await top.list("packages", "folders")),
    ...(await top.list(".", "folders")),
  ];
  for (const folder of folders.filter((name) => !name.endsWith("e2e")).slice(0, 200)) {
    const type = valueAt(await top.parse(path.join(folder, "project.json"), "JSON5"), "projectType");
    const isInApps =
      folder.startsWith("apps/") &&
      (await top.present(["package.json", "project.json"].map((name) => path.join(folder, name)))).length > 0;
    if (type === "application" || (isInApps && type !== "library"))
      found.push(folder === "." ? top : await top.at(folder));
  }
  return found;
}

/** How an application of an Nx workspace is served from `project`'s folder, and what that takes after its build. */
async function serveNx(
  project: Project,
  top: Project,
  app: Project,
  settings: unknown,
): Promise<Pick<Description, "serve" | "build">> {
  const build = valueAt(settings, "targets", "build");
  const given = valueAt(build, "options", "outputPath");
  const stated = valueAt(given, "base") ?? given;
  const config = await configuration(app, "vite", "webpack", "rspack");
  const isAtTop = /["'](\.\.\/)+dist\//.test(config);
  const output =
    typeof stated === "string"
      ? path.join(top.folder, stated)
      : isAtTop
        ? path.join(top.folder, "dist", path.relative(top.folder, app.folder))
        : path.join(app.folder, "dist");
  const from = (folder: string): string => path.relative(project.folder, folder) || ".";
  const quoted = (folder: string): string => quoteForShell(`./${from(folder)}`);
  if (await configuration(app, "next"))
    return {
      build: null,
      serve: { command: `next start ${quoted(typeof stated === "string" ? output : app.folder)}` },
    };
  if ((await app.present(["index.html", "src/index.html"])).length === 0)
    return {
      build: null,
      serve: { command: `node ${quoted(path.join(output, "main.js"))}`, usualPort: 3000 },
    };
  // A site is served from inside the app's root folder.
  const isOutside = from(output).startsWith("..");
  const folder = isOutside ? "nx-site" : from(output);
  return {
    build: isOutside ? `cp -R ${quoted(output)} ${folder}` : null,
    serve: { folders: [`${folder}/browser`, folder], singlePage: true },
  };
}

export const nx: Framework = {
  id: "nx",
  name: "Nx",
  language: "JavaScript",
  since: 2,
  refines: ["nextjs", "vite"],
  async matches(project) {
    const top = await nxRootOf(project);
    if (!top?.dependsOn("nx", "@nrwl/workspace") || (await productionStartScript(project))) return false;
    // A package with a build script of its own needs nothing of Nx.
    const fits =
      top === project
        ? (await nxApplications(top)).some((app) => app === top || !app.script("build"))
        : !project.script("build") && (await project.present(["project.json", "package.json"])).length > 0;
    return fits && `there is ${top.nameOf("nx.json")}`;
  },
  async describe(project) {
    const top = await nxRootOf(project);
    if (!top) throw failure("There is no nx.json in the root folder or above it. Choose another framework.");
    const [app, ...others] = top === project ? await nxApplications(top) : [project];
    if (!app || others.length > 0) {
      const folders = [app, ...others].slice(0, 12).map((one) => one?.nameOf("."));
      throw failure(
        app
          ? `This Nx workspace has several applications. Set the root folder in the app's settings to one of: ${folders.join(", ")}.`
          : "This Nx workspace has no application in apps/. Set the root folder in the app's settings to an application's.",
      );
    }
    const settings =
      (await app.parse("project.json", "JSON5")) ?? valueAt(await app.parse("package.json", "JSON"), "nx");
    const given = valueAt(settings, "name");
    const name = typeof given === "string" ? given : (app.manifest?.name ?? path.basename(app.folder));
    project.findings.explain(`The application ${name} is built.`);
    const { serve, build } = await serveNx(project, top, app, settings);
    const environment = {
      NX_DAEMON: "false",
      NX_NO_CLOUD: "true",
      NX_TUI: "false",
      NEXT_TELEMETRY_DISABLED: "1",
    };
    const options = { script: null, environment, compilerCaches: [".nx/cache", ".nx/workspace-data"] };
    const steps = await nodeSteps(top, options, await workspaceOf(top));
    const appFolder = path.relative(top.folder, project.folder);
    return {
      ...steps,
      ...(appFolder && { appFolder }),
      programFolders: [
        path.join(path.relative(top.folder, app.folder), "node_modules/.bin"),
        "node_modules/.bin",
      ],
      build: inTurn(`nx run ${quoteForShell(`${name}:build`)}`, build),
      serve,
    };
  },
};
