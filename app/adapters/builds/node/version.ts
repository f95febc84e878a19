import path from "node:path";
import type { BaseImage } from "../base-images";
import type { Project } from "../project";
import { chooseVersion, readVersionFile, versionIn, type Releases, type VersionRequest } from "../versions";

const releases: Releases = { language: "Node.js", lines: ["24", "22", "26", "20", "18", "16", "14"] };

/** nvm's names for versions. */
const aliases = new Map(
  Object.entries({
    node: "26",
    stable: "26",
    latest: "26",
    current: "26",
    lts: releases.lines[0],
    "lts/*": releases.lines[0],
    "lts/krypton": "24",
    "lts/jod": "22",
    "lts/iron": "20",
    "lts/hydrogen": "18",
    "lts/gallium": "16",
    "lts/fermium": "14",
  }),
);

export const defaultNodeImage: BaseImage = { setting: "KEELSON_NODE_IMAGE", version: releases.lines[0] };

/** A version file wins over a range in package.json. Among several of one kind, the one nearest to the project wins. */
async function requestedVersion(project: Project, top: Project): Promise<VersionRequest | undefined> {
  const files = project.upwards.flatMap((up) =>
    [".nvmrc", ".node-version"].map((name) => path.join(up, name)),
  );
  const fromManifests = [project, top].flatMap(({ manifest }) => [
    versionIn("package.json's volta.node", manifest?.volta.node),
    versionIn("package.json's engines.node", manifest?.engines.node),
  ]);
  return (await readVersionFile(project, files)) ?? fromManifests.find(Boolean);
}

export async function nodeImage(project: Project, top: Project): Promise<BaseImage> {
  const request = await requestedVersion(project, top);
  const named = request && { ...request, range: aliases.get(request.range.toLowerCase()) ?? request.range };
  return { ...defaultNodeImage, version: chooseVersion(project, releases, [named]) };
}
