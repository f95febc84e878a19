import intersects from "semver/ranges/intersects.js";
import minVersion from "semver/ranges/min-version.js";
import subset from "semver/ranges/subset.js";
import validRange from "semver/ranges/valid.js";
import { failure } from "~/base/errors";
import type { Project } from "../project";
import { pinnedVersion, readVersionFile, versionIn, type VersionRequest } from "../versions";
import { devEngine } from "./version";

export interface PackageManager {
  name: string;
  /** The npm package that provides this package manager, if the Node image does not include it. */
  package?: string;
  install: string;
  /** The command that installs one extra package for this build. The package's name is appended to it. */
  add: string;
  /** Removes the development dependencies. */
  prune?: string;
  /** The lifecycle scripts of the project that run after an install. */
  hooks: string[];
  environment?: Record<string, string>;
}

const lockfilesOf = {
  pnpm: ["pnpm-lock.yaml"],
  yarn: ["yarn.lock"],
  bun: ["bun.lock", "bun.lockb"],
  npm: ["package-lock.json", "npm-shrinkwrap.json"],
};
type Name = keyof typeof lockfilesOf;
const names = Object.keys(lockfilesOf) as Name[];

export const lockfiles: string[] = Object.values(lockfilesOf).flat();

const hooks = ["install", "postinstall", "prepare"];

interface Setup {
  /** The version to install, given the one that suits the lockfile. */
  versionOr(usual: string): string;
  locked: boolean;
  top: Project;
}

/** Whether package.json has changed since the lockfile was written, which `npm ci` refuses. */
async function isLockStale(top: Project): Promise<boolean> {
  const root = /^ {4}"": \{\n[^]*?\n {4}\}/m.exec(await top.readLarge("package-lock.json", 200_000))?.[0];
  const listed = Object.entries(top.dependencies).slice(0, 1000);
  return root !== undefined && listed.some(([name]) => !root.includes(`${JSON.stringify(name)}: `));
}

