import { expect, test } from "vitest";
import { timingInWords } from "./timing";

test.each([
  ["32 3 * * *", "Daily at 03:32 UTC"],
  ["5 4 * * 0", "Every Sunday at 04:05 UTC"],
  ["5 4 * * 7", "Every Sunday at 04:05 UTC"],
  ["0 22 * * 1-5", "Every Monday to Friday at 22:00 UTC"],
  ["0 22 * * 1,3,5", "Every Monday, Wednesday and Friday at 22:00 UTC"],
  ["0 0 15 * *", "Monthly on day 15 at 00:00 UTC"],
  ["7 * * * *", "Hourly at minute 7"],
  ["*/15 * * * *", "Every 15 minutes"],
])("%s is said as %s", (cron, words) => {
  expect(timingInWords(cron, "UTC")).toBe(words);
});

test.each(["*/7 * * * *", "0 3,15 * * *", "0 3 1 * 1", "0 3 * 6 *", "0 * * * 1", "0 3 L * *", "@daily"])(
  "%s is shown as it was typed",
  (cron) => {
    expect(timingInWords(cron, "Europe/Berlin")).toBe(`Cron ${cron} (Europe/Berlin)`);
  },
);
