import path from "node:path";
import { valueAt, type Project } from "../../project";
import {
  chooseVersion,
  fits,
  newVersionIn,
  pinnedVersion,
  readVersionFile,
  versionIn,
  type Releases,
  type VersionRequest,
} from "../../versions";
import { isBefore } from "../interpreted";
import { listedPackages } from "./dependencies";

const releases: Releases = { language: "Python", lines: ["3.13", "3.14", "3.12", "3.11", "3.10", "3.9"] };

const olderLines = ["3.9", "3.10", "3.11", "3.12"];
/** The first release of each package that installs and runs on the Python after each of `olderLines`. */
const firstReleases: Record<string, string[]> = {
  django: ["2.2", "3.2", "4.2", "4.2"],
  greenlet: ["1.1", "1.1.3", "3.0", "3.1"],
  gunicorn: ["0", "0", "21", "21"],
  numpy: ["1.21.3", "1.23.2", "1.26", "2.1"],
  pandas: ["1.3.4", "1.5", "2.1.1", "2.2.3"],
  pillow: ["8.3.2", "9.2", "10.0", "10.4"],
  psycopg2: ["0", "0", "2.9.9", "2.9.10"],
  "psycopg2-binary": ["2.9.1", "2.9.5", "2.9.9", "2.9.10"],
  "pydantic-core": ["0", "0", "2.10", "2.20"],
  pyyaml: ["6.0", "6.0", "6.0.1", "6.0.1"],
  "scikit-learn": ["1.0.1", "1.1.3", "1.3.1", "1.5.2"],
  scipy: ["1.7.2", "1.9.2", "1.11.2", "1.14.1"],
};

/** The output of "pip freeze" names no Python, but its oldest packages do not work on the default one. */
async function impliedByPins(project: Project): Promise<VersionRequest | undefined> {
  const listed = await listedPackages(project);
  for (const [index, range] of olderLines.entries()) {
    for (const [name, firsts] of Object.entries(firstReleases)) {
      const { version, file } = listed.get(name) ?? {};
      if (version && isBefore(version, firsts[index] ?? "0"))
        return { range, source: `the old ${name} ${version} in ${file}` };
    }
  }
  return undefined;
}

export function isAllowed(version: string, pyproject: unknown): boolean {
  const request = versionIn("pyproject.toml", valueAt(pyproject, "project", "requires-python"));
  return !request || fits(version, releases, request);
}

export async function pythonVersion(project: Project, top: Project, pyproject: unknown): Promise<string> {
  const { findings } = project;
  const atTop = path.join(path.relative(project.folder, top.folder), ".python-version");
  const pinned = await pinnedVersion(project, "python");
  const pipfile = await project.parse("Pipfile", "TOML").catch((error: unknown) => {
    // Version 1 read the Pipfile for nothing else, and Pipenv reports its faults.
    if (findings.isLatest) throw error;
  });
  const requests = [
    await readVersionFile(project, [".python-version", "runtime.txt", atTop]),
    pinned,
    versionIn("pyproject.toml", valueAt(pyproject, "project", "requires-python")),
    versionIn("pyproject.toml", valueAt(pyproject, "tool", "poetry", "dependencies", "python")),
    versionIn("Pipfile", valueAt(pipfile, "requires", "python_version")),
    newVersionIn("Pipfile", valueAt(pipfile, "requires", "python_full_version")),
  ];
  if (findings.isLatest && !requests.some(Boolean)) requests.push(await impliedByPins(project));
  if (/free_?thread/i.test(await project.beginningOf("mise.toml")))
    findings.warn(
      "mise.toml asks for a free-threaded Python, but the official image has the usual one. That takes a Dockerfile.",
    );
  return chooseVersion(project, releases, requests);
}
