import { existsSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";

function findRoot(folder: string): string {
  if (existsSync(path.join(folder, "package.json"))) return folder;
  if (folder === path.dirname(folder)) throw new Error("Keelson's package.json is missing.");
  return findRoot(path.dirname(folder));
}

/** Where Keelson is installed, whether this code runs from source or from a bundle. */
export const packageRoot: string = findRoot(path.dirname(fileURLToPath(import.meta.url)));
