import { open, stat } from "node:fs/promises";
import { ifPresent } from "~/base/system/files";
import { maxLineLength, tidyLine } from "~/base/system/lines";
import { minute, sleep } from "~/base/time";
import { runProgram } from "../../programs";
import type { LogBatch, LogLine, LogOptions } from "../runtime";
import type { Instances } from "./instances";

const chunkBytes = 256 * 1024;
const keptBytes = 20 * 1024 * 1024;
const pollMs = 200;

interface Position {
  offset: number;
  insideLongLine: boolean;
}

async function readLines(
  file: string,
  from: Position,
  ended: boolean,
): Promise<{ texts: string[]; time: Date; next: Position }> {
  const handle = await ifPresent(open(file));
  if (!handle) return { texts: [], time: new Date(), next: from };
  try {
    const { size, mtime } = await handle.stat();
    const wanted = Buffer.alloc(Math.max(0, Math.min(chunkBytes, size - from.offset)));
    const chunk = wanted.subarray(0, (await handle.read(wanted, 0, wanted.length, from.offset)).bytesRead);
    const whole = chunk.lastIndexOf(0x0a) + 1;
    const isTooLong = whole === 0 && chunk.length > maxLineLength * 4;
    const taken = isTooLong || (ended && whole === 0) ? chunk.length : whole;
    if (taken === 0) return { texts: [], time: mtime, next: from };
    // Space that was freed at the start of the file reads as zeros.
    const text = chunk.toString("utf8", 0, taken).replace(/^\0{512,}/, "");
    const texts = text ? text.replace(/\n$/, "").split("\n").slice(Number(from.insideLongLine)) : [];
    return {
      texts: texts.map(tidyLine),
      time: mtime,
      next: { offset: from.offset + taken, insideLongLine: isTooLong },
    };
  } finally {
    await handle.close();
  }
}

/** Frees disk space at the start of a file without moving its end, which the app is writing to. Linux only. */
async function freeDiskSpace(file: string, from: number, to: number): Promise<void> {
  const blocks = Math.floor(to / keptBytes);
  if (blocks < 2 || blocks === Math.floor(from / keptBytes)) return;
  const args = ["--punch-hole", "--offset=0", `--length=${(blocks - 1) * keptBytes}`, "--", file];
  await runProgram("fallocate", args, { env: { PATH: process.env.PATH }, timeoutMs: minute }).catch(
    () => undefined,
  );
}

export async function* processLogs(
  instances: Instances,
  id: string,
  options: LogOptions,
): AsyncGenerator<LogBatch> {
  const start = async (stream: LogLine["stream"]): Promise<Position> => {
    const size = options.endOnly ? ((await ifPresent(stat(instances.fileOf(id, stream))))?.size ?? 0) : 0;
    return { offset: Math.max(0, size - chunkBytes), insideLongLine: size > chunkBytes };
  };
  const cursor = options.cursor
    ? (JSON.parse(options.cursor) as Record<LogLine["stream"], Position>)
    : { stdout: await start("stdout"), stderr: await start("stderr") };
  while (!options.signal.aborted) {
    const ended = (await instances.inspect(id))?.exit !== null;
    let advanced = false;
    for (const stream of ["stdout", "stderr"] as const) {
      const from = cursor[stream];
      const { texts, time, next } = await readLines(instances.fileOf(id, stream), from, ended);
      if (next === from) continue;
      advanced = true;
      cursor[stream] = next;
      if (texts.length > 0)
        yield { lines: texts.map((text) => ({ time, stream, text })), cursor: JSON.stringify(cursor) };
      if (options.follow) await freeDiskSpace(instances.fileOf(id, stream), from.offset, next.offset);
    }
    if (advanced) continue;
    if (ended || !options.follow) return;
    await sleep(pollMs, options.signal);
  }
}
