import path from "node:path";
import type { BaseImage } from "../base-images";
import { valueAt, type Project } from "../project";
import {
  chooseVersion,
  newVersionIn,
  pinnedVersion,
  readVersionFile,
  versionIn,
  type Releases,
} from "../versions";

const releases: Releases = {
  language: "Node.js",
  lines: ["24", "22", "26", "20", "18", "16", "14"],
  // nvm's names.
  aliases: {
    node: "26",
    current: "26",
    "lts/*": "24",
    "lts/krypton": "24",
    "lts/jod": "22",
    "lts/iron": "20",
    "lts/hydrogen": "18",
    "lts/gallium": "16",
    "lts/fermium": "14",
  },
};

export const defaultNodeImage: BaseImage = { setting: "KEELSON_NODE_IMAGE", version: releases.lines[0] };

/** The version that package.json's devEngines gives a runtime or a package manager. */
export function devEngine({ manifest }: Project, name: string): unknown {
  const entries = [manifest?.devEngines.runtime, manifest?.devEngines.packageManager].flat();
  return valueAt(
    entries.find((entry) => valueAt(entry, "name") === name),
    "version",
  );
}

/** A version file wins over a range in package.json. Among several of one kind, the one nearest to the project wins. */
export async function nodeImage(project: Project, top: Project): Promise<BaseImage> {
  const files = project.upwards.flatMap((up) =>
    [".nvmrc", ".node-version"].map((name) => path.join(up, name)),
  );
  const fromManifests = [...new Set([project, top])].flatMap((one) => [
    versionIn("package.json's volta.node", one.manifest?.volta.node),
    versionIn("package.json's engines.node", one.manifest?.engines.node),
    newVersionIn("package.json's devEngines", devEngine(one, "node")),
  ]);
  const requests = [
    await readVersionFile(project, files),
    await pinnedVersion(project, "node", "nodejs"),
    ...fromManifests,
  ];
  return { ...defaultNodeImage, version: chooseVersion(project, releases, requests) };
}
