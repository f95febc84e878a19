import { Cron } from "croner";
import { hour, minute } from "./time";

export interface Timing {
  cron: string;
  timeZone: string;
}

export function isTimeZone(timeZone: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat("en", { timeZone }));
  } catch {
    return false;
  }
}

/** The local date and time, as `2026-10-25 02:30`. */
export function wallClock(time: Date, timeZone: string): string {
  return time.toLocaleString("sv", { timeZone, hourCycle: "h23" }).slice(0, 16);
}

export function isCron(cron: string): boolean {
  try {
    return /^(@\w+|\S+( +\S+){4})$/.test(cron) && !cron.includes(":") && new Cron(cron).nextRun() !== null;
  } catch {
    return false;
  }
}

/** When the clocks change, a skipped time runs at the moment of the change, and a repeated time runs only once. */
export function nextRun({ cron, timeZone }: Timing, after: Date): Date {
  const pattern = new Cron(cron, { timezone: timeZone });
  const isHourly = /^(@hourly|\S+ +\*)/.test(cron);
  // Inside a repeated hour the library can answer with a moment that has passed.
  for (let from = after; ; from = new Date(from.getTime() + minute)) {
    const next = pattern.nextRun(from);
    if (!next) return new Date("9999-01-01");
    const repeats = [hour, hour / 2].some((shift) => {
      const before = new Date(next.getTime() - shift);
      return before <= after && wallClock(before, timeZone) === wallClock(next, timeZone);
    });
    if (next > after && (isHourly || !repeats)) return next;
  }
}
