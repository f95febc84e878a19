import { existsSync } from "node:fs";
import { homedir } from "node:os";
import path from "node:path";
import { fillPlaces, type Recipe } from "../../builds/plan";

/** What installs need to reach a package registry from behind a proxy or a mirror. */
const networkVariables =
  /^(https?_proxy|no_proxy|npm_config_registry|node_extra_ca_certs|ssl_cert_(file|dir)|pip_(cert|index_url)|goproxy)$/i;

export function machinePath(): string[] {
  return [path.dirname(process.execPath), ...(process.env.PATH ?? "").split(path.delimiter).filter(Boolean)];
}

/** A clean environment: nothing of Keelson's settings or secrets is in it. */
export function appEnvironment(appFolder: string, home: string): Record<string, string> {
  const programs = [path.join(appFolder, "node_modules", ".bin"), ...machinePath()];
  return { PATH: programs.join(path.delimiter), HOME: home, LANG: "C.UTF-8" };
}

/** The variables that a recipe adds to `appEnvironment`, while building and running. */
export function recipeEnvironment(recipe: Recipe, source: string, home: string): Record<string, string> {
  const programs = (recipe.programFolders ?? []).map((folder) => path.join(source, folder));
  return {
    ...(programs.length > 0 && { PATH: [...programs, ...machinePath()].join(path.delimiter) }),
    ...fillPlaces(recipe.environment, { source, home, host: "127.0.0.1" }),
  };
}

export function buildEnvironment(appFolder: string, home: string): Record<string, string | undefined> {
  const inherited = Object.entries(process.env).filter(([name]) => networkVariables.test(name));
  // rustup would look for its compilers in the app's home folder.
  const rustup = process.env.RUSTUP_HOME ?? path.join(homedir(), ".rustup");
  return {
    ...Object.fromEntries(inherited),
    ...(existsSync(rustup) && { RUSTUP_HOME: rustup }),
    ...appEnvironment(appFolder, home),
    CI: "true",
    FORCE_COLOR: "1",
  };
}
