// What the recipes of Python, Ruby and PHP share.
import type { OwnCommands } from "../framework";
import type { Packages } from "../plan";
import type { Project } from "../project";
import { packagesFor, type LibraryRule } from "../system-packages";

/** Whether one of the user's commands, other than the install, has one of these words. */
export function ownCommandsName({ build, start, others }: OwnCommands, ...programs: string[]): boolean {
  const words = [build, start, ...others].join(" ").split(/[\s;&|()"'/]+/);
  return programs.some((program) => words.includes(program));
}

export function warnOfDevelopmentServer(
  { findings }: Project,
  { start }: OwnCommands,
  pattern: RegExp,
): void {
  const server = pattern.exec(start ?? "")?.[0];
  if (server)
    findings.warn(
      `The start command or Procfile runs a development server (${server.trim()}), which is slow and may show drafts and errors to visitors.`,
    );
}

export function isBefore(version: string, other: string): boolean {
  return version.localeCompare(other, "en", { numeric: true }) < 0;
}

export interface Libraries {
  /** Those that the full official image has, and the slim one lacks. */
  usual: LibraryRule[];
  others: LibraryRule[];
  /** The first release of each line whose image is based on Debian 12, oldest first. Later lines all are. */
  onDebian12: [string, ...string[]];
}

/** An official image stays on the Debian release of its day, whose package archive is closed some years later. */
export function isOnOldDebian(version: string, { onDebian12 }: Libraries): boolean {
  const line = version.split(".").slice(0, 2).join(".");
  const first = onDebian12.find((one) => one.startsWith(`${line}.`));
  return first ? version !== line && isBefore(version, first) : isBefore(`${line}.999`, onDebian12[0]);
}

/** The Debian packages for a project. On an old Debian it has to run in the full image, which needs fewer of them. */
export function librariesFor(
  project: Project,
  libraries: Libraries,
  version: string,
  isUsed: (dependency: string) => boolean,
): Packages {
  if (!isOnOldDebian(version, libraries))
    return packagesFor(project, [...libraries.usual, ...libraries.others], isUsed);
  if (project.findings.isLatest)
    project.findings.warn(
      `The image for version ${version} is based on a Debian that gets no updates, and may be unable to install system packages. ` +
        "The app runs in the full image. Ask for a later version.",
    );
  return packagesFor(project, libraries.others, isUsed);
}
