import { expect, onTestFinished, test, vi } from "vitest";
import { hour, minute } from "~/base/time";
import type { BackupRun } from "./hooks-and-pause";
import { awaitLastWrite } from "./take";

/** Each look at the replicas moves the clock on. Returns how long the backup waited. */
async function waitForAppThatStopsAfter(stopMs: number, stepMs: number) {
  vi.useFakeTimers({ toFake: ["Date"], now: 0 });
  onTestFinished(() => void vi.useRealTimers());
  const $count = async () => (vi.advanceTimersByTime(stepMs), Date.now() < stopMs ? 1 : 0);
  const run = { platform: { db: { $count } }, signal: new AbortController().signal, step: async () => {} };
  await awaitLastWrite(run as unknown as BackupRun, "vol_1");
  return Date.now();
}

test("a safety backup waits for an app that takes minutes to stop", async () => {
  expect(await waitForAppThatStopsAfter(12 * minute, 3 * minute)).toBe(12 * minute);
});

test("it fails, so that nothing is deleted, if the app never stops", async () => {
  await expect(waitForAppThatStopsAfter(Infinity, hour)).rejects.toThrow("has not stopped");
});
