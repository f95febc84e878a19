import { pino } from "pino";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { IdleBackoff, repeat } from "./repeat";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** Returns a function that lets a minute pass, and counts the runs in it. */
function loop(rest: IdleBackoff, work: () => Promise<unknown> = async () => undefined) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const counted = vi.fn(work);
  void repeat(
    { name: "Testing", everyMs: 5000, log: pino({ level: "silent" }), signal: stop.signal, rest },
    counted,
  );
  return async () => {
    counted.mockClear();
    await vi.advanceTimersByTimeAsync(60_000);
    return counted.mock.calls.length;
  };
}

test("a loop slows down after a quiet minute, and speeds up when something happens", async () => {
  const rest = new IdleBackoff();
  const runsInAMinute = loop(rest);
  expect([await runsInAMinute(), await runsInAMinute()]).toEqual([12, 2]);
  rest.noteActivity();
  expect(await runsInAMinute()).toBe(12);
});

test.each([
  ["fails", () => Promise.reject(new Error("The engine is down."))],
  ["has something due later", async () => 300_000],
])("a loop that %s does not slow down", async (_, work) => {
  const runsInAMinute = loop(new IdleBackoff(), work);
  expect([await runsInAMinute(), await runsInAMinute()]).toEqual([12, 12]);
});
