// Node in an app of another language, for its scripts and styles.
import { inTurn } from "../commands";
import type { Description, OwnCommands } from "../framework";
import { ownCommandsName } from "../languages/interpreted";
import type { Borrowed, Install, SlimImage } from "../plan";
import type { Project } from "../project";
import { joinPackages } from "../system-packages";
import { nodeSteps } from "./steps";

export interface AssetOptions {
  /** The app runs Node itself, as ExecJS does, but needs none of its packages. */
  runsNode?: boolean;
  /** The app may load Node's packages while it runs. */
  runsPackages?: boolean;
  /** Node's build runs the app's own programs, so it comes after the app's build. */
  buildsLast?: boolean;
}

function joinInstalls(first: Install, second: Install): Install {
  const command = `${first.command} && ${second.command}`;
  const folders = [...(first.folders ?? []), ...(second.folders ?? [])];
  if (!first.files || !second.files) return { command, files: null, folders, after: first.after };
  const after = inTurn(first.after, second.after) ?? undefined;
  return { ...second, command, folders, after, files: [...first.files, ...second.files] };
}

function withoutPackages(slim: SlimImage, node: Borrowed[]): SlimImage {
  return {
    ...slim,
    borrowed: [...(slim.borrowed ?? []), ...node],
    prune: inTurn(slim.prune, "rm -rf node_modules") ?? undefined,
    exclude: [...(slim.exclude ?? []), "node_modules"],
  };
}

/** Adds Node to an app in another language, if it has scripts and styles to install or build. */
export async function withNodeAssets(
  project: Project,
  app: Description,
  { runsNode, runsPackages, buildsLast }: AssetOptions = {},
): Promise<Description> {
  if (!project.manifest && !runsNode) return app;
  const node = await nodeSteps(project, {}, { top: project, members: [] });
  if (!node.install && !node.build && !runsNode) return app;
  const { findings } = project;
  findings.explain(
    `Node.js too, because ${project.manifest ? "there is package.json" : "the app runs JavaScript"}.`,
  );
  const borrowed = {
    image: node.image.base,
    from: "/usr/local",
    to: "/opt/node",
    programFolder: "/opt/node/bin",
  };
  const { slim, cache, packages } = app.image;
  return {
    ...app,
    image: {
      ...app.image,
      borrowed: [...(app.image.borrowed ?? []), borrowed],
      setup: [...(app.image.setup ?? []), ...(node.image.setup ?? [])],
      packages: joinPackages(packages, { build: node.image.packages?.build }),
      slim: slim && !runsPackages ? withoutPackages(slim, runsNode ? [borrowed] : []) : undefined,
    },
    tools: [...app.tools, ...node.tools],
    install:
      app.install && node.install ? joinInstalls(app.install, node.install) : (app.install ?? node.install),
    // Node's build usually runs first, because the app's own build may need its output.
    build: buildsLast ? inTurn(app.build, node.build) : inTurn(node.build, app.build),
    programFolders: [...(app.programFolders ?? []), ...(node.programFolders ?? [])],
    environment: {
      ...node.environment,
      ...(findings.isLatest && cache && { npm_config_cache: `{home}/${cache}/npm` }),
      ...app.environment,
    },
  };
}

export function ownCommandsRunNode(own: OwnCommands): boolean {
  return ownCommandsName({ ...own, build: null }, "node", "npm", "npx", "yarn", "pnpm", "bun");
}

/** For a language whose projects often have a package.json only for linters and the like. */
export async function withBuiltAssets(
  project: Project,
  own: OwnCommands,
  app: Description,
): Promise<Description> {
  const isBuilt =
    project.script("build") !== undefined &&
    !app.appFolder &&
    project.findings.corrects("The build script in package.json is not run.");
  if (!isBuilt) return app;
  const built = await withNodeAssets(project, app, { runsPackages: ownCommandsRunNode(own) });
  // Without Docker these folders would be restored in place of an install, which has to make the app's own too.
  return { ...built, install: built.install && { ...built.install, folders: app.install?.folders } };
}
