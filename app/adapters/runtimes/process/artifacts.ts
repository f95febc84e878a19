import { existsSync } from "node:fs";
import { copyFile, mkdir, readFile, writeFile } from "node:fs/promises";
import path from "node:path";
import { sha256 } from "~/base/crypto";
import { failure } from "~/base/errors";
import {
  ifPresent,
  listFolder,
  moveFolder,
  readJson,
  removeFolder,
  resolveInside,
  writeAtomically,
} from "~/base/files";
import { endProcess, identify, type ProcessIdentity } from "~/base/processes";
import { day, hour } from "~/base/time";
import { missingSiteMessage, type Recipe, type StaticSite } from "../../builds/plan";
import { staticServerArguments, staticServerBundle } from "../../builds/static-site";
import { runProgram } from "../../programs";
import type { BuildRequest } from "../runtime";
import { shellArguments } from "../shell";
import { buildEnvironment } from "./environment";

/** `artifact.json`, written last: a folder without it is an unfinished build. */
export interface ArtifactRecord {
  command: string[];
  environment: Record<string, string>;
}

/** Builds on the machine itself. An artifact is a folder, built in place because tools record their paths. */
export class Artifacts {
  constructor(
    private readonly folder: string,
    private readonly cacheFolder: string,
  ) {}

  folderOf(appId: string, artifactId: string): string {
    return path.join(this.folder, appId, artifactId);
  }

  homeOf(appId: string): string {
    return path.join(this.cacheFolder, appId, "home");
  }

  read(appId: string, artifactId: string): Promise<ArtifactRecord | undefined> {
    return readJson(path.join(this.folderOf(appId, artifactId), "artifact.json"));
  }

  appIds(): Promise<string[]> {
    return listFolder(this.folder);
  }

  list(appId: string): Promise<string[]> {
    return listFolder(path.join(this.folder, appId));
  }

  /** Also ends a build that a killed Keelson left running there. */
  async remove(appId: string, artifactId: string): Promise<void> {
    const folder = this.folderOf(appId, artifactId);
    const builder = await readJson<ProcessIdentity>(path.join(folder, "builder.json"));
    if (builder) await endProcess(builder, { graceMs: 0, signal: "SIGKILL", group: true });
    await removeFolder(folder);
  }

  async removeApp(appId: string): Promise<void> {
    for (const artifactId of await this.list(appId)) await this.remove(appId, artifactId);
    await removeFolder(path.join(this.folder, appId));
  }

  async build(request: BuildRequest, recipe: Recipe): Promise<void> {
    const { owner, artifactId, sourceFolder } = request;
    const folder = this.folderOf(owner.appId, artifactId);
    await this.remove(owner.appId, artifactId);
    await mkdir(folder, { recursive: true });
    await mkdir(this.homeOf(owner.appId), { recursive: true });
    await moveFolder(sourceFolder, path.join(folder, "app"));
    if (recipe.install) await this.install(request, recipe, recipe.install);
    if (recipe.build) await this.run(request, recipe, recipe.build);
    const command =
      "command" in recipe.serve
        ? shellArguments(recipe.serve.command)
        : await this.serveSite(folder, recipe.serve);
    const record: ArtifactRecord = { command, environment: recipe.environment };
    await writeAtomically(path.join(folder, "artifact.json"), JSON.stringify(record));
  }

  private async serveSite(folder: string, site: StaticSite): Promise<string[]> {
    for (const candidate of site.folders) {
      if (!(await resolveInside(path.join(folder, "app"), `${candidate}/index.html`))) continue;
      await copyFile(staticServerBundle, path.join(folder, "static-server.mjs"));
      return ["node", ...staticServerArguments("../static-server.mjs", candidate, site)];
    }
    throw failure(missingSiteMessage(site));
  }

  /** Keeps the last node_modules, and copies it while the files that decide its content are the same. */
  private async install(request: BuildRequest, recipe: Recipe, command: string): Promise<void> {
    const app = path.join(this.folderOf(request.owner.appId, request.artifactId), "app");
    const modules = path.join(app, "node_modules");
    await removeFolder(modules);
    if (!recipe.dependencyFiles) return this.run(request, recipe, command);

    const contents = await Promise.all(
      recipe.dependencyFiles.map((file) => readFile(path.join(app, file), "utf8")),
    );
    const key = sha256(JSON.stringify([process.version, command, contents]));
    const cache = path.join(this.cacheFolder, request.owner.appId, "dependencies");
    const copy = async (from: string, to: string): Promise<boolean> => {
      const options = { env: { PATH: process.env.PATH }, timeoutMs: hour, signal: request.signal };
      return (await runProgram("cp", ["-a", "--", from, to], options)).exitCode === 0;
    };
    const cachedKey = await ifPresent(readFile(path.join(cache, "key"), "utf8"));
    if (cachedKey === key && (await copy(path.join(cache, "node_modules"), modules))) {
      return request.log(`\x1b[36m$ ${command}\x1b[0m \x1b[2m(cached)\x1b[0m`);
    }
    await removeFolder(cache);
    await this.run(request, recipe, command);
    await mkdir(cache, { recursive: true });
    if (existsSync(modules) && (await copy(modules, path.join(cache, "node_modules")))) {
      await writeFile(path.join(cache, "key"), key);
    }
  }

  private async run(
    { owner, artifactId, variables, log, signal }: BuildRequest,
    recipe: Recipe,
    command: string,
  ): Promise<void> {
    const folder = this.folderOf(owner.appId, artifactId);
    const app = path.join(folder, "app");
    let noted: Promise<unknown> | undefined;
    log(`\x1b[36m$ ${command}\x1b[0m`);
    const { exitCode } = await runProgram("/bin/sh", ["-c", command], {
      cwd: app,
      env: { ...buildEnvironment(app, this.homeOf(owner.appId)), ...recipe.environment, ...variables },
      timeoutMs: day,
      signal,
      onLine: log,
      onStart(pid) {
        noted = writeAtomically(path.join(folder, "builder.json"), JSON.stringify(identify(pid))).catch(
          () => undefined,
        );
      },
    }).finally(() => noted);
    if (exitCode !== 0) {
      throw failure(
        `The build failed with exit code ${exitCode ?? "unknown"} at "${command}". Mend that step, then deploy again.`,
      );
    }
  }
}
