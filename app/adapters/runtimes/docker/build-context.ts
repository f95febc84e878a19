import { readdir, readFile, stat } from "node:fs/promises";
import path from "node:path";
import { pack, type Pack } from "tar-fs";
import { failure } from "~/base/errors";
import { isInside, resolveInside } from "~/base/system/files";
import { decodeText, mebibyte } from "~/base/text";
import { matchingPaths } from "../../builds/path-rules";

export interface ContextOptions {
  folder: string;
  ignoreRules: string;
  /** Files that are packed whatever the rules say. */
  required: string[];
  /** Files to add at the top of the archive. */
  extras: Record<string, string | Buffer>;
}

export async function readIgnoreRules(folder: string, candidates: string[]): Promise<string> {
  for (const candidate of candidates) {
    const file =
      isInside(folder, path.resolve(folder, candidate)) && (await resolveInside(folder, candidate));
    if (!file) continue;
    if ((await stat(file)).size > mebibyte)
      throw failure(`${candidate} is larger than 1 MiB, which is the limit. Make it smaller.`);
    return decodeText(await readFile(file));
  }
  return "";
}

/** An exception such as `!docs/api` may re-include a file in an ignored folder, so every entry is checked. */
async function entriesIn(folder: string, below = "", found: string[] = []): Promise<string[]> {
  for (const entry of await readdir(path.join(folder, below), { withFileTypes: true })) {
    const name = path.join(below, entry.name);
    found.push(name);
    if (entry.isDirectory()) await entriesIn(folder, name, found);
  }
  return found;
}

/** Streams the context as a tar archive. Links are packed as links, and never followed. */
export async function packContext({ folder, ignoreRules, required, extras }: ContextOptions): Promise<Pack> {
  const all = await entriesIn(folder);
  const ignored = await matchingPaths(ignoreRules.split(/\r\n?|\n/), all, ".dockerignore");
  for (const file of required) ignored.delete(file);
  const entries = all.filter((file) => !ignored.has(file) && !Object.hasOwn(extras, file));
  return pack(folder, {
    entries: [".", ...entries],
    // Applies only to what tar-fs would find by itself below those entries.
    ignore: () => true,
    map: (header) => ({ ...header, uid: 0, gid: 0 }),
    strict: false,
    finalize: false,
    finish(archive) {
      for (const [name, content] of Object.entries(extras)) archive.entry({ name, mode: 0o644 }, content);
      archive.finalize();
    },
  });
}
