// When a process counts as crashing: it crashes again before it has stayed up, or it comes back each time and crashes often.
import { minute } from "~/base/time";
import { crashLoopCount, notCrashed, type Process } from "~/features/apps/apps/tables";

export type Crashes = Pick<Process, "crashCount" | "crashTimes">;

/** This many separate crashes within the period are no accident. */
const frequentCount = 3;
const periodMs = 30 * minute;
/** The longest pause with which crashes can still be frequent, so that the status does not change back and forth between them. */
const calmMs = periodMs / (frequentCount - 1);
const keptTimes = 100;

export function crashesOften({ crashTimes }: Pick<Process, "crashTimes">): boolean {
  return crashTimes.length >= frequentCount;
}

export function isCrashing(process: Crashes): boolean {
  return process.crashCount >= crashLoopCount || crashesOften(process);
}

/**
 * A series of crashes in a row counts as one, so that a single outage no longer counts against the process once it has
 * ended.
 */
export function afterCrash(process: Crashes, now: number): Crashes {
  const recent = crashesOften(process)
    ? process.crashTimes
    : process.crashTimes.filter((time) => now - time <= periodMs);
  const crashTimes = process.crashCount === 0 ? [...recent, now].slice(-keptTimes) : recent;
  return { crashCount: process.crashCount + 1, crashTimes };
}

/** For a process that has stayed up for a minute. Frequent crashes keep their reason until they have stopped. */
export function afterStayingUp(process: Crashes, now: number): Crashes & Partial<Process> {
  const { crashTimes } = process;
  if (!crashesOften(process)) return { ...notCrashed, crashTimes };
  return now - (crashTimes.at(-1) ?? 0) > calmMs
    ? notCrashed
    : { crashCount: 0, crashTimes, restartAt: null };
}
