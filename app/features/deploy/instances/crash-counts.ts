// When an app counts as crashing: it crashes again before it has stayed up, or it comes back each time and crashes often.
import { minute } from "~/base/time";
import { crashLoopCount, notCrashed, type App } from "~/features/apps/apps/tables";

export type Crashes = Pick<App, "crashCount" | "crashTimes">;

/** This many separate crashes within the period are no accident. */
const frequentCount = 3;
const periodMs = 30 * minute;
/** The longest pause with which crashes can still be frequent, so that the verdict does not come and go between them. */
const calmMs = periodMs / (frequentCount - 1);
const keptTimes = 100;

export function crashesOften({ crashTimes }: Pick<App, "crashTimes">): boolean {
  return crashTimes.length >= frequentCount;
}

export function isCrashing(app: Crashes): boolean {
  return app.crashCount >= crashLoopCount || crashesOften(app);
}

/** A series of crashes in a row counts once over the period, so that one outage is forgiven as soon as it has ended. */
export function afterCrash(app: Crashes, now: number): Crashes {
  const recent = crashesOften(app) ? app.crashTimes : app.crashTimes.filter((time) => now - time <= periodMs);
  const crashTimes = app.crashCount === 0 ? [...recent, now].slice(-keptTimes) : recent;
  return { crashCount: app.crashCount + 1, crashTimes };
}

/** For an app that has stayed up for a minute. Frequent crashes keep their reason until they have stopped. */
export function afterStayingUp(app: Crashes, now: number): Crashes & Partial<App> {
  const { crashTimes } = app;
  if (!crashesOften(app)) return { ...notCrashed, crashTimes };
  return now - (crashTimes.at(-1) ?? 0) > calmMs
    ? notCrashed
    : { crashCount: 0, crashTimes, restartAt: null };
}
