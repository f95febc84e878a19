import { expect, test } from "vitest";
import { afterCrash, afterStayingUp, isCrashing, type Crashes } from "./crash-counts";

/** Plays three hours second by second, and returns each second at which the verdict changes. */
function turns(crashesAt: (second: number) => boolean): number[] {
  let app: Crashes = { crashCount: 0, crashTimes: [] };
  let upSince = 0;
  const found: number[] = [];
  for (let second = 1; second <= 10_800; second++) {
    const before = isCrashing(app);
    if (crashesAt(second)) [app, upSince] = [afterCrash(app, second * 1000), second];
    else if (second - upSince >= 60) app = afterStayingUp(app, second * 1000);
    if (isCrashing(app) !== before) found.push(second);
  }
  return found;
}

test.each<[string, (second: number) => boolean, number[]]>([
  ["every 100 s is crashing from the third time on", (at) => at % 100 === 0, [300]],
  ["every 15 minutes is too, with no recovery in between", (at) => at % 900 === 0, [2700]],
  ["every 20 minutes is not", (at) => at % 1200 === 0, []],
  [
    "every 100 s for a while recovers 15 minutes after the last",
    (at) => at % 100 === 0 && at <= 1000,
    [300, 1901],
  ],
  ["ten times in one outage recovers a minute after it", (at) => at % 10 === 0 && at <= 100, [20, 160]],
])("an app that crashes %s", (_, crashesAt, expected) => {
  expect(turns(crashesAt)).toEqual(expected);
});
