import { execFileSync } from "node:child_process";
import { readFileSync, readlinkSync } from "node:fs";
import { hostname } from "node:os";
import { codeOf } from "../errors";
import { sleep } from "../time";

/** A process id with its start time, so that a reused id is never taken for the same process. */
export interface ProcessIdentity {
  pid: number;
  started: string;
}

function startTime(pid: number): string | undefined {
  try {
    if (process.platform !== "linux") {
      return execFileSync("ps", ["-o", "lstart=", "-p", String(pid)], { encoding: "utf8" }).trim();
    }
    const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    if (fields[0] === "Z") return undefined;
    return `${readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim()}:${fields[19]}`;
  } catch {
    return undefined;
  }
}

/** Equal in two processes only if each can look the other up by its id: same boot, same container, same user. */
export function processTableId(): string {
  const user = process.getuid?.();
  if (process.platform !== "linux") return `${hostname()}:${user}`;
  const boot = readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
  return `${boot}:${readlinkSync("/proc/self/ns/pid")}:${user}`;
}

export function identify(pid: number): ProcessIdentity {
  return { pid, started: startTime(pid) ?? "ended" };
}

export function isAlive(identity: ProcessIdentity): boolean {
  return startTime(identity.pid) === identity.started;
}

/** Signals a process, or its whole group if the id is negative. It is not an error if the process has already ended. */
export function sendSignal(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if (!["ESRCH", "EPERM"].includes(codeOf(error) ?? "")) throw error;
  }
}

async function waitForExit(identity: ProcessIdentity, ms: number): Promise<void> {
  for (const deadline = Date.now() + ms; isAlive(identity) && Date.now() < deadline;) await sleep(20);
}

/** Asks a process to end, and kills it after the grace period. */
export async function endProcess(
  identity: ProcessIdentity,
  {
    graceMs,
    signal = "SIGTERM",
    group = false,
  }: { graceMs: number; signal?: NodeJS.Signals; group?: boolean },
): Promise<void> {
  if (!isAlive(identity)) return;
  const target = group ? -identity.pid : identity.pid;
  sendSignal(target, signal);
  await waitForExit(identity, graceMs);
  if (group || isAlive(identity)) sendSignal(target, "SIGKILL");
  await waitForExit(identity, 5000);
}
