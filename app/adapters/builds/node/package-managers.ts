import { failure } from "~/base/errors";
import type { Project } from "../project";

export interface PackageManager {
  name: string;
  /** The npm package that provides this package manager, if the Node image does not include it. */
  package?: string;
  install: string;
  /** The command that installs one extra package for this build. The package's name is appended to it. */
  add: string;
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

export const lockfiles: string[] = Object.values(lockfilesOf).flat();

const hooks = ["install", "postinstall", "prepare"];

interface Evidence {
  /** From the packageManager field. */
  version: string | undefined;
  locked: boolean;
  top: Project;
}

// Each asks for development dependencies, which builds need and NODE_ENV=production would leave out.
const managers: Record<Name, (evidence: Evidence) => Promise<PackageManager>> = {
  npm: async ({ locked }) => ({
    name: "npm",
    install: `npm ${locked ? "ci" : "install"} --include=dev --no-audit --no-fund`,
    add: "npm install --no-save --include=dev --no-audit --no-fund",
    hooks,
  }),

  async pnpm({ version, locked, top }) {
    const format = /^lockfileVersion: ['"]?(\d+)/m.exec(await top.beginningOf("pnpm-lock.yaml"))?.[1];
    return {
      name: "pnpm",
      package: `pnpm@${version ?? (format === "5" ? "7" : format === "6" ? "8" : "10")}`,
      install: `NODE_ENV=development pnpm install ${locked ? "--frozen-lockfile" : "--no-frozen-lockfile"}`,
      add: "NODE_ENV=development pnpm add --save-dev --ignore-workspace-root-check",
      hooks,
      // Otherwise `pnpm run` would install again, because package.json was copied after the install.
      environment: { pnpm_config_verify_deps_before_run: "false" },
    };
  },

  async yarn({ version, locked, top }) {
    const format = /^__metadata:\n\s+version: (\d+)/m.exec(await top.beginningOf("yarn.lock"))?.[1];
    if (version ? version.startsWith("1.") : !format) {
      return {
        name: "yarn",
        package: `yarn@${version ?? "1"}`,
        install: `yarn install --production=false${locked ? " --frozen-lockfile" : ""}`,
        add: "yarn add --dev --production=false --ignore-workspace-root-check",
        hooks,
      };
    }
    return {
      name: "yarn",
      package: `@yarnpkg/cli-dist@${version ?? (Number(format) < 7 ? "3" : "4")}`,
      install: `yarn install ${locked ? "--immutable" : "--no-immutable"}`,
      add: "yarn add --dev",
      hooks: ["install", "postinstall"],
      // Under Plug'n'Play the app could start only through Yarn.
      environment: { YARN_NODE_LINKER: "node-modules", YARN_ENABLE_TELEMETRY: "0" },
    };
  },

  bun: async ({ version, locked }) => ({
    name: "bun",
    package: `bun@${version ?? "1"}`,
    install: `bun install${locked ? " --frozen-lockfile" : ""}`,
    add: "bun add --dev",
    hooks,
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

async function nameByFiles(top: Project, present: string[]): Promise<Name> {
  const byLockfile = (Object.keys(lockfilesOf) as Name[]).find((name) =>
    lockfilesOf[name].some((file) => present.includes(file)),
  );
  if (byLockfile) return byLockfile;
  if (await top.has("pnpm-workspace.yaml")) return "pnpm";
  return top.dependsOn("@types/bun", "bun-types") || top.script("start")?.startsWith("bun ") ? "bun" : "npm";
}

/** `top` is the project itself, or the root of its workspace. */
export async function packageManagerOf(top: Project): Promise<PackageManager> {
  const present = await top.present(lockfiles);
  const declared = declaredManager(top);
  const name = declared?.name ?? (await nameByFiles(top, present));
  const locked = lockfilesOf[name].some((file) => present.includes(file));
  return managers[name]({ version: declared?.version, locked, top });
}
