import { Readable } from "node:stream";
import { json } from "node:stream/consumers";
import type Docker from "dockerode";
import { extract } from "tar-stream";
import { failure } from "~/base/errors";
import { explainEngineError, type Engine } from "./engine";

/** That store does not download a layer whose files it has from another image, and then has no layer to save. */
export const lostLayerMessage =
  "Docker cannot save one of the image's layers, because its containerd store took the files from another image. " +
  "The administrator can remove both images from the engine, and you can then deploy again.";

/** The engine assembles the whole archive before it sends a byte, so only the signal limits the wait. */
export async function* saveImage(
  engine: Engine,
  name: string,
  abortSignal: AbortSignal,
): AsyncGenerator<Uint8Array> {
  // The containerd store would also list the platforms that it has not pulled, and readers trip over their layers.
  const {
    Os: os,
    Architecture: architecture,
    Variant: variant,
  } = await engine.call(() => engine.docker.getImage(name).inspect());
  if (!os) throw failure(lostLayerMessage);
  const options = { platform: JSON.stringify({ os, architecture, variant }) };
  yield* archiveOf(engine, name, options, abortSignal);
}

async function* archiveOf(
  engine: Engine,
  name: string,
  options: object,
  abortSignal: AbortSignal,
): AsyncGenerator<Uint8Array> {
  const request = { path: `/images/${name}/get?`, method: "GET", isStream: true, options, abortSignal };
  try {
    yield* await engine.dial<AsyncIterable<Uint8Array>>(request);
  } catch (error) {
    abortSignal.throwIfAborted();
    throw explainEngineError(error);
  }
}

/**
 * Whether the image has been pulled from a registry or pushed to one. The older store gives only such an image
 * `RepoDigests`. The containerd store gives every image its own id there, and notes a registry only in its archive.
 */
export async function hasMetRegistry(
  engine: Engine,
  { Id, RepoDigests }: Docker.ImageInspectInfo,
  signal: AbortSignal,
): Promise<boolean> {
  if (!RepoDigests?.some((digest) => digest.endsWith(`@${Id}`))) return Boolean(RepoDigests?.length);
  const entries = extract();
  const archive = Readable.from(archiveOf(engine, Id, {}, signal));
  archive.on("error", (error) => entries.destroy(error)).pipe(entries as unknown as NodeJS.WritableStream);
  try {
    for await (const entry of entries) {
      if (entry.header.name !== "index.json") {
        entry.resume();
        continue;
      }
      const { manifests } = (await json(entry)) as { manifests: { annotations?: object }[] };
      const names = manifests.flatMap(({ annotations = {} }) => Object.keys(annotations));
      return (
        manifests.length === 0 || names.some((one) => one.startsWith("containerd.io/distribution.source."))
      );
    }
  } catch {
    signal.throwIfAborted();
  } finally {
    archive.destroy();
  }
  // In doubt the registry is asked, which keeps a private image from those who have no login.
  return true;
}
