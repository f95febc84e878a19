import { LineSplitter } from "~/base/system/lines";
import { keptLines, type RunResult } from "../programs";
import type { TaskIo } from "./tasks";

type Stream = "stdout" | "stderr";

/** Hands a program's output to whoever asked for it, and keeps the last lines. */
export class TaskOutput {
  private readonly splitters = { stdout: new LineSplitter(), stderr: new LineSplitter() };
  private readonly kept = { stdout: [] as string[], stderr: [] as string[] };

  constructor(private readonly io: Pick<TaskIo, "output" | "errorOutput" | "onLine">) {}

  async take(stream: Stream, chunk: Buffer): Promise<void> {
    const asBytes = stream === "stdout" ? this.io.output : this.io.errorOutput;
    if (asBytes) await asBytes(chunk);
    else this.keep(stream, this.splitters[stream].push(chunk));
  }

  result(exitCode: number | null): RunResult {
    for (const stream of ["stdout", "stderr"] as const) this.keep(stream, this.splitters[stream].end());
    return { exitCode, ...this.kept };
  }

  private keep(stream: Stream, lines: string[]): void {
    for (const line of lines) this.io.onLine?.(line);
    this.kept[stream] = this.kept[stream].concat(lines).slice(-keptLines);
  }
}

/** Writes a task's input. If the program stops reading early, its exit code tells. A failing source throws. */
export async function feed(input: AsyncIterable<Uint8Array>, stdin: NodeJS.WritableStream): Promise<void> {
  stdin.on("error", () => undefined);
  for await (const chunk of input) {
    if (await new Promise((resolve) => stdin.write(chunk, resolve))) return;
  }
  stdin.end();
}
