import { open, readdir, readFile, stat } from "node:fs/promises";
import path from "node:path";
import * as z from "zod";
import { failure, isUserError, messageOf } from "~/base/errors";
import { jsonFault, parseJson } from "~/base/input/json";
import { resolveInside } from "~/base/system/files";
import { decodeText, mebibyte } from "~/base/text";

export interface Procfile {
  web?: string;
  release?: string;
}

/** Reads `web` and `release`. Other process types are ignored, because in Keelson each is a separate app. */
function parseProcfile(text: string): Procfile {
  const procfile: Procfile = {};
  for (const [index, line] of text.split("\n").entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    // eslint-disable-next-line no-control-regex -- they are what is looked for
    if (/[\0\x1b]/.test(line))
      throw failure(
        `Line ${index + 1} of the Procfile has a control character, as text copied from a terminal may. Type it again.`,
      );
    const [, name, command] = /^([\w-]+)\s*:\s*(\S[^\0]*)$/.exec(line.trim()) ?? [];
    if (!name || !command) {
      throw failure(
        `Line ${index + 1} of the Procfile is not a name, a colon and a command. Write it like "web: node server.js".`,
      );
    }
    const kind = name.toLowerCase();
    // The shell does not split words at a no-break space.
    if (/^(web|release)$/.test(kind) && command.replace(/"[^"]*"|'[^']*'/g, "").includes("\u00a0"))
      throw failure(
        `Line ${index + 1} of the Procfile has a no-break space, as pasted text may. Type a plain one.`,
      );
    // Heroku's PHP servers exist only on Heroku, and the PHP image has its own server.
    if (kind === "release" || (kind === "web" && !command.includes("heroku-php-"))) procfile[kind] = command;
  }
  return procfile;
}

const names = z.record(z.string(), z.unknown()).catch({});
const optionalText = z.string().optional().catch(undefined);
const patterns = z.array(z.string());

/** package.json. Lenient, as npm is: a field of the wrong type counts as absent. */
const manifestSchema = z.object({
  name: optionalText,
  version: optionalText,
  main: optionalText,
  packageManager: optionalText,
  workspaces: z
    .union([patterns, z.object({ packages: patterns }).transform(({ packages }) => packages)])
    .optional()
    .catch(undefined),
  engines: names,
  volta: names,
  scripts: z.record(z.string(), optionalText).catch({}),
  dependencies: names,
  devDependencies: names,
});

export type Manifest = z.output<typeof manifestSchema>;

const maxFileBytes = mebibyte;
const maxTomlSigns = 50_000;

/** Limits on the total work for one checkout. A limit per file is not enough, since there may be many files. */
const limits = { lookups: 50_000, bytesRead: 128 * mebibyte, bytesParsed: 8 * mebibyte };
type Allowance = typeof limits;

// YAML and TOML load on demand, since few builds need them.
const parsers = {
  JSON: async (text: string, name: string): Promise<unknown> => parseJson(text, name),
  async TOML(text: string, name: string): Promise<unknown> {
    // Each of these characters can begin a table or a value, so their count bounds the parser's work.
    if (text.split(/[.,={[]/, maxTomlSigns + 1).length > maxTomlSigns)
      throw failure(
        `${name} has more than ${maxTomlSigns} dots, commas and brackets, which is the limit. Make it smaller, or add a Dockerfile.`,
      );
    return (await import("smol-toml")).parse(text);
  },
  YAML: async (text: string): Promise<unknown> => (await import("~/base/input/yaml")).parseYaml(text),
};

function plainText(bytes: Uint8Array): string {
  return decodeText(bytes).replace(/\r\n?/g, "\n");
}

/** The value at a path of keys in a parsed file, whatever shape the file has. */
export function valueAt(content: unknown, ...keys: string[]): unknown {
  return keys.reduce((inner, key) => (inner as Record<string, unknown> | null | undefined)?.[key], content);
}

/** A folder of a user's repository, read without following any link out of the repository. */
export class Project {
  private constructor(
    readonly folder: string,
    private readonly checkout: string,
    private readonly allowance: Allowance,
    /** package.json, if there is one. */
    readonly manifest?: Manifest,
  ) {}

  /** Both paths must have their symlinks resolved already. */
  static async in(folder: string, checkout: string, allowance = { ...limits }): Promise<Project> {
    const project = new Project(folder, checkout, allowance);
    const content = await project.parse("package.json", "JSON");
    if (content === undefined) return project;
    const result = manifestSchema.safeParse(content);
    if (result.success) return new Project(folder, checkout, allowance, result.data);
    throw failure(
      `${project.nameOf("package.json")} must hold one object, in { and }. Fix it and deploy again.`,
    );
  }

  /** For a build that does not use package.json, and so must not fail on it. */
  static withoutManifest(folder: string, checkout: string): Project {
    return new Project(folder, checkout, { ...limits });
  }

  at(relative: string): Promise<Project> {
    return Project.in(path.join(this.folder, relative), this.checkout, this.allowance);
  }

  /** The relative paths to this folder and each parent, up to the repository root: ".", "..", "../..". */
  get upwards(): string[] {
    const depth = path.relative(this.checkout, this.folder).split(path.sep).filter(Boolean).length;
    return Array.from({ length: depth + 1 }, (_, steps) => path.join(".", ...Array(steps).fill("..")));
  }

  /** The file's path from the repository root. */
  nameOf(file: string): string {
    return path.relative(this.checkout, path.resolve(this.folder, file));
  }

  private spend(measure: keyof Allowance, amount: number): void {
    if ((this.allowance[measure] -= amount) >= 0) return;
    throw failure(
      "The repository has too many files or packages to search for how it is built. Set the app's root folder, or add a Dockerfile.",
    );
  }

  private async resolve(file: string): Promise<string | undefined> {
    this.spend("lookups", 1);
    return resolveInside(this.checkout, this.nameOf(file));
  }

  async has(file: string): Promise<boolean> {
    const resolved = await this.resolve(file);
    return resolved !== undefined && (await stat(resolved)).isFile();
  }

  async present(files: string[]): Promise<string[]> {
    const found: string[] = [];
    for (const file of files) if (await this.has(file)) found.push(file);
    return found;
  }

  /** The paths of a folder's files or folders, in order. Links are left out. */
  async list(folder: string, kind: "files" | "folders"): Promise<string[]> {
    const resolved = await this.resolve(folder);
    if (resolved === undefined || !(await stat(resolved)).isDirectory()) return [];
    return (await readdir(resolved, { withFileTypes: true }))
      .filter((entry) => (kind === "files" ? entry.isFile() : entry.isDirectory()))
      .map((entry) => path.join(folder, entry.name))
      .sort();
  }

  /** The file's text, with line endings normalised to LF. */
  async read(file: string): Promise<string | undefined> {
    const resolved = await this.resolve(file);
    if (resolved === undefined || !(await stat(resolved)).isFile()) return undefined;
    const { size } = await stat(resolved);
    if (size > maxFileBytes) {
      throw failure(
        `${this.nameOf(file)} is larger than 1 MiB, which is the limit. Make it smaller, or add a Dockerfile.`,
      );
    }
    this.spend("bytesRead", size);
    return plainText(await readFile(resolved));
  }

  /** The first lines of a file of any size, such as a lockfile. It is empty if the file is missing. */
  async beginningOf(file: string): Promise<string> {
    const resolved = (await this.has(file)) && (await this.resolve(file));
    if (!resolved) return "";
    const handle = await open(resolved);
    const { buffer, bytesRead } = await handle.read().finally(() => handle.close());
    return plainText(buffer.subarray(0, bytesRead));
  }

  /** The joined text of those files that exist, for searching. */
  async readAll(files: string[]): Promise<string> {
    const texts: string[] = [];
    for (const file of files) texts.push((await this.read(file)) ?? "");
    return texts.filter(Boolean).join("\n");
  }

  async parse(file: string, format: keyof typeof parsers): Promise<unknown> {
    const text = await this.read(file);
    if (text === undefined) return undefined;
    this.spend("bytesParsed", text.length);
    return parsers[format](text, this.nameOf(file)).catch((error: unknown) => {
      if (isUserError(error)) throw failure(error.message);
      const message = messageOf(error).split("\n")[0]?.slice(0, 200) ?? "";
      const reason = format === "JSON" ? jsonFault(text, message) : message;
      throw failure(`${this.nameOf(file)} is not valid ${format} (${reason}). Fix it and deploy again.`);
    });
  }

  async procfile(): Promise<Procfile> {
    // Notepad adds .txt without showing it.
    const [file] = await this.present(["Procfile", "procfile", "Procfile.txt"]);
    return parseProcfile((file && (await this.read(file))) ?? "");
  }

  get dependencies(): Record<string, unknown> {
    return { ...this.manifest?.dependencies, ...this.manifest?.devDependencies };
  }

  dependsOn(...names: string[]): boolean {
    return names.some((name) => Object.hasOwn(this.dependencies, name));
  }

  script(name: string): string | undefined {
    const { scripts = {} } = this.manifest ?? {};
    return (Object.hasOwn(scripts, name) && scripts[name]?.trim()) || undefined;
  }
}
