import { access, constants } from "node:fs/promises";
import path from "node:path";
import { failure } from "~/base/errors";
import type { Recipe } from "../../builds/plan";
import { machinePath } from "./environment";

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
