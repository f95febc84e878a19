import type { LogBatch } from "~/adapters/runtimes/runtime";
import { sleep } from "~/base/time";
import type { StoredLine } from "~/features/monitoring/logs/store";
import type { FloodLimit } from "./flood-limit";

const lingerMs = 100;
const fullLines = 2000;
/** A pause after a batch that went over the limit, so that reading and dropping a flood leaves Keelson time for other work. */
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
    if (lines.length > 0 || limit.hasUnreportedDrops) due ??= sleep(lingerMs);
    const arrived = await (due ? Promise.race([due, next]) : next);
    if (arrived && !arrived.done) {
      if (arrived.value.followsGap) lines.push(gapNotice(arrived.value));
      const kept = limit.admit(arrived.value.lines);
      lines = lines.concat(kept);
      cursor = arrived.value.cursor;
      if (kept.length < arrived.value.lines.length) await sleep(floodPauseMs);
      next = batches.next();
      // The read may fail while a batch is being stored. It is awaited afterwards, so this only prevents an unhandled
      // rejection.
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
