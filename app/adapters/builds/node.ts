import type { Recipe } from "./plan";
import type { Project } from "./project";

const lockfiles = ["package-lock.json", "npm-shrinkwrap.json"];
const installHooks = ["preinstall", "install", "postinstall", "prepare"];
const entryFiles = ["server.js", "index.js", "app.js", "server.mjs", "index.mjs"];

function installNeedsSource(project: Project): boolean {
  const { workspaces, dependencies, devDependencies } = project.manifest ?? {};
  const versions = Object.values({ ...dependencies, ...devDependencies });
  return (
    workspaces !== undefined ||
    installHooks.some((hook) => project.script(hook)) ||
    versions.some((version) => /^(file:|link:|\.{1,2}\/)/.test(String(version)))
  );
}

/** Everything that Node projects share: all but how they are served. */
export async function nodeSteps(project: Project): Promise<Omit<Recipe, "serve">> {
  const locked = await project.present(lockfiles);
  const { name, version, dependencies, devDependencies } = project.manifest ?? {};
  const needsSource = installNeedsSource(project);
  const hasDependencies = needsSource || Object.keys({ ...dependencies, ...devDependencies }).length > 0;
  const install = `npm ${locked.length > 0 ? "ci" : "install"} --include=dev --no-audit --no-fund`;
  return {
    dependencyFiles: needsSource ? null : await project.present(["package.json", ".npmrc", ...lockfiles]),
    install: hasDependencies ? install : null,
    build: project.script("build") ? "npm run build" : null,
    environment: {
      NODE_ENV: "production",
      NPM_CONFIG_UPDATE_NOTIFIER: "false",
      ...(name && { npm_package_name: name }),
      ...(version && { npm_package_version: version }),
    },
  };
}

export function quoteForShell(word: string): string {
  return /^[\w./@-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** The start script itself rather than `npm start`: npm stays in memory, and exits before the app has shut down. */
export async function nodeStartCommand(project: Project): Promise<string | undefined> {
  const [before, start] = [project.script("prestart"), project.script("start")];
  if (start) return before ? `(\n${before}\n) || exit\n${start}` : start;
  const main = project.manifest?.main;
  if (main && !/\.\.|^\//.test(main) && (project.script("build") || (await project.has(main)))) {
    return `node ${quoteForShell(main.startsWith("./") ? main : `./${main}`)}`;
  }
  const [entry] = await project.present(entryFiles);
  return entry && `node ${entry}`;
}
