import { PassThrough } from "node:stream";
import { finished } from "node:stream/promises";
import { createGunzip } from "node:zlib";
import { UserError } from "../errors";
import { mebibyte } from "../text";
import { withChildSignal } from "../time";

export type Write = (chunk: Buffer) => Promise<void>;

/** Turns a writer into chunks to read. The writer waits for the reader, and is aborted if that leaves early. */
export async function* pulled(
  parent: AbortSignal,
  produce: (write: Write, signal: AbortSignal) => Promise<unknown>,
): AsyncGenerator<Buffer> {
  const pipe = new PassThrough();
  const write: Write = (chunk) =>
    new Promise((resolve, reject) => {
      const gone = (): void => reject(new Error("The reader has gone."));
      if (pipe.destroyed) return gone();
      if (pipe.write(chunk)) return resolve();
      pipe.once("close", gone).once("drain", () => (pipe.off("close", gone), resolve()));
    });
  const producing = withChildSignal(parent, (controller) => {
    pipe.once("close", () => controller.abort());
    return produce(write, controller.signal);
  }).then(
    () => pipe.end(),
    (error: unknown) => pipe.destroy(error as Error),
  );
  try {
    yield* pipe as AsyncIterable<Buffer>;
  } finally {
    pipe.destroy();
    await producing;
  }
}

/** Reads the first chunk ahead, so that a source that fails at once gives an error and not a broken download. */
export async function peeked(
  source: AsyncIterable<Uint8Array>,
): Promise<{ first: Uint8Array | undefined; content: AsyncIterable<Uint8Array> }> {
  const rest = source[Symbol.asyncIterator]();
  const head = await rest.next();
  let isHeadRead = false;
  const iterator: AsyncIterator<Uint8Array> = {
    next: () => (isHeadRead ? rest.next() : ((isHeadRead = true), Promise.resolve(head))),
    return: () => rest.return?.() ?? Promise.resolve({ done: true, value: undefined }),
  };
  return { first: head.done ? undefined : head.value, content: { [Symbol.asyncIterator]: () => iterator } };
}

export async function* limitedTo(
  mebibytes: number,
  source: AsyncIterable<Uint8Array> | null,
  tooLarge: () => Error,
): AsyncGenerator<Uint8Array> {
  let size = 0;
  for await (const chunk of source ?? []) {
    if ((size += chunk.length) > mebibytes * mebibyte) throw tooLarge();
    yield chunk;
  }
}

/** Passes a file through unchanged, gzipped or not, and throws as soon as its unpacked size exceeds the limit. */
export async function* limitedUnpacked(
  maxBytes: number,
  source: AsyncIterable<Uint8Array>,
  tooLarge: () => Error,
): AsyncGenerator<Uint8Array> {
  let size = 0;
  const unpacker = createGunzip({ chunkSize: 256 * 1024 });
  unpacker.on("data", ({ length }: Buffer) => (size += length) > maxBytes && unpacker.destroy());
  const fault = (): Error =>
    size > maxBytes
      ? tooLarge()
      : new UserError(
          "validation_failed",
          "The gzip file is damaged or cut short. Make it again, and send it whole.",
        );
  // The callback of a failed write is never called, so anything that waits for it is woken here.
  let wake = (): void => undefined;
  const isWhole = finished(unpacker)
    .then(
      () => true,
      () => false,
    )
    .finally(() => wake());
  let isGzipped: boolean | undefined;
  try {
    for await (const chunk of source) {
      if (chunk.length > 0) isGzipped ??= chunk[0] === 0x1f;
      if (!isGzipped) size += chunk.length;
      // Anything after the end of the gzip stream is padding, which gzip ignores too.
      else if (!unpacker.readableEnded && !unpacker.destroyed)
        await new Promise<void>((resolve) => unpacker.write(chunk, (wake = () => resolve())));
      if (size > maxBytes || unpacker.errored) throw fault();
      yield chunk;
    }
    if (isGzipped && !(await (unpacker.end(), isWhole))) throw fault();
  } finally {
    unpacker.destroy();
  }
}