// Each asks for development dependencies, which builds need and NODE_ENV=production would leave out.
const managers: Record<Name, (setup: Setup) => Promise<PackageManager>> = {
  async npm({ versionOr, locked, top }) {
    const { findings } = top;
    const stale = "package-lock.json lacks some of the dependencies in package.json";
    const isStale =
      locked && (await isLockStale(top)) && findings.corrects(`${stale}, so the install fails.`);
    if (isStale)
      findings.warn(
        `${stale}, so their versions may differ between builds. Run npm install, and commit that file.`,
      );
    // Whichever npm the image has, it is at least this one.
    const included = ">=8";
    const version = findings.isLatest ? versionOr(included) : included;
    return {
      name: "npm",
      ...(version !== included && { package: `npm@${version}` }),
      install: `npm ${locked && !isStale ? "ci" : "install"} --include=dev --no-audit --no-fund`,
      add: "npm install --no-save --include=dev --no-audit --no-fund",
      prune: "NPM_CONFIG_INCLUDE= npm prune --omit=dev --no-audit --no-fund",
      hooks,
    };
  },

  async pnpm({ versionOr, locked, top }) {
    const format = /^lockfileVersion: ['"]?(\d+)/m.exec(await top.beginningOf("pnpm-lock.yaml"))?.[1];
    // Unless told where, pnpm keeps its store on the project's own disk, and so not in the cache.
    const store = top.findings.isLatest ? ' --store-dir "$HOME/.cache/pnpm-store"' : "";
    const install = `pnpm install ${locked ? "--frozen-lockfile" : "--no-frozen-lockfile"}${store}`;
    return {
      name: "pnpm",
      package: `pnpm@${versionOr(format === "5" ? "7" : format === "6" ? "8" : "10")}`,
      install: `NODE_ENV=development ${install}`,
      add: `NODE_ENV=development pnpm add --save-dev --ignore-workspace-root-check${store}`,
      prune: `CI=true ${install} --prod`,
      hooks,
      // Otherwise `pnpm run` would install again, because package.json was copied after the install.
      environment: { pnpm_config_verify_deps_before_run: "false" },
    };
  },

  async yarn({ versionOr, locked, top }) {
    const { isLatest } = top.findings;
    const format = /^__metadata:\n\s+version: (\d+)/m.exec(await top.beginningOf("yarn.lock"))?.[1];
    const version = versionOr(
      !format ? "1" : isLatest && Number(format) < 5 ? "2" : Number(format) < 7 ? "3" : "4",
    );
    const major = minVersion(version)?.major ?? 1;
    if (major <= 1) {
      const frozen = locked ? " --frozen-lockfile" : "";
      return {
        name: "yarn",
        package: `yarn@${version}`,
        install: `yarn install --production=false${frozen}`,
        add: "yarn add --dev --production=false --ignore-workspace-root-check",
        prune: `yarn install --production=true${frozen}`,
        hooks,
      };
    }
    return {
      name: "yarn",
      // The last release of Yarn 2 is only in the package of Yarn 1.
      package: `${isLatest && intersects(version, "2.4.3") ? "yarn" : "@yarnpkg/cli-dist"}@${version}`,
      install: `yarn install ${locked ? "--immutable" : "--no-immutable"}`,
      add: "yarn add --dev",
      // Earlier versions need a plugin for it.
      prune: major >= 4 ? "yarn workspaces focus --all --production" : undefined,
      hooks: ["install", "postinstall"],
      // Under Plug'n'Play the app could start only through Yarn.
      environment: {
        YARN_NODE_LINKER: "node-modules",
        YARN_ENABLE_TELEMETRY: "0",
        ...(isLatest && { YARN_GLOBAL_FOLDER: "{home}/.cache/yarn-berry" }),
      },
    };
  },

  bun: async ({ versionOr, locked, top }) => ({
    name: "bun",
    package: `bun@${versionOr("1")}`,
    install: `bun install${locked ? " --frozen-lockfile" : ""}`,
    add: "bun add --dev",
    prune: locked ? "rm -rf node_modules && bun install --production" : undefined,
    hooks,
    ...(top.findings.isLatest && { environment: { BUN_INSTALL_CACHE_DIR: "{home}/.cache/bun" } }),
  }),
};

function declaredManager(top: Project): { name: Name; version: string } | undefined {
  const field = top.manifest?.packageManager?.trim();
  if (!field) return undefined;
  const [, name, version] =
    /^(npm|pnpm|yarn|bun)@\^?(\d+(?:\.\d+){0,2}(?:-[\w.]+)?)(?:\+.*)?$/.exec(field) ?? [];
  if (name && version) return { name: name as Name, version };
  throw failure(
    `The packageManager in package.json is "${field.slice(0, 60)}". Name npm, pnpm, yarn or bun with a version, such as pnpm@10.18.0.`,
  );
}

/** The version of a tool from npm's registry that the project asks for, other than in its packageManager field. */
export async function requestedTool(top: Project, name: string): Promise<VersionRequest | undefined> {
  const pinned = await pinnedVersion(top, name);
  const request =
    (await readVersionFile(top, await top.readable([`.${name}-version`]))) ??
    pinned ??
    versionIn(`package.json's volta.${name}`, top.manifest?.volta[name]) ??
    versionIn(`package.json's engines.${name}`, top.manifest?.engines[name]) ??
    versionIn("package.json's devEngines", devEngine(top, name));
  if (!request) return undefined;
  const range = request.range === "latest" ? "*" : request.range;
  // Projects write such things as "please-use-yarn" there, to forbid a package manager.
  return range.length <= 200 && validRange(range) && minVersion(range) ? { ...request, range } : undefined;
}

/** What to ask npm for, so as to get a version that the project asks for. It is the usual one, if that is allowed. */
export function versionOfTool(
  { findings }: Project,
  name: string,
  usual: string,
  request?: VersionRequest,
): string {
  if (!request || subset(usual, request.range)) return usual;
  const { range, source } = request;
  const isOpen = subset(">=999", range) && intersects(usual, range);
  if (isOpen || !findings.corrects(`${source} asks for ${name} ${range}, but the build uses ${usual}.`))
    return usual;
  findings.explain(`${name} ${range}, because ${source} asks for that.`);
  return range.replace(/\s+/g, " ");
}

export async function isBunProject(top: Project): Promise<boolean> {
  const files = await top.readable([...lockfilesOf.bun, "bunfig.toml", ".bun-version"]);
  return (
    files.length > 0 || top.dependsOn("@types/bun", "bun-types") || top.manifest?.engines.bun !== undefined
  );
}

async function nameByFiles(top: Project, present: string[]): Promise<[Name, string]> {
  for (const name of names) {
    const file = lockfilesOf[name].find((one) => present.includes(one));
    if (file) return [name, `there is ${file}`];
  }
  if (await top.has("pnpm-workspace.yaml")) return ["pnpm", "there is pnpm-workspace.yaml"];
  if (top.dependsOn("@types/bun", "bun-types") || top.script("start")?.startsWith("bun "))
    return ["bun", "package.json is written for Bun"];
  for (const name of ["pnpm", "yarn", "bun"] as const) {
    const source = (await requestedTool(top, name))?.source;
    if (source && top.findings.corrects(`${source} asks for ${name}, but the build uses npm.`))
      return [name, `${source} asks for it`];
  }
  return ["npm", "there is no lockfile"];
}

/** `top` is the project itself, or the root of its workspace. */
export async function packageManagerOf(top: Project): Promise<PackageManager> {
  const { findings } = top;
  const present = await top.present(lockfiles);
  const declared = declaredManager(top);
  const [name, reason] = declared
    ? [declared.name, "package.json names it as the packageManager"]
    : await nameByFiles(top, present);
  if (top.manifest) findings.explain(`Installed with ${name}, because ${reason}.`);
  for (const file of present.filter((one) => !lockfilesOf[name].includes(one)))
    findings.ignore(`${file} is not used, because ${name} installs the packages.`);
  const request = await requestedTool(top, name);
  return managers[name]({
    versionOr: (usual) => declared?.version ?? versionOfTool(top, name, usual, request),
    locked: lockfilesOf[name].some((file) => present.includes(file)),
    top,
  });
}
