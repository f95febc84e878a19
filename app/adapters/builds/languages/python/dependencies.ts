// What a Python project depends on, whichever of the many files says so.
import path from "node:path";
import { failure, isUserError } from "~/base/errors";
import { valueAt, type Evidence, type Project } from "../../project";

const firstManifests = ["requirements.txt", "pyproject.toml", "Pipfile"];
/** Where a project that has no requirements.txt keeps those of production. */
const otherRequirements = [
  "requirements/production.txt",
  "requirements/prod.txt",
  "requirements-prod.txt",
  "requirements/base.txt",
];
const maxInclusions = 100;
const maxMembers = 100;
/** Of the lines or entries in one file. */
export const maxPackages = 10_000;

export function manifestsIn(project: Project): Promise<string[]> {
  const later = project.findings.isLatest ? ["setup.py", ...otherRequirements] : [];
  return project.present([...firstManifests, ...later]);
}

/** The first file of requirements, and then the files that it includes. */
export async function requirementFiles(project: Project, first?: string): Promise<string[]> {
  const { isLatest } = project.findings;
  const candidates = first ? [first] : ["requirements.txt", ...(isLatest ? otherRequirements : [])];
  const files = new Set((await project.present(candidates)).slice(0, 1));
  const inclusion = isLatest
    ? /^[ \t]{0,40}(?:-[rc]|--requirement|--constraint)[ \t=]{0,40}([\w./-]+)/gm
    : /^(?:-[rc]|--requirement|--constraint)[ =]?([\w./-]+)/gm;
  let inclusions = 0;
  for (const file of files) {
    const includes = (await project.readAll([file])).matchAll(inclusion);
    const named = Array.from(includes, ([, name = ""]) => path.join(path.dirname(file), name));
    // Symlinks can give one file any number of names, so the number of includes is limited.
    if ((inclusions += named.length) > maxInclusions)
      throw failure(
        `requirements.txt includes more than ${maxInclusions} files, which is the limit. Join some.`,
      );
    for (const included of await project.present(named)) files.add(included);
  }
  return [...files];
}

/** Package names are the same whatever their case and punctuation. */
export function normalised(name: string): string {
  return name.toLowerCase().replace(/[-_.]+/g, "-");
}

export interface Requirement {
  name: string;
  extras: string[];
  /** Set where exactly one version is allowed. */
  version?: string;
}

export function parseRequirement(text: string): Requirement | undefined {
  const [, name, extras = "", version] =
    /^([a-z0-9][\w.-]*) ?(?:\[([^\]]*)\])?(?= ?(?:$|[<>=!~;@(\\]|-))(?: ?\(?== ?(\d[\d.]*\d))?/i.exec(
      text.slice(0, 200).replace(/#.*/, "").trim().replace(/\s+/g, " "),
    ) ?? [];
  return name ? { name: normalised(name), extras: extras.split(/[, ]+/), version } : undefined;
}

function listAt(content: unknown, ...keys: string[]): string[] {
  const list = valueAt(content, ...keys);
  return Array.isArray(list) ? list.map(String) : [];
}

/** The tables of Poetry and Pipenv, as lines of requirements. */
function tableAt(content: unknown, ...keys: string[]): string[] {
  return Object.entries(valueAt(content, ...keys) ?? {}).map(
    ([name, entry]) => `${name}[${listAt(entry, "extras").join(",")}]`,
  );
}

export function declaredIn(pyproject: unknown): string[] {
  return [
    ...listAt(pyproject, "project", "dependencies"),
    ...tableAt(pyproject, "tool", "poetry", "dependencies").filter((one) => one !== "python[]"),
  ];
}

export interface LockedPackage {
  name: string;
  /** Its place in the repository, if it does not come from a registry. */
  path?: string;
  /** uv does not install such a project itself. */
  isVirtual: boolean;
}

/** Reads the lockfile of uv, Poetry or PDM by its lines, since it is often too large to parse. */
export async function lockedPackages(project: Project, file: string): Promise<LockedPackage[]> {
  const entries = (await project.readLarge(file)).split("[[package]]\n", maxPackages).slice(1);
  return entries.map((entry) => {
    const [, kind, place] =
      /^source = \{ (editable|directory|path|virtual) = "(.{1,200})"/m.exec(entry) ?? [];
    const name = normalised(/^name = "([\w.-]+)"/m.exec(entry)?.[1] ?? "");
    return { name, path: place, isVirtual: kind === "virtual" };
  });
}

export type Listed = Map<string, Requirement & { file: string }>;

async function readListed(project: Project): Promise<Listed> {
  const listed: Listed = new Map();
  const add = (file: string, lines: string[]): void => {
    for (const requirement of lines.map(parseRequirement))
      if (requirement && !listed.has(requirement.name))
        listed.set(requirement.name, { ...requirement, file });
  };
  // The recipe reports a broken file. It must not keep a project in another language from being detected.
  const toml = (file: string): Promise<unknown> =>
    project.parse(file, "TOML").catch((error: unknown) => (isUserError(error) ? {} : Promise.reject(error)));
  for (const file of await requirementFiles(project))
    add(file, (await project.readAll([file])).split("\n", maxPackages));
  const members = (await lockedPackages(project, "uv.lock")).flatMap((one) => one.path ?? []);
  for (const folder of new Set([".", ...members.slice(0, maxMembers)])) {
    const file = path.join(folder, "pyproject.toml");
    add(file, declaredIn(await toml(file)));
  }
  add("Pipfile", tableAt(await toml("Pipfile"), "packages"));
  const [, inScript = ""] = (await project.readAll(["setup.py"])).split(/install_requires ?= ?\[/);
  add("setup.py", inScript.split(/(?<=["',\s])\]/)[0]?.split(/["']/) ?? []);
  const [, inSettings = ""] = (await project.readAll(["setup.cfg"])).split(/^install_requires ?=/m);
  add("setup.cfg", inSettings.split(/\n(?=\S)/)[0]?.split("\n") ?? []);
  return listed;
}

const listedByProject = new WeakMap<Project, Promise<Listed>>();

/** The packages that the project itself asks for in production. Several frameworks look, so they are read once. */
export function listedPackages(project: Project): Promise<Listed> {
  const listed = listedByProject.get(project) ?? readListed(project);
  listedByProject.set(project, listed);
  return listed;
}

/** Evidence from the first of these packages that the project lists. */
export async function showsPackage(project: Project, ...names: string[]): Promise<Evidence> {
  if (project.findings.isLatest) {
    const listed = await listedPackages(project);
    const found = names.map((name) => listed.get(name)).find(Boolean);
    return found && `${project.nameOf(found.file)} lists ${found.name}`;
  }
  // Version 1 takes the name anywhere in these files, even among the tools for development.
  const text = await project.readAll([...firstManifests, ...(await requirementFiles(project))]);
  const name = names.find((one) =>
    new RegExp(`(^[ \\t]{0,40}|["'])${one}(?![\\w.-])`, "im").test(text.replace(/#.*/g, "")),
  );
  return name && `its requirements list ${name}`;
}
