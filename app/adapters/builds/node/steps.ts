import path from "node:path";
import { inFolder, inTurn } from "../commands";
import type { Install, Steps } from "../plan";
import type { Project } from "../project";
import { lockfiles, packageManagerOf, type PackageManager } from "./package-managers";
import { nodeImage } from "./version";
import { neededMembers, workspaceOf, type Workspace } from "./workspace";

const registryFiles = [".npmrc", ".yarnrc", ".yarnrc.yml", "bunfig.toml"];
const otherInstallFiles = ["pnpm-workspace.yaml", ".pnpmfile.cjs", ".pnpmfile.mjs"];
const installFolders = ["patches", ".yarn/releases", ".yarn/plugins", ".yarn/patches"];

export interface NodeOptions {
  /** The framework's own build command, for a project with no build script. */
  build?: string;
  /** A package that the build needs and the project lacks. */
  addedPackage?: string;
  environment?: Record<string, string>;
}

async function needsSourceToInstall(project: Project): Promise<boolean> {
  const preinstall = project.script("preinstall");
  return (
    (preinstall !== undefined && !preinstall.includes("only-allow")) ||
    Object.values(project.dependencies).some((version) =>
      /^(file:|link:|portal:|\.{1,2}\/)/.test(String(version)),
    ) ||
    (await project.has("binding.gyp"))
  );
}

async function filesOfInstall(top: Project, folders: string[]): Promise<string[]> {
  const manifests = folders.map((folder) => path.join(folder, "package.json"));
  const inFolders = await Promise.all(installFolders.map((folder) => top.list(folder, "files")));
  return [
    ...(await top.present([...manifests, ...lockfiles, ...registryFiles, ...otherInstallFiles])),
    ...inFolders.flat(),
  ];
}

/** The project's own install scripts may read any file, so they run only after the source has been copied. */
function deferredHooks(
  project: Project,
  workspace: Workspace,
  manager: PackageManager,
): Pick<Install, "before" | "after"> {
  const { top, members } = workspace;
  const hooksOf = (one: Project): string[] => manager.hooks.filter((hook) => one.script(hook));
  const inEach = (projects: Project[], command: (hooks: string[]) => string): string | undefined => {
    const commands = projects
      .filter((one) => hooksOf(one).length > 0)
      .map((one) => inFolder(path.relative(top.folder, one.folder), command(hooksOf(one))));
    return inTurn(...commands) ?? undefined;
  };
  const used = project === top ? [...members, top] : [...neededMembers(project, workspace), project, top];
  return {
    before: inEach([top, ...members], (hooks) => `npm pkg delete scripts.${hooks.join(" scripts.")}`),
    after: inEach(used, (hooks) => hooks.map((hook) => `${manager.name} run ${hook}`).join(" && ")),
  };
}

async function installOf(
  project: Project,
  workspace: Workspace,
  manager: PackageManager,
  addedPackage: string | undefined,
): Promise<Install | null> {
  const { top, members } = workspace;
  const packages = [top, ...members];
  const added =
    addedPackage && inFolder(path.relative(top.folder, project.folder), `${manager.add} ${addedPackage}`);
  const command = added ? `${manager.install} && ${added}` : manager.install;
  const folders = packages.map(({ folder }) => path.relative(top.folder, folder));
  const installed = folders.map((folder) => path.join(folder, "node_modules"));
  if ((await Promise.all(packages.map(needsSourceToInstall))).includes(true))
    return { command, files: null, folders: installed };

  const hooks = deferredHooks(project, workspace, manager);
  const hasDependencies = members.length > 0 || Object.keys(top.dependencies).length > 0;
  if (!hasDependencies && !hooks.after && manager.name !== "yarn") return null;
  const variables = Array.from(
    (await top.readAll(registryFiles)).matchAll(/\$\{?(\w+)/g),
    ([, name = ""]) => name,
  );
  return { command, files: await filesOfInstall(top, folders), folders: installed, variables, ...hooks };
}

function setupOf({ name, package: provider }: PackageManager): string[] {
  if (!provider) return [];
  // The image already has a Yarn, which must be overwritten. The other package managers need their install script to
  // run.
  return [`npm install --global ${name === "yarn" ? "--force" : `--allow-scripts=${name}`} ${provider}`];
}

/** The build steps that all Node projects share. Only the way they are served differs. */
export async function nodeSteps(
  project: Project,
  options: NodeOptions = {},
  given?: Workspace,
): Promise<Steps> {
  const workspace = given ?? (await workspaceOf(project));
  const { top } = workspace;
  const manager = await packageManagerOf(top);
  const appFolder = path.relative(top.folder, project.folder);
  const runBuild = `${manager.name} run build`;
  const libraryBuilds = (project === top ? [] : neededMembers(project, workspace))
    .filter((member) => member.script("build"))
    .map((member) => inFolder(path.relative(project.folder, member.folder), runBuild));
  const { name, version } = project.manifest ?? {};
  return {
    image: { base: await nodeImage(project, top), setup: setupOf(manager), cache: ".npm" },
    tools: [manager.name],
    ...(appFolder && { appFolder }),
    install: await installOf(project, workspace, manager, options.addedPackage),
    build: inTurn(...libraryBuilds, project.script("build") ? runBuild : options.build),
    programFolders: [...new Set([path.join(appFolder, "node_modules/.bin"), "node_modules/.bin"])],
    environment: {
      NODE_ENV: "production",
      NPM_CONFIG_UPDATE_NOTIFIER: "false",
      ...manager.environment,
      ...options.environment,
      ...(name && { npm_package_name: name }),
      ...(version && { npm_package_version: version }),
    },
  };
}
