import { second, withDeadline } from "~/base/time";
import type { Runtime } from "./runtime";

const keptLines = 20;

/** Empty if the log cannot be read, because these lines only add detail to another error. */
export async function lastLinesOf(runtime: Runtime, id: string): Promise<string[]> {
  let lines: string[] = [];
  await withDeadline(
    { ms: 10 * second, reason: new Error("The log is too long to read.") },
    async (signal) => {
      for await (const batch of runtime.logs(id, { cursor: null, follow: false, endOnly: true, signal })) {
        lines = [...lines, ...batch.lines.slice(-keptLines).map((line) => line.text)].slice(-keptLines);
      }
    },
  ).catch(() => undefined);
  return lines;
}
