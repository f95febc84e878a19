import { fork } from "node:child_process";
import path from "node:path";
import { failure, messageOf } from "~/base/errors";
import type { Logger } from "~/base/system/logging";
import { packageRoot } from "~/base/system/package-root";
import { endProcess, identify, type ProcessIdentity } from "~/base/system/processes";
import type { StartReport } from "~/base/system/supervised";
import { second, sleep } from "~/base/time";

export interface Running {
  ended: Promise<unknown>;
  stop(): Promise<void>;
  notices?: string[];
  /** The process was running before this supervisor started, so it is left running if the start fails. */
  adopted?: boolean;
}

/** Resolves once the process is ready, and stops it if the signal aborts before then. */
export type Launch = (signal: AbortSignal) => Promise<Running>;

const maxDelayMs = 5 * second;

/** One process that the supervisor keeps alive. */
export class Part {
  private running: Running | undefined;
  private readonly stopping = new AbortController();
  private watching: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly name: string,
    private readonly launch: Launch,
    private readonly log: Logger,
  ) {}

  /** Only the first start may fail. Returns the lines for the administrator. */
  async start(): Promise<string[]> {
    const launching = this.launch(this.stopping.signal).then((running) => (this.running = running));
    this.watching = launching.then(
      () => this.keepAlive(),
      () => undefined,
    );
    return (await launching).notices ?? [];
  }

  async restart(): Promise<void> {
    await this.running?.stop();
  }

  async stop({ spareAdopted }: { spareAdopted: boolean }): Promise<void> {
    this.stopping.abort();
    await this.watching;
    if (!(spareAdopted && this.running?.adopted)) await this.running?.stop();
  }

  private async keepAlive(): Promise<void> {
    const { signal } = this.stopping;
    const stopped = new Promise((resolve) => signal.addEventListener("abort", resolve));
    for (let delayMs = 0; !signal.aborted;) {
      const since = Date.now();
      await Promise.race([this.running?.ended, stopped]);
      if (signal.aborted) return;
      if (this.running) this.log.warn(`${this.name} has ended; starting it again`);
      this.running = undefined;
      if (Date.now() - since > maxDelayMs) delayMs = 0;
      await sleep(delayMs, signal);
      delayMs = Math.min(maxDelayMs, delayMs * 2 + 100);
      if (signal.aborted) return;
      this.running = await this.launch(signal).catch((error: unknown) => {
        if (!signal.aborted) this.log.error(`${this.name} could not start: ${messageOf(error)}`);
        return undefined;
      });
    }
  }
}

const stopGraceMs = 15 * second;

/** `npm run dev` sets this, to run the children from their source. */
export const isDevelopment: boolean = process.env.KEELSON_DEV === "1";

export interface Child {
  name: string;
  bundle: string;
  source: string;
  nodeFlags: string[];
  argument: string;
  env: Record<string, string | undefined>;
}

export function stopChild(identity: ProcessIdentity): Promise<void> {
  return endProcess(identity, { graceMs: stopGraceMs });
}

/** Starts one of Keelson's own processes, and waits for its report. */
export async function launchChild(
  child: Child,
  signal: AbortSignal,
): Promise<Running & { identity: ProcessIdentity }> {
  const started = fork(
    path.join(packageRoot, isDevelopment ? child.source : child.bundle),
    [child.argument],
    {
      execArgv: isDevelopment ? ["--import", "tsx"] : child.nodeFlags,
      env: { ...child.env, NODE_ENV: isDevelopment ? "development" : "production" },
      stdio: ["ignore", "inherit", "inherit", "ipc"],
    },
  );
  const ended = new Promise((resolve) => started.once("exit", resolve).once("error", resolve));
  const identity = identify(started.pid ?? 0);
  const stop = (): Promise<void> => stopChild(identity);
  const abandon = (): void => void stop();
  signal.addEventListener("abort", abandon);
  const report = await Promise.race([
    new Promise<StartReport>((resolve) => started.once("message", resolve)),
    ended.then((): StartReport => ({
      ready: false,
      message: `${child.name} ended while it started. The lines above say why.`,
    })),
  ]);
  signal.removeEventListener("abort", abandon);
  if (report.ready) return { ended, stop, identity, notices: report.notices };
  await ended;
  throw failure(report.message);
}
