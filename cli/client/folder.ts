// Which of a folder's files are uploaded, and how they are packed.
import { createReadStream, createWriteStream, existsSync } from "node:fs";
import { lstat, readdir, readFile, readlink } from "node:fs/promises";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import ignore, { type Ignore } from "ignore";
import { pack } from "tar-stream";
import { failure, messageOf } from "~/base/errors";
import { ifPresent } from "~/base/system/files";

/** Left out even with no ignore file. A line such as `!.env` brings one back. */
const usualRules = "node_modules/\n.env\n.env.local\n.env.*.local";

/** The rules of one folder's ignore files. */
interface Layer {
  folder: string;
  rules: Ignore;
}

const noRules = (): Ignore => ignore({ ignorecase: false, allowRelativePaths: true });

async function layerIn(folder: string, names = [".gitignore", ".keelsonignore"]): Promise<Layer[]> {
  const texts = await Promise.all(names.map((name) => ifPresent(readFile(path.join(folder, name), "utf8"))));
  const rules = texts.flatMap((text) => text?.replace(/^\uFEFF/, "") ?? []).join("\n");
  return rules ? [{ folder, rules: noRules().add(rules) }] : [];
}

function nameIn({ folder }: Layer, file: string): string {
  return path.relative(folder, file).split(path.sep).join("/");
}

/** As in git, the nearest ignore file with a rule for it decides. */
function isIgnored(layers: Layer[], file: string, isFolder: boolean): boolean {
  const verdicts = layers.map((layer) => layer.rules.test(nameIn(layer, file) + (isFolder ? "/" : "")));
  return verdicts.findLast(({ ignored, unignored }) => ignored || unignored)?.ignored ?? false;
}

/**
 * The ignore rules for a folder's content. The folder is being included, so any outer rule that ignores the folder
 * itself is cancelled.
 */
async function enter(layers: Layer[], folder: string): Promise<Layer[]> {
  const outer = layers.map((layer) => {
    const name = nameIn(layer, folder);
    if (!name || !layer.rules.ignores(`${name}/`)) return layer;
    return {
      ...layer,
      rules: noRules()
        .add(layer.rules)
        .add(`!/${name.replace(/[*?[\\]/g, "\\$&")}/`),
    };
  });
  return [...outer, ...(await layerIn(folder))];
}

/** The folders from the root of the git checkout down to this one, or only this one if it is not in a checkout. */
function foldersFromGitRoot(folder: string): string[] {
  for (const chain = [folder]; ;) {
    const [top = folder] = chain;
    if (existsSync(path.join(top, ".git"))) return chain;
    if (top === path.dirname(top)) return [folder];
    chain.unshift(path.dirname(top));
  }
}

/** Relative paths of files and links. */
export async function filesToUpload(root: string): Promise<string[]> {
  const files: string[] = [];
  async function walk(folder: string, outer: Layer[]): Promise<void> {
    const layers = await enter(outer, folder);
    for (const entry of await readdir(folder, { withFileTypes: true })) {
      const file = path.join(folder, entry.name);
      if (entry.name === ".git" || isIgnored(layers, file, entry.isDirectory())) continue;
      if (entry.isDirectory()) await walk(file, layers);
      else if (entry.isFile() || entry.isSymbolicLink()) files.push(path.relative(root, file));
    }
  }
  const descent = foldersFromGitRoot(root);
  const [top = root] = descent;
  let layers = [
    { folder: top, rules: noRules().add(usualRules) },
    ...(await layerIn(top, [".git/info/exclude"])),
  ];
  for (const folder of descent.slice(0, -1)) layers = await enter(layers, folder);
  await walk(root, layers);
  return files.sort();
}

export async function packFiles(root: string, files: string[], archive: string): Promise<void> {
  const entries = pack();
  async function add(relative: string): Promise<void> {
    const file = path.join(root, relative);
    const found = await lstat(file);
    const header = { name: relative.split(path.sep).join("/"), mode: found.mode & 0o777, mtime: found.mtime };
    if (found.isSymbolicLink()) entries.entry({ ...header, type: "symlink", linkname: await readlink(file) });
    else await pipeline(createReadStream(file), entries.entry({ ...header, size: found.size }));
  }
  const written = pipeline(entries, createGzip(), createWriteStream(archive, { mode: 0o600 }));
  written.catch(() => undefined);
  for (const file of files) {
    await add(file).catch((error: unknown) => {
      throw failure(
        `${file} could not be packed (${messageOf(error)}). Try again, or name it in .keelsonignore.`,
      );
    });
  }
  entries.finalize();
  await written;
}
