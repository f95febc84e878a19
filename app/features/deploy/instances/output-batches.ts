import type { LogBatch } from "~/adapters/runtimes/runtime";
import { sleep } from "~/base/time";
import type { StoredLine } from "~/features/monitoring/logs/store";
import type { FloodLimit } from "./flood-limit";

const lingerMs = 100;
const fullLines = 2000;
/** After a batch that overflowed, so that reading a flood only to drop it leaves the process time for its other work. */
const floodPauseMs = 15;

export interface Gathered {
  lines: StoredLine[];
  cursor: string;
}

function gapNotice({ lines: [first] }: LogBatch): StoredLine {
  const text = "Lines are missing here: the engine had discarded them before Keelson could read them.";
  return { stream: "keelson", time: first?.time ?? new Date(), text };
}

/** Joins a replica's output into batches that are worth a transaction, within its limit. */
export async function* gather(output: AsyncIterable<LogBatch>, limit: FloodLimit): AsyncGenerator<Gathered> {
  const batches = output[Symbol.asyncIterator]();
  let next = batches.next();
  let lines: StoredLine[] = [];
  let cursor = "";
  let due: Promise<void> | undefined;
  for (;;) {
    if (lines.length > 0 || limit.owesNotice) due ??= sleep(lingerMs);
    const arrived = await (due ? Promise.race([due, next]) : next);
    if (arrived && !arrived.done) {
      if (arrived.value.followsGap) lines.push(gapNotice(arrived.value));
      const kept = limit.admit(arrived.value.lines);
      lines = lines.concat(kept);
      cursor = arrived.value.cursor;
      if (kept.length < arrived.value.lines.length) await sleep(floodPauseMs);
      next = batches.next();
      // It may fail while a batch is being stored, and is awaited after that.
      next.catch(() => undefined);
      if (lines.length < fullLines) continue;
    }
    lines.push(...limit.notice({ isLast: arrived?.done }));
    if (lines.length > 0) yield { lines, cursor };
    if (arrived?.done) return;
    lines = [];
    due = undefined;
  }
}
