import { spawn } from "node:child_process";
import { once } from "node:events";
import { later } from "./cleanup";
import { eventually } from "./waiting";

/** Another maker's server, which runs until it is stopped or the test file ends. */
export class Daemon {
  output = "";
  readonly stop: () => Promise<unknown>;

  constructor(
    program: string,
    args: string[],
    env: Record<string, string> = {},
    user: { uid?: number; gid?: number } = {},
  ) {
    const child = spawn(program, args, {
      ...user,
      env: { PATH: `${process.env.PATH}:/usr/sbin`, ...env } as unknown as NodeJS.ProcessEnv,
    });
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (this.output += chunk));
    const ended = once(child, "close").catch((error: Error) => (this.output += error.message));
    this.stop = () => (child.kill("SIGKILL"), ended);
    later(this.stop);
  }

  async until(check: (output: string) => unknown): Promise<this> {
    await eventually("a server to start", () => check(this.output), { timeoutMs: 30_000 }).catch(() => {
      throw new Error(`A server did not start:\n${this.output}`);
    });
    return this;
  }
}
