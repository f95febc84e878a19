import { fork } from "node:child_process";
import path from "node:path";
import { failure } from "~/base/errors";
import { packageRoot } from "~/base/system/package-root";
import { endProcess, identify, type ProcessIdentity } from "~/base/system/processes";
import type { StartReport } from "~/base/system/supervised";
import { second } from "~/base/time";
import type { Running } from "./part";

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
