import { maxLineLength, tidyLine } from "~/base/system/lines";
import type { LogBatch, LogLine, LogOptions } from "../runtime";
import { explainEngineError, tolerating, type Engine } from "./engine";

type Stream = LogLine["stream"];

interface Frame {
  stream: Stream;
  content: Buffer;
}

/** For each stream, the last timestamp read and how many frames carried it. The streams interleave out of order. */
type Cursor = Partial<Record<Stream, { at: string; frames: number }>>;

const headerBytes = 8;
const timestampLength = "2006-01-02T15:04:05.000000000Z".length;

/** Splits the engine's multiplexed output, and yields what each chunk completes. */
export async function* framesOf(output: NodeJS.ReadableStream): AsyncGenerator<Frame[]> {
  let pending: Buffer = Buffer.alloc(0);
  for await (const chunk of output) {
    pending = Buffer.concat([pending, chunk as Buffer]);
    const frames: Frame[] = [];
    while (pending.length >= headerBytes) {
      const end = headerBytes + pending.readUInt32BE(4);
      if (pending.length < end) break;
      // Stream 3 carries the engine's own errors.
      if (pending[0] === 3) throw new Error(pending.toString("utf8", headerBytes, end));
      frames.push({
        stream: pending[0] === 2 ? "stderr" : "stdout",
        content: pending.subarray(headerBytes, end),
      });
      pending = pending.subarray(end);
    }
    yield frames;
  }
}

function sinceOf(cursor: Cursor): string {
  const [earliest] = [cursor.stdout?.at ?? "", cursor.stderr?.at ?? ""].sort();
  return earliest ? `${Date.parse(`${earliest.slice(0, 19)}Z`) / 1000}.${earliest.slice(20, 29)}` : "0";
}

const timeOf = (content: Buffer): string => content.toString("latin1", 0, timestampLength);

/**
 * After it rotates a log file, engine 20.10 sends a follower the new file's first lines twice. A repeat is recognised
 * by its timestamp going backwards. That otherwise happens only when the clock is set back, in which case the previous
 * line appears to be in the future.
 */
function isRepeat(content: Buffer, previous: Buffer, isContinuation: boolean): boolean {
  const [at, before] = [timeOf(content), timeOf(previous)];
  if (at === before) return !isContinuation && content.equals(previous);
  return at < before && Date.parse(before) <= Date.now();
}

/** `source` is the API's path of a container or a service. */
export async function* readLogs(
  engine: Engine,
  source: string,
  options: LogOptions,
): AsyncGenerator<LogBatch> {
  const known = JSON.parse(options.cursor ?? "{}") as Cursor;
  const reached: Cursor = {};
  const insideLongLine = { stdout: false, stderr: false };
  const latest: Partial<Record<Stream, Buffer>> = {};
  const [, lastRead = ""] = [known.stdout?.at ?? "", known.stderr?.at ?? ""].sort();
  let followsGap: boolean | undefined;
  try {
    const request = engine.dial<NodeJS.ReadableStream>({
      path: `${source}/logs?`,
      method: "GET",
      isStream: true,
      abortSignal: options.signal,
      options: {
        stdout: true,
        stderr: true,
        timestamps: true,
        follow: options.follow,
        since: sinceOf(known),
        tail: options.endOnly ? 100 : "all",
      },
    });
    const output = await tolerating([404, 409], request);
    if (!output) return;
    for await (const frames of framesOf(output)) {
      const lines: LogLine[] = [];
      for (const { stream, content } of frames) {
        const previous = latest[stream];
        if (options.follow && previous && isRepeat(content, previous, insideLongLine[stream])) continue;
        latest[stream] = content;
        const at = timeOf(content);
        // The response normally begins with a line that was already read. If it does not, the engine has dropped lines
        // in between.
        followsGap ??= lastRead !== "" && !options.endOnly && at > lastRead;
        const position = { at, frames: reached[stream]?.at === at ? reached[stream].frames + 1 : 1 };
        reached[stream] = position;
        // The engine splits a long line into 16 KiB frames; the first is all that is kept.
        const isContinuation = insideLongLine[stream];
        const endsLine = content.at(-1) === 0x0a;
        insideLongLine[stream] = !endsLine && content.length > maxLineLength;

        const before = known[stream];
        if (before && (at < before.at || (at === before.at && position.frames <= before.frames))) continue;
        delete known[stream];
        if (isContinuation) continue;
        const text = tidyLine(
          content.toString("utf8", timestampLength + 1, content.length - Number(endsLine)),
        );
        lines.push({
          time: new Date(at),
          stream,
          text: insideLongLine[stream] ? `${text}… (line cut)` : text,
        });
      }
      if (lines.length === 0) continue;
      yield { lines, followsGap, cursor: JSON.stringify({ ...reached, ...known }) };
      followsGap = false;
    }
  } catch (error) {
    if (!options.signal.aborted) throw explainEngineError(error);
  }
}

export async function* containerLogs(
  engine: Engine,
  id: string,
  options: LogOptions,
): AsyncGenerator<LogBatch> {
  const source = `/containers/${engine.names.container(id)}`;
  let { cursor } = options;
  for await (const batch of readLogs(engine, source, options)) {
    cursor = batch.cursor;
    yield batch;
  }
  // The engine may close a followed log just before a container's last lines.
  if (options.follow && !options.signal.aborted)
    yield* readLogs(engine, source, { ...options, cursor, follow: false });
}
