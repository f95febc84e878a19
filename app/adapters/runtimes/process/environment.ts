import { existsSync } from "node:fs";
import { access, constants } from "node:fs/promises";
import { homedir } from "node:os";
import path from "node:path";
import { failure } from "~/base/errors";
import { fillPlaces, type Recipe } from "../../builds/plan";

/** What installs need to reach a package registry from behind a proxy or a mirror. */
const networkVariables =
  /^(https?_proxy|no_proxy|npm_config_registry|node_extra_ca_certs|ssl_cert_(file|dir)|pip_(cert|index_url)|goproxy)$/i;

function machinePath(): string[] {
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

export function needsEngine(what: string): Error {
  return failure(
    `${what} needs Docker, and this installation runs apps as plain processes. ` +
      "Install Docker, then start Keelson with KEELSON_RUNTIME=docker.",
  );
}

async function isOnPath(tool: string): Promise<boolean> {
  const attempts = machinePath().map((folder) => access(path.join(folder, tool), constants.X_OK));
  return (await Promise.allSettled(attempts)).some(({ status }) => status === "fulfilled");
}

/** A tool is required only if one of the commands mentions it, because the user's own commands may not need it. */
export async function checkTools({ tools, install, build, serve }: Recipe): Promise<void> {
  const start = "command" in serve ? (serve.commandWithoutImage ?? serve.command) : "";
  const words = new Set([install?.command, build, start].join(" ").split(/[\s;&|()]+/));
  for (const tool of tools) {
    if (!words.has(tool) || (await isOnPath(tool))) continue;
    throw failure(
      `This app needs ${tool}, which is not on the PATH of Keelson's machine. ` +
        "Install it there, or install Docker and start Keelson with KEELSON_RUNTIME=docker.",
    );
  }
}
