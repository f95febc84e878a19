// What the recipes of the compiled languages share.
import path from "node:path";
import type { BaseImage } from "../base-images";
import { inFolder, inTurn } from "../commands";
import type { Description, OwnCommands } from "../framework";
import { withNodeAssets } from "../node/assets";
import { wholeInstall } from "../plan";
import type { Project } from "../project";

export const binaryImage: BaseImage = { setting: "KEELSON_BINARY_IMAGE" };

/** More modules, crates or projects than this are not searched for the app. */
export const maxMembers = 200;

const serverNames = ["server", "web", "api", "app"];

/** The only one, or else the one that is named like a server or like the project. */
export function likelyServer<One extends { name: string }>(all: One[], projectName = ""): One | undefined {
  if (all.length === 1) return all[0];
  const named = all.filter(({ name }) => serverNames.includes(name.toLowerCase()));
  const ending = all.filter(({ name }) =>
    serverNames.includes(name.toLowerCase().split(/[-_.]/).pop() ?? ""),
  );
  const candidates = [named, all.filter(({ name }) => name === projectName), ending];
  return candidates.find((some) => some.length === 1)?.[0];
}

export function wordsOf(...commands: (string | null)[]): string[] {
  return commands.flatMap((command) => command?.split(/[\s;&|()"']+/) ?? []).filter(Boolean);
}

/** The programs that the commands start, each by its path as it is written there. */
export function programsRunBy(...commands: (string | null)[]): string[] {
  const isPrefix = (word: string): boolean => word.includes("=") || /^(exec|env|sh|bash|-c)$/.test(word);
  return commands
    .flatMap((command) => command?.split(/[;&|\n]/) ?? [])
    .flatMap((part) => wordsOf(part).find((word) => !isPrefix(word)) ?? []);
}

export function runsProgram(command: string | null, name: string): boolean {
  return programsRunBy(command).some((program) => path.basename(program) === name);
}

/** Whether the app's own commands run one of the build's tools, which its image must then keep. */
export function needsTools({ findings }: Project, own: OwnCommands, ...tools: string[]): boolean {
  const tool = tools.find((name) => [own.start, ...own.others].some((one) => runsProgram(one, name)));
  if (tool)
    findings.warn(
      `A start or release command runs ${tool}, so the image keeps the build's tools and is much larger. Run the built program instead.`,
    );
  return tool !== undefined;
}

/** An app's image and tools with Node added, and the command that installs and builds a package in a subfolder. */
export async function innerPackage(
  project: Project,
  folder: string,
  app: Description,
): Promise<Pick<Description, "image" | "tools" | "build">> {
  const inner = await project.at(folder);
  const { image, tools, install, build } = await withNodeAssets(inner, {
    ...app,
    install: null,
    build: null,
  });
  const command = inTurn(install && wholeInstall(install), build);
  // The folders that Node's recipe names are the package's, and not the app's.
  const { slim, compilerCaches } = app.image;
  return { image: { ...image, slim, compilerCaches }, tools, build: command && inFolder(folder, command) };
}

/** The app's folder as seen from a folder above it, such as "../..". It is empty for ".". */
export function folderFrom(project: Project, up: string): string {
  return path.relative(path.resolve(project.folder, up), project.folder);
}

/** The nearest folder, from the app's own upwards, that holds all of these paths. */
export function folderHolding(project: Project, paths: string[]): string {
  const holds = (up: string, inner: string): boolean =>
    !path.relative(path.resolve(project.folder, up), path.resolve(project.folder, inner)).startsWith("..");
  return project.upwards.find((up) => paths.every((inner) => holds(up, inner))) ?? ".";
}

/** The files in a folder and below it, nearest first. The search ends early in a very large tree. */
export async function filesBelow(
  project: Project,
  folder: string,
  name: RegExp,
  depth: number,
  skipped = /^(\.|(node_modules|vendor|third_party|testdata|examples?|samples?)$)/,
): Promise<string[]> {
  const found: string[] = [];
  const queue = [{ folder, level: 0 }];
  for (const [index, { folder: current, level }] of queue.entries()) {
    if (index >= 500 || found.length >= 1000) break;
    for (const file of await project.list(current, "files")) if (name.test(file)) found.push(file);
    for (const inner of level < depth ? await project.list(current, "folders") : [])
      if (!skipped.test(path.basename(inner))) queue.push({ folder: inner, level: level + 1 });
  }
  return found.slice(0, 1000);
}

/** The first group of each match. */
export function captures(text: string, pattern: RegExp): string[] {
  return Array.from(text.matchAll(pattern), ([, first = ""]) => first);
}

export function withoutXmlComments(xml: string): string {
  const [first = "", ...rest] = xml.split("<!--");
  return first + rest.map((part) => part.slice(part.indexOf("-->") + 1).replace(/^->/, "")).join("");
}

/** The text of each element of this name that has no elements inside it. */
export function xmlValues(xml: string, element: string): string[] {
  const pattern = new RegExp(`<${element.replaceAll(".", "\\.")}>([^<]{1,300})<`, "g");
  return captures(xml, pattern).map((value) => value.trim());
}
