import { expect, test } from "vitest";
import { FloodLimit } from "./flood-limit";

/** Each counts as 1 KiB. */
const lines = (count: number, time: number) =>
  Array.from({ length: count }, () => ({
    stream: "stdout" as const,
    time: new Date(time),
    text: "x".repeat(896),
  }));

test("lets a burst through, then counts what it drops, then recovers", () => {
  let now = 0;
  const limit = new FloodLimit(100, () => now);
  expect(limit.admit(lines(410, 0))).toHaveLength(400);
  expect(limit.notice()[0].text).toMatch(/^10 lines were dropped.*100 KiB a second/);
  expect(limit.admit(lines(7, 0))).toEqual([]);
  expect(limit.admit(lines(102, 1000))).toHaveLength(100);
  expect(limit.notice()).toEqual([]);
  now += 5000;
  expect(limit.notice()[0].text).toMatch(/^9 lines/);
  expect(limit.notice({ isLast: true })).toEqual([]);
});

test("a backlog that was written slowly is kept whole, however fast it is read", () => {
  const limit = new FloodLimit(100, () => 0);
  const backlog = Array.from({ length: 60 }, (_, second) => lines(90, second * 1000)).flat();
  expect(limit.admit(backlog)).toHaveLength(5400);
});

test("a clock that is set back does not silence the app", () => {
  const limit = new FloodLimit(100);
  limit.admit(lines(400, 3_600_000));
  expect(limit.admit([...lines(1, 0), ...lines(50, 1000)])).toHaveLength(50);
});
