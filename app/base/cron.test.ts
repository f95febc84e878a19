import { expect, test } from "vitest";
import { isCron, nextRun } from "./cron";

function runs(cron: string, timeZone: string, from: string, count: number, delayMs = 5000) {
  let after = new Date(from);
  return Array.from({ length: count }, () => {
    const next = nextRun({ cron, timeZone }, after);
    after = new Date(next.getTime() + delayMs);
    return next.toISOString().slice(5, 16);
  });
}

test("a schedule runs once, at its local time", () => {
  expect(runs("59 23 * * *", "Europe/Istanbul", "2026-01-01T00:00Z", 2)).toEqual([
    "01-01T20:59",
    "01-02T20:59",
  ]);
});

test("a time that clocks skip runs as they change", () => {
  expect(runs("30 2 * * *", "Europe/Berlin", "2026-03-27T12:00Z", 3)).toEqual([
    "03-28T01:30",
    "03-29T01:00",
    "03-30T00:30",
  ]);
});

test.each([0, 5000, 40 * 60_000, 70 * 60_000])(
  "a time that clocks repeat runs once, if the run began %d ms late",
  (delayMs) => {
    expect(
      runs("30 2 * * *", "Europe/Berlin", "2026-10-23T12:00Z", 3, delayMs).map((time) => time.slice(0, 5)),
    ).toEqual(["10-24", "10-25", "10-26"]);
  },
);

test("a frequent schedule never names a moment that has passed", () => {
  for (let minutes = 0; minutes < 180; minutes += 7) {
    const after = new Date(Date.parse("2026-10-24T23:30Z") + minutes * 60_000);
    const wait =
      nextRun({ cron: "*/15 * * * *", timeZone: "Europe/Berlin" }, after).getTime() - after.getTime();
    expect(wait).toBeGreaterThan(0);
    expect(wait).toBeLessThanOrEqual(75 * 60_000);
  }
});

test.each(["", "* * * *", "* * * * * *", "61 * * * *", "0 0 30 2 *", "2030-01-01T00:00:00", "@never"])(
  "%j is no schedule",
  (cron) => {
    expect(isCron(cron)).toBe(false);
  },
);
