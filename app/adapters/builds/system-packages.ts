import { failure } from "~/base/errors";
import type { Packages } from "./plan";
import type { Project } from "./project";

/** Debian's rule for a name, with an optional version. apt would take a final dash as an order to remove the package. */
export const packageName = /^[a-z0-9][a-z0-9+.-]{0,98}[a-z0-9+](=[\w.+:~-]{0,60}\w)?$/;
export const maxPackages = 100;

/** A well-known dependency, and the Debian packages that it needs. */
export interface LibraryRule extends Packages {
  dependencies: string[];
}

export function joinPackages(...all: (Packages | false | undefined)[]): Packages {
  const given = all.filter((one) => one !== false && one !== undefined);
  return { build: given.flatMap(({ build = [] }) => build), run: given.flatMap(({ run = [] }) => run) };
}

/** The packages of the rules that apply, with a note for each. */
export function packagesFor(
  { findings }: Project,
  rules: LibraryRule[],
  isUsed: (dependency: string) => boolean,
): Packages {
  if (!findings.isLatest) return {};
  const needed = rules.map(({ dependencies, build = [], run = [] }) => {
    const dependency = dependencies.find(isUsed);
    if (dependency)
      findings.explain(`Debian's ${[...run, ...build].join(", ")}, because ${dependency} needs that.`);
    return dependency !== undefined && { build, run };
  });
  return joinPackages(...needed);
}

/** The packages in the file that Heroku's apt buildpack reads. */
export async function aptfilePackages(project: Project): Promise<string[]> {
  const { findings } = project;
  if (
    (await project.readable(["Aptfile"])).length === 0 ||
    !findings.corrects("The packages in the Aptfile are not installed.")
  )
    return [];
  const names: string[] = [];
  for (const [index, text] of (await project.readAll(["Aptfile"])).split("\n").entries()) {
    const line = text.replace(/#.*/, "").trim();
    const words = line.split(/\s+/).filter(Boolean);
    if (/^(:repo:|https?:)/.test(line))
      findings.warn(
        `Line ${index + 1} of the Aptfile is not used, because only Debian's own packages are installed. Anything else takes a Dockerfile.`,
      );
    else if (words.every((word) => packageName.test(word))) names.push(...words.slice(0, maxPackages + 1));
    else
      throw failure(
        `Line ${index + 1} of the Aptfile is not a package's name. Write one such as libvips42 on each line.`,
      );
  }
  if (names.length > maxPackages)
    throw failure(
      `The Aptfile has more than ${maxPackages} packages, which is the limit. Add a Dockerfile instead.`,
    );
  if (names.length > 0) findings.explain(`Debian's ${names.join(", ")}, because the Aptfile lists that.`);
  return names;
}
