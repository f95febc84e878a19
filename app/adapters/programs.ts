import { spawn, type ChildProcess, type SpawnOptions } from "node:child_process";
import { once } from "node:events";
import { codeOf, failure } from "~/base/errors";
import { LineSplitter } from "~/base/system/lines";
import { sendSignal } from "~/base/system/processes";
import { withDeadline } from "~/base/time";

export const keptLines = 200;

export interface RunOptions extends Pick<SpawnOptions, "cwd" | "uid" | "gid"> {
  /** The whole environment: nothing of Keelson's own is inherited. */
  env: Record<string, string | undefined>;
  timeoutMs: number;
  signal?: AbortSignal;
  onLine?: (line: string) => void;
  onStart?: (pid: number) => void;
}

export interface RunResult {
  /** Null when a signal ended the program. */
  exitCode: number | null;
  /** The last lines of each stream. */
  stdout: string[];
  stderr: string[];
}

/** Starts a program in a process group of its own. No shell reads the arguments. */
export async function startProgram(
  program: string,
  args: string[],
  options: Omit<SpawnOptions, "shell" | "detached" | "env"> & Pick<RunOptions, "env">,
): Promise<ChildProcess & { pid: number }> {
  try {
    const child = spawn(program, args, { ...options, env: options.env as NodeJS.ProcessEnv, detached: true });
    await once(child, "spawn");
    return child as ChildProcess & { pid: number };
  } catch (error) {
    if (codeOf(error) !== "ENOENT") throw error;
    throw failure(
      `The program "${program}" is not installed on Keelson's machine. Install it (on Debian: apt-get install ${program.startsWith("ssh") ? "openssh-client" : program}) and try again.`,
    );
  }
}

/** Runs a program until it exits, and then kills any processes that it started. */
export function runProgram(program: string, args: string[], options: RunOptions): Promise<RunResult> {
  const { timeoutMs, signal: parent, onLine, onStart, ...spawnOptions } = options;
  const reason = failure(
    `${program} did not finish within ${Math.round(timeoutMs / 1000)} seconds. Try again.`,
  );
  return withDeadline({ ms: timeoutMs, reason, parent }, async (signal) => {
    const child = await startProgram(program, args, { ...spawnOptions, stdio: ["ignore", "pipe", "pipe"] });
    const killGroup = (): void => sendSignal(-child.pid, "SIGKILL");
    child.once("exit", () => {
      killGroup();
      // A daemon that left the group may hold the pipes open for ever.
      setTimeout(() => [child.stdout, child.stderr].forEach((stream) => stream?.destroy()), 2000).unref();
    });

    const output = { stdout: [] as string[], stderr: [] as string[] };
    for (const name of ["stdout", "stderr"] as const) {
      const splitter = new LineSplitter();
      const take = (lines: string[]): void => {
        if (onLine) for (const line of lines) onLine(line);
        output[name] = output[name].concat(lines).slice(-keptLines);
      };
      child[name]
        ?.on("data", (chunk: Buffer) => take(splitter.push(chunk)))
        .on("end", () => take(splitter.end()));
    }

    signal.addEventListener("abort", killGroup);
    if (signal.aborted) killGroup();
    onStart?.(child.pid);
    const [exitCode] = (await once(child, "close")) as [number | null];
    signal.removeEventListener("abort", killGroup);
    signal.throwIfAborted();
    return { exitCode, ...output };
  });
}
