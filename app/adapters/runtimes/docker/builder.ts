import { readFile, stat } from "node:fs/promises";
import path from "node:path";
import { Readable } from "node:stream";
import withSession from "dockerode/lib/session.js";
import { failure } from "~/base/errors";
import { isInside } from "~/base/files";
import { decodeText } from "~/base/text";
import type { Recipe } from "../../builds/plan";
import { staticServerBundle } from "../../builds/static-site";
import type { AddressGuard } from "../../outbound";
import type { BuildRequest } from "../runtime";
import type { BuildCache } from "./build-cache";
import { packContext, readIgnoreRules, type ContextOptions } from "./build-context";
import { BuildProgress } from "./build-progress";
import { explainEngineError, jsonLines, type Engine } from "./engine";
import { generateDockerfile, sourcePrefix, staticServerName } from "./generated-dockerfile";
import type { Images } from "./images";

const addedDockerfile = ".keelson.Dockerfile";

export interface BuilderSettings {
  nodeImage: string;
  buildNetwork: string | undefined;
}

type Context = ContextOptions & { dockerfile: string };

function explainBuildError(said: string, step: string | undefined): Error {
  if (/no space left/i.test(said)) return explainEngineError(new Error(said));
  const code = /exit code: (\d+)/.exec(said)?.[1];
  if (code && step)
    return failure(`The build failed with exit code ${code} at ${step}. Mend that step, then deploy again.`);
  return failure(`The build failed${step ? ` at ${step}` : ""}. Mend this, then deploy again: ${said}`);
}

export class Builder {
  constructor(
    private readonly engine: Engine,
    private readonly images: Images,
    private readonly cache: BuildCache,
    private readonly guard: AddressGuard,
    private readonly settings: BuilderSettings,
  ) {}

  async build(request: BuildRequest): Promise<void> {
    const { plan, owner, signal } = request;
    const context =
      plan.kind === "recipe"
        ? await this.recipeContext(request, plan.recipe)
        : await this.dockerfileContext(request, plan.file);
    const progress = new BuildProgress(request.log);
    try {
      await this.run(request, context, progress);
    } catch (error) {
      signal.throwIfAborted();
      throw explainEngineError(error);
    } finally {
      progress.end();
      await this.cache.note(owner.appId, progress.periods);
    }
  }

  private async run(request: BuildRequest, context: Context, progress: BuildProgress): Promise<void> {
    const { docker, names } = this.engine;
    const session = await new Promise<{ id: string; close(): void }>((resolve, reject) => {
      request.signal.addEventListener("abort", () => reject(new Error("The build was cancelled.")));
      withSession(docker, undefined, (error, id, close) => (error ? reject(error) : resolve({ id, close })));
    });
    try {
      const output = await this.engine.dial<NodeJS.ReadableStream>({
        path: "/build?",
        method: "POST",
        isStream: true,
        abortSignal: request.signal,
        file: Readable.from(await packContext(context), { objectMode: false }),
        options: {
          version: "2",
          session: session.id,
          t: names.image(request.owner.appId, request.artifactId),
          dockerfile: context.dockerfile,
          labels: names.labels(request.owner),
          buildargs: request.variables,
          ...(this.settings.buildNetwork && { networkmode: this.settings.buildNetwork }),
        },
      });
      let built = false;
      for await (const { id, aux, error } of jsonLines<{ id?: string; aux?: unknown; error?: string }>(
        output,
      )) {
        if (error) throw explainBuildError(error, progress.failedStep);
        if (id === "moby.buildkit.trace") progress.take(String(aux));
        if (id === "moby.image.id") built = true;
      }
      if (!built)
        throw failure(
          "The Docker engine ended the build without an image. Check that it is well, then deploy again.",
        );
    } finally {
      session.close();
    }
  }

  private async recipeContext(
    { sourceFolder, owner, variables }: BuildRequest,
    recipe: Recipe,
  ): Promise<Context> {
    const generation = {
      baseImage: this.settings.nodeImage,
      appId: owner.appId,
      variableNames: Object.keys(variables),
    };
    return {
      folder: sourceFolder,
      prefix: sourcePrefix,
      // A committed node_modules would overwrite the installed one.
      ignoreRules: `${await readIgnoreRules(sourceFolder, [".dockerignore"])}\n${recipe.install ? "node_modules" : ""}`,
      required: recipe.dependencyFiles ?? [],
      dockerfile: "Dockerfile",
      extras: {
        Dockerfile: generateDockerfile(recipe, generation),
        ...("folders" in recipe.serve && { [staticServerName]: await readFile(staticServerBundle) }),
      },
    };
  }

  private async dockerfileContext({ sourceFolder, variables }: BuildRequest, file: string): Promise<Context> {
    if ((await stat(file)).size > 1024 * 1024)
      throw failure("The Dockerfile is larger than 1 MiB, which is the limit.");
    const text = decodeText(await readFile(file));
    const { sourcesOf } = await import("./dockerfile-sources");
    const sources = sourcesOf(text, variables);
    for (const image of new Set(sources.images)) await this.images.checkSource(image);
    for (const address of sources.addresses) {
      if (!/^https?:/i.test(address) || !URL.canParse(address))
        throw failure(`ADD takes https:// addresses only, not ${address}.`);
      await this.guard.resolve(new URL(address));
    }
    const relative = path.relative(sourceFolder, file);
    const dockerfile = isInside(sourceFolder, file) ? relative : addedDockerfile;
    return {
      folder: sourceFolder,
      ignoreRules: await readIgnoreRules(sourceFolder, [`${relative}.dockerignore`, ".dockerignore"]),
      required: [],
      dockerfile,
      // The text that was checked is the text that is built.
      extras: { [dockerfile]: text },
    };
  }
}
