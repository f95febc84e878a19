import { describe, expect, test } from "vitest";
import { minute } from "~/base/time";
import { readAvailability, type Availability } from "./evaluate";
import { defaultRules } from "./kinds";
import { gauges, readGauge } from "./readings";

describe("a gauge", () => {
  const now = 1000.5 * minute;
  /** The last value is the current minute's, and null is a gap. */
  function read(...percents: (number | null)[]) {
    const samples = percents.flatMap((percent, index) => {
      const time = new Date((1001 - percents.length + index) * minute);
      const resources = {
        cpuPercent: 2 * (percent ?? 0),
        cpuLimitPercent: 200,
        memoryPeakPercent: 0,
        networkBytesPerSecond: 0,
      };
      return percent === null ? [] : [{ time, resources, requests: 0, errors: 0 }];
    });
    const { state, heldMs = 0 } = readGauge(gauges.cpu, samples, defaultRules.cpu, now);
    return [state, heldMs / minute];
  }

  test.each([
    ["counts whole minutes past the threshold", [10, 95, 90, 99, 0], ["bad", 3]],
    ["starts again after a dip", [95, 95, 89, 95, null], ["bad", 1]],
    ["starts again after a gap", [95, 95, null, 95, null], ["bad", 1]],
    ["is not good just under the threshold", [95, 85, 85, null], ["unsure", 2]],
    ["is good a tenth under it", [85, 80, 10, null], ["good", 2]],
    ["waits for a minute that is not written yet", [95, 95, null, null], ["bad", 2]],
    ["knows nothing from old minutes", [10, 10, null, null, null], ["unsure", 0]],
  ])("%s", (_, percents, expected) => {
    expect(read(...percents)).toEqual(expected);
  });
});

describe("availability", () => {
  const up: Availability = {
    desired: "running",
    currentDeploymentId: "dep",
    heldBy: null,
    replicas: 2,
    healthyReplicas: 2,
    crashCount: 0,
    crashTimes: [],
    crashReason: null,
  };
  const looping = { healthyReplicas: 0, crashCount: 3 };
  const { offline, crashloop } = defaultRules;

  test.each<[string, Partial<Availability>, object, string, string]>([
    ["well", {}, {}, "", "good good"],
    ["stopped", { desired: "stopped", healthyReplicas: 0 }, {}, "", "moot moot"],
    ["never deployed", { currentDeploymentId: null, healthyReplicas: 0 }, {}, "", "moot moot"],
    ["down", { healthyReplicas: 0 }, {}, "", "bad good"],
    ["short of a replica", { healthyReplicas: 1 }, {}, "", "good good"],
    [
      "short of a needed replica",
      { healthyReplicas: 1 },
      { offline: { ...offline, threshold: 2 } },
      "",
      "bad good",
    ],
    ["smaller than the threshold", {}, { offline: { ...offline, threshold: 5 } }, "", "good good"],
    ["up between crashes", { crashCount: 1 }, {}, "offline", "unsure unsure"],
    ["up, and has crashed often", { crashTimes: [1, 2, 3] }, {}, "", "good bad"],
    ["up, and has crashed twice", { crashTimes: [1, 2] }, {}, "", "good good"],
    [
      "up, and has crashed less often than its rule allows",
      { crashTimes: [1, 2, 3] },
      { crashloop: { ...crashloop, threshold: 5 } },
      "",
      "good unsure",
    ],
    ["crashing", looping, {}, "", "unsure bad"],
    ["crashing, and offline already", looping, {}, "offline", "unsure unsure"],
    [
      "crashing, with that rule off",
      looping,
      { crashloop: { ...crashloop, enabled: false } },
      "",
      "bad unsure",
    ],
  ])("of an app that is %s", (_, facts, rules, fired, expected) => {
    const readings = readAvailability(
      { ...up, ...facts },
      { ...defaultRules, ...rules },
      (kind) => kind === fired,
    );
    expect(`${readings.offline.state} ${readings.crashloop.state}`).toBe(expected);
  });
});
