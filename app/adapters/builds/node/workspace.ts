import path from "node:path";
import { matchingPaths } from "../path-rules";
import { valueAt, type Project } from "../project";
import { lockfiles } from "./package-managers";

const maxDepth = 6;

/** A project that is in no workspace counts as one with no members. */
export interface Workspace {
  top: Project;
  members: Project[];
}

async function memberPatterns(top: Project): Promise<string[]> {
  const listed = valueAt(await top.parse("pnpm-workspace.yaml", "YAML"), "packages");
  return Array.isArray(listed) ? listed.map(String) : (top.manifest?.workspaces ?? []);
}

async function foldersBelow(top: Project, folder: string, depth: number): Promise<string[]> {
  if (depth === 0) return [];
  const found: string[] = [];
  for (const inner of await top.list(folder, "folders")) {
    if (/^(\.|node_modules$)/.test(path.basename(inner))) continue;
    found.push(inner, ...(await foldersBelow(top, inner, depth - 1)));
  }
  return found;
}

async function memberFolders(top: Project): Promise<string[]> {
  const patterns = (await memberPatterns(top)).map((pattern) => pattern.replace(/^(!?)\.\//, "$1"));
  const depthOf = (pattern: string): number =>
    pattern.includes("**") ? maxDepth : pattern.split("/").length;
  const depth = patterns.reduce((deepest, pattern) => Math.max(deepest, depthOf(pattern)), 0);
  const folders = await foldersBelow(top, ".", Math.min(maxDepth, depth));
  // Workspace patterns use the same wildcards and negations as an ignore file, so the same matcher works.
  const manifests = await matchingPaths(
    patterns.map((pattern) => path.join(pattern, "package.json")),
    folders.map((folder) => `${folder}/package.json`),
    "the list of workspaces",
  );
  return (await top.present([...manifests])).map((file) => path.dirname(file));
}

/** The workspace whose root or member the project is. A project with its own lockfile is never a member. */
export async function workspaceOf(project: Project): Promise<Workspace> {
  const standsAlone = !project.manifest || (await project.present(lockfiles)).length > 0;
  for (const up of standsAlone ? ["."] : project.upwards) {
    const top = up === "." ? project : await project.at(up);
    const folders = await memberFolders(top);
    if (up === "." ? folders.length > 0 : folders.includes(path.relative(top.folder, project.folder))) {
      const members: Project[] = [];
      for (const folder of folders) members.push(await top.at(folder));
      return { top, members };
    }
  }
  return { top: project, members: [] };
}

/** The workspace members that the project depends on, in dependency order. */
export function neededMembers(project: Project, { members }: Workspace): Project[] {
  const seen = new Set([project.folder]);
  const needs = (dependent: Project): Project[] =>
    members.flatMap((member) => {
      const name = member.manifest?.name;
      if (seen.has(member.folder) || !name || !dependent.dependsOn(name)) return [];
      seen.add(member.folder);
      return [...needs(member), member];
    });
  return needs(project);
}
