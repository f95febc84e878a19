import path from "node:path";
import minVersion from "semver/ranges/min-version.js";
import satisfies from "semver/functions/satisfies.js";
import intersects from "semver/ranges/intersects.js";
import validRange from "semver/ranges/valid.js";
import { failure, isUserError } from "~/base/errors";
import { valueAt, type Project } from "./project";

export interface VersionRequest {
  range: string;
  /** Where the project asks for this version, for use in messages. */
  source: string;
  /** Recipe version 1 did not read this source. */
  isNew?: boolean;
}

export interface Releases {
  language: string;
  /** Release lines in order of preference. The first is the default. */
  lines: [string, ...string[]];
  /** Names for versions, in lower case, beside "latest" and the like. */
  aliases?: Record<string, string>;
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

function rangeOf({ lines, aliases = {} }: Releases, { range }: VersionRequest): string {
  const name = range.toLowerCase();
  if (Object.hasOwn(aliases, name)) return aliases[name] ?? range;
  if (/^(latest|stable)$/.test(name))
    return lines.toSorted((a, b) => b.localeCompare(a, "en", { numeric: true }))[0] ?? range;
  return /^(lts|system)$/.test(name) ? lines[0] : range;
}

/** The version for an image tag: the most preferred release line that fits, or an exact version if none does. */
export function versionFor(releases: Releases, request: VersionRequest | undefined): string {
  const { language, lines } = releases;
  if (!request) return lines[0];
  const range = request.range.length <= 200 && validRange(asSemverRange(rangeOf(releases, request)));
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

export function fits(version: string, releases: Releases, request: VersionRequest): boolean {
  const range = request.range.length <= 200 && validRange(asSemverRange(rangeOf(releases, request)));
  return !range || intersects(version, range);
}

/**
 * The version for the first of the requests, with notes that say why, and which other requests it does not meet.
 * `translate` is for a language whose versions are not written as npm's are.
 */
export function chooseVersion(
  { findings }: Project,
  releases: Releases,
  requests: (VersionRequest | undefined)[],
  translate = (request: VersionRequest | undefined): string => versionFor(releases, request),
): string {
  const { language } = releases;
  const stated = requests.filter((request) => request !== undefined);
  const followed = stated.find(({ isNew }) => findings.isLatest || !isNew);
  const version = translate(followed);
  findings.explain(
    followed
      ? `${language} ${version}, because ${followed.source} asks for ${followed.range}.`
      : `${language} ${version}, which is the default.`,
  );
  for (const request of stated.filter((one) => one !== followed && !fits(version, releases, one))) {
    const unmet = `${request.source} asks for ${language} ${request.range}`;
    if (request === stated[0]) findings.corrects(`${unmet}, but the build uses ${version}.`);
    else findings.ignore(`${unmet}, but ${stated[0]?.source} comes first.`);
  }
  return version;
}

const miseFiles = [
  "mise.toml",
  ".mise.toml",
  "mise/config.toml",
  ".mise/config.toml",
  ".config/mise.toml",
  ".config/mise/config.toml",
];

/** mise takes a version, a table with one, or a list of those whose first is the one on PATH. */
function firstVersionOf(entry: unknown): unknown {
  const [first] = [entry].flat();
  return typeof first === "number" ? String(first) : (valueAt(first, "version") ?? first);
}

async function miseTools(project: Project, file: string): Promise<[string, unknown][]> {
  const toolsIn = async (name: string): Promise<unknown> =>
    valueAt(await project.parse(name, "TOML"), "tools");
  try {
    const tools = await toolsIn(file);
    const locked = tools ? await toolsIn(file.replace(/toml$/, "lock")) : undefined;
    return Object.entries(tools ?? {}).map(([name, entry]) => [
      name,
      firstVersionOf(valueAt(locked, name)) ?? firstVersionOf(entry),
    ]);
  } catch (error) {
    // Version 1 did not read the file, so it must not fail on it.
    if (project.findings.isLatest || !isUserError(error)) throw error;
    return [];
  }
}

/** The tools that the files of asdf and mise pin, by name. The file that is nearest to the project wins. */
export async function pinnedTools(project: Project): Promise<Map<string, VersionRequest>> {
  const pinned = new Map<string, VersionRequest>();
  const pin = (file: string, name: string, range: unknown): void => {
    const request = newVersionIn(project.nameOf(file), range);
    if (request && !pinned.has(name))
      pinned.set(name, { ...request, range: request.range.replace(/^prefix:/, "") });
  };
  for (const up of project.upwards) {
    for (const file of await project.readable(miseFiles.map((name) => path.join(up, name))))
      for (const [name, range] of await miseTools(project, file))
        pin(file, name.replace(/^core:/, ""), range);
    const [file] = await project.readable([path.join(up, ".tool-versions")]);
    if (!file) continue;
    for (const line of (await project.beginningOf(file)).split("\n")) {
      const [name = "", range] = line.replace(/#.*/, "").trim().split(/\s+/);
      pin(file, name, range);
    }
  }
  return pinned;
}

/** The version that asdf or mise pins. A tool may have several names, such as `node` and `nodejs`. */
export async function pinnedVersion(
  project: Project,
  ...names: string[]
): Promise<VersionRequest | undefined> {
  for (const name of names) project.findings.suppliedTools.add(name);
  return [...(await pinnedTools(project))].find(([name]) => names.includes(name))?.[1];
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

/** For a source that recipe version 1 did not read. */
export function newVersionIn(source: string, range: unknown): VersionRequest | undefined {
  const request = versionIn(source, range);
  return request && { ...request, isNew: true };
}
