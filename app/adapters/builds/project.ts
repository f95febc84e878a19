import { createReadStream } from "node:fs";
import { readdir, readFile, stat } from "node:fs/promises";
import path from "node:path";
import { buffer } from "node:stream/consumers";
import * as z from "zod";
import { failure, isUserError, messageOf } from "~/base/errors";
import { jsonFault, parseJson } from "~/base/input/json";
import { resolveInside } from "~/base/system/files";
import { decodeText, mebibyte } from "~/base/text";
import { Findings, latestRecipeVersion } from "./findings";
import { parseProcfile, type Procfile } from "./procfile";

const names = z.record(z.string(), z.unknown()).catch({});
const versions = z.record(z.string(), z.string().catch("")).catch({});
const optionalText = z.string().optional().catch(undefined);
const patterns = z.array(z.string());

/** package.json. Lenient, as npm is: a field of the wrong type counts as absent. */
const manifestSchema = z.object({
  name: optionalText,
  version: optionalText,
  main: optionalText,
  module: optionalText,
  types: optionalText,
  packageManager: optionalText,
  workspaces: z
    .union([patterns, z.object({ packages: patterns }).transform(({ packages }) => packages)])
    .optional()
    .catch(undefined),
  engines: names,
  devEngines: names,
  volta: names,
  scripts: z.record(z.string(), optionalText).catch({}),
  dependencies: versions,
  devDependencies: versions,
  optionalDependencies: names,
});

export type Manifest = z.output<typeof manifestSchema>;

const maxFileBytes = mebibyte;
/** The rest of a larger one is not searched. */
const maxLockfileBytes = 8 * mebibyte;
const maxTomlSigns = 50_000;

/** Limits on the total work for one checkout. A limit per file is not enough, since there may be many files. */
const limits = { lookups: 50_000, bytesRead: 128 * mebibyte, bytesParsed: 8 * mebibyte };
type Allowance = typeof limits;

// All but JSON load on demand, since few builds need them.
const parsers = {
  JSON: async (text: string, name: string): Promise<unknown> => parseJson(text, name),
  // Also reads JSON with comments, as in deno.jsonc.
  JSON5: async (text: string): Promise<unknown> => (await import("json5")).default.parse(text),
  async TOML(text: string, name: string): Promise<unknown> {
    // Each of these characters can begin a table or a value, so their count bounds the parser's work.
    if (text.split(/[.,={[]/, maxTomlSigns + 1).length > maxTomlSigns)
      throw failure(
        `${name} has more than ${maxTomlSigns} dots, commas and brackets, which is the limit. Make it smaller, or add a Dockerfile.`,
      );
    // Its tables have no prototype, and so could not be turned into text.
    return structuredClone((await import("smol-toml")).parse(text));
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

/** Why a framework fits, as the end of a sentence such as "Django, because …". Anything else means that it does not. */
export type Evidence = string | false | undefined;

/** What all the folders of one detection share. */
interface Checkout {
  /** With its symlinks resolved. */
  folder: string;
  allowance: Allowance;
  findings: Findings;
}

/** A folder of a user's repository, read without following any link out of the repository. */
export class Project {
  private constructor(
    readonly folder: string,
    private readonly checkout: Checkout,
    /** package.json, if there is one. */
    readonly manifest?: Manifest,
  ) {}

  /** Without its manifest, which `at` reads. A build that does not use package.json must not fail on it. */
  static in(folder: string, checkout: string, findings: Findings): Project {
    return new Project(folder, { folder: checkout, allowance: { ...limits }, findings });
  }

  async at(relative: string): Promise<Project> {
    const project = new Project(path.join(this.folder, relative), this.checkout);
    const content =
      (await project.parse("package.json", "JSON")) ??
      // Only pnpm reads this one.
      (this.findings.isLatest ? await project.parse("package.json5", "JSON5") : undefined);
    if (content === undefined && !(await project.has("package.json"))) return project;
    const result = manifestSchema.safeParse(content);
    if (result.success) return new Project(project.folder, this.checkout, result.data);
    throw failure(
      `${project.nameOf("package.json")} must hold one object, in { and }. Fix it and deploy again.`,
    );
  }

  /** The same folder as the latest recipes see it. What they find there is not reported. */
  asLatest(): Promise<Project> {
    const findings = new Findings(latestRecipeVersion);
    return new Project(this.folder, { ...this.checkout, allowance: { ...limits }, findings })
      .at(".")
      .catch(() => this);
  }

  get findings(): Findings {
    return this.checkout.findings;
  }

  /** The relative paths to this folder and each parent, up to the repository root: ".", "..", "../..". */
  get upwards(): string[] {
    const depth = path.relative(this.checkout.folder, this.folder).split(path.sep).filter(Boolean).length;
    return Array.from({ length: depth + 1 }, (_, steps) => path.join(".", ...Array(steps).fill("..")));
  }

  /** The file's path from the repository root. */
  nameOf(file: string): string {
    return path.relative(this.checkout.folder, path.resolve(this.folder, file));
  }

  private spend(measure: keyof Allowance, amount: number): void {
    if ((this.checkout.allowance[measure] -= amount) >= 0) return;
    throw failure(
      "The repository has too many files or packages to search for how it is built. Set the app's root folder, or add a Dockerfile.",
    );
  }

  private async resolve(file: string): Promise<string | undefined> {
    this.spend("lookups", 1);
    return resolveInside(this.checkout.folder, this.nameOf(file));
  }

  async has(file: string): Promise<boolean> {
    const resolved = await this.resolve(file);
    return resolved !== undefined && (await stat(resolved)).isFile();
  }

  /** For files that a build can do without. One that cannot be read, such as a link out of the repository, is noted. */
  async readable(files: string[]): Promise<string[]> {
    const found: string[] = [];
    for (const file of files) {
      const isThere = await this.has(file).catch((error: unknown) => {
        if (!isUserError(error)) throw error;
        this.findings.warn(`${this.nameOf(file)} is not used. ${error.message}`);
      });
      if (isThere) found.push(file);
    }
    return found;
  }

  async present(files: string[]): Promise<string[]> {
    const found: string[] = [];
    for (const file of files) if (await this.has(file)) found.push(file);
    return found;
  }

  /** Evidence from the first of these files that exists. */
  async showsFile(...files: string[]): Promise<Evidence> {
    const [file] = await this.present(files);
    return file && `there is ${this.nameOf(file)}`;
  }

  /** Evidence from the first of these packages that package.json lists. */
  showsDependency(...names: string[]): Evidence {
    const name = names.find((one) => this.dependsOn(one));
    return name && `package.json lists ${name}`;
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
  beginningOf(file: string): Promise<string> {
    return this.readLarge(file, 16 * 1024);
  }

  /** The text of a file that may be too large for `read`, such as a lockfile. It is empty if the file is missing. */
  async readLarge(file: string, maxBytes = maxLockfileBytes): Promise<string> {
    const resolved = (await this.has(file)) && (await this.resolve(file));
    if (!resolved) return "";
    const bytes = await buffer(createReadStream(resolved, { end: maxBytes - 1 }));
    this.spend("bytesRead", bytes.length);
    return plainText(bytes);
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
