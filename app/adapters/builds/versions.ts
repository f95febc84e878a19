import minVersion from "semver/ranges/min-version.js";
import satisfies from "semver/functions/satisfies.js";
import validRange from "semver/ranges/valid.js";
import { failure } from "~/base/errors";
import type { Project } from "./project";

export interface VersionRequest {
  range: string;
  /** Where the project asks for this version, for use in messages. */
  source: string;
}

export interface Releases {
  language: string;
  /** Release lines in order of preference. The first is the default. */
  lines: [string, ...string[]];
}

/** Rewrites the ranges of pip, Composer and Bundler in npm's syntax. */
function asSemverRange(range: string): string {
  return range
    .replace(/!=\s?[\d.*]+/g, "")
    .replace(/~=/g, "~")
    .replace(/={2,3}/g, "=")
    .replace(/\|+/g, "||")
    .replaceAll(",", " ");
}

function allowsNewestOf(line: string, range: string): boolean {
  return satisfies([...line.split("."), "999", "999"].slice(0, 3).join("."), range);
}

/** The version for an image tag: the most preferred release line that fits, or an exact version if none does. */
export function chooseVersion({ language, lines }: Releases, request: VersionRequest | undefined): string {
  if (!request) return lines[0];
  const range = request.range.length <= 200 && validRange(asSemverRange(request.range));
  const lowest = range && minVersion(range);
  if (!range || !lowest || (lowest.major === 0 && !lines.some((line) => allowsNewestOf(line, range)))) {
    throw failure(
      `${request.source} asks for ${language} "${request.range.slice(0, 60)}", which is not a version that Keelson knows. ` +
        `Write one such as ${lines[0]}.`,
    );
  }
  const candidates = [...lines, `${lowest.major}`, `${lowest.major}.${lowest.minor}`];
  return candidates.find((line) => allowsNewestOf(line, range)) ?? lowest.version;
}

/** Reads the version from the first of these files that states one, as .nvmrc or .python-version do. */
export async function readVersionFile(
  project: Project,
  files: string[],
): Promise<VersionRequest | undefined> {
  for (const source of files) {
    const lines = (await project.read(source))?.split("\n").map((line) => line.replace(/#.*/, "").trim());
    const range = lines?.find(Boolean)?.replace(/^(python|ruby)-/, "");
    if (range) return { range, source };
  }
  return undefined;
}

export function versionIn(source: string, range: unknown): VersionRequest | undefined {
  return typeof range === "string" && range.trim() ? { range: range.trim(), source } : undefined;
}
