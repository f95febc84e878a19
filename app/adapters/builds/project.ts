import { readFile, stat } from "node:fs/promises";
import * as z from "zod";
import { failure, messageOf } from "~/base/errors";
import { resolveInside } from "~/base/files";
import { decodeText } from "~/base/text";

const maxManifestBytes = 1024 * 1024;

const names = z.record(z.string(), z.unknown()).catch({});
const optionalText = z.string().optional().catch(undefined);

// Lenient, as npm is: a field of the wrong type counts as absent.
const manifestSchema = z.object({
  name: optionalText,
  version: optionalText,
  main: optionalText,
  workspaces: z.unknown().optional(),
  scripts: z.record(z.string(), optionalText).catch({}),
  dependencies: names,
  devDependencies: names,
});

export type Manifest = z.output<typeof manifestSchema>;

/** A folder of a user's repository, read without following any link out of it. */
export class Project {
  private constructor(
    readonly folder: string,
    /** package.json, if there is one. */
    readonly manifest: Manifest | undefined,
  ) {}

  static async in(folder: string): Promise<Project> {
    const text = await new Project(folder, undefined).read("package.json");
    return new Project(folder, text === undefined ? undefined : parseManifest(text));
  }

  async has(file: string): Promise<boolean> {
    const resolved = await resolveInside(this.folder, file);
    return resolved !== undefined && (await stat(resolved)).isFile();
  }

  async present(files: string[]): Promise<string[]> {
    const found = await Promise.all(files.map((file) => this.has(file)));
    return files.filter((_, index) => found[index]);
  }

  async read(file: string): Promise<string | undefined> {
    const resolved = await resolveInside(this.folder, file);
    if (resolved === undefined || !(await stat(resolved)).isFile()) return undefined;
    if ((await stat(resolved)).size > maxManifestBytes) {
      throw failure(
        `${file} is larger than 1 MiB, which is the limit. Make it smaller, or add a Dockerfile.`,
      );
    }
    return decodeText(await readFile(resolved));
  }

  dependsOn(name: string): boolean {
    return Object.hasOwn({ ...this.manifest?.dependencies, ...this.manifest?.devDependencies }, name);
  }

  script(name: string): string | undefined {
    return this.manifest?.scripts[name]?.trim() || undefined;
  }
}

function parseManifest(text: string): Manifest {
  let content: unknown;
  try {
    content = JSON.parse(text);
  } catch (error) {
    throw failure(`package.json is not valid JSON (${messageOf(error)}). Mend it and deploy again.`);
  }
  const result = manifestSchema.safeParse(content);
  if (!result.success)
    throw failure("package.json must hold one object, in { and }. Mend it and deploy again.");
  return result.data;
}
