import { expect, test } from "vitest";
import { ceilingOf, pathsOf } from "./chart-shapes";

test("a missing or unmeasured step breaks the line, and a lone value still has a width", () => {
  const samples = [
    { time: 0, value: 10 },
    { time: 10, value: 5 },
    { time: 20, value: null },
    { time: 30, value: 0 },
    { time: 90, value: 10 },
  ];
  expect(pathsOf(samples, { from: 0, to: 100, stepMs: 10 }, 10).line.split(/(?=M)/)).toEqual([
    "M0 0L50 0L150 500L200 500",
    "M300 1000L350 1000L400 1000",
    "M900 0L950 0L1000 0",
  ]);
});

test("an axis ends on a round number", () => {
  expect([0, 3, 47, 100, 810].map((value) => ceilingOf(value, false))).toEqual([1, 4, 60, 100, 1000]);
  expect(ceilingOf(300 * 1024, true)).toBe(512 * 1024);
});
