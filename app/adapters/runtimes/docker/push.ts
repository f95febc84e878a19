import { failure } from "~/base/errors";
import { canonicalRegistry, registryOf } from "../registries";
import type { ArtifactRequest } from "../runtime";
import { engineMessage, explainEngineError, statusOf, tolerating, type Engine } from "./engine";
import { progressOf } from "./progress";

/** Returns the digest. The registry's tag is removed from the engine afterwards. */
export async function pushImage(
  engine: Engine,
  request: ArtifactRequest & { image: string },
): Promise<string> {
  const { owner, artifactId, image, registries, signal: abortSignal } = request;
  const { docker, names } = engine;
  const registry = canonicalRegistry(registryOf(image));
  const [repo, tag] = [image.slice(0, image.lastIndexOf(":")), image.slice(image.lastIndexOf(":") + 1)];
  const refused = (said: string): Error =>
    failure(
      `The image could not be pushed to ${registry}. Check that the registry is up and that its login may push to ${repo}.\nDocker said: ${said}`,
    );
  await engine.call(() => docker.getImage(names.image(owner.appId, artifactId)).tag({ repo, tag }));
  try {
    const authconfig = { ...registries?.get(registry), serveraddress: registry };
    const progress = await docker.getImage(repo).push({ tag, authconfig, abortSignal });
    let digest: string | undefined;
    for await (const { status = "", aux } of progressOf<{ Digest?: string }>(progress, refused)) {
      digest = aux?.Digest ?? /digest: (sha256:[0-9a-f]{64})/.exec(status)?.[1] ?? digest;
    }
    if (!digest) throw refused("the push ended with no digest");
    return digest;
  } catch (error) {
    abortSignal.throwIfAborted();
    throw statusOf(error) ? refused(engineMessage(error)) : explainEngineError(error);
  } finally {
    await engine.call(() => tolerating([404, 409], docker.getImage(image).remove())).catch(() => undefined);
  }
}
