import { expect, test } from "vitest";
import { endOfAttempt, nextStep } from "./decisions";

const now = new Date("2026-01-01T00:00:00Z");
const row = { isCommitted: false, cancelledBy: null, result: { kept: 1 }, warnings: ["early"] };
const failed = { error: "The disk is full.", warnings: [] };
const resumeAfter = (): Promise<never> => Promise.reject(new Error("A decision runs nothing."));

test.each([
  ["running", false, true, "run"],
  ["running", false, false, "run"],
  ["running", true, true, "run"],
  ["running", true, false, "wait"],
  ["failed", false, true, "mark_clean"],
  ["failed", false, false, "wait"],
  ["succeeded", true, true, "mark_clean"],
  ["succeeded", true, false, "wait"],
] as const)("%s, committed %s, cleaned up %s: %s", (status, isCommitted, isClean, step) => {
  expect(nextStep({ status, isCommitted }, isClean)).toBe(step);
});

test("a success adds to the result and the warnings that the row has", () => {
  expect(endOfAttempt(row, { result: { lost: 0 }, warnings: ["early", "late"] }, now)).toEqual({
    status: "succeeded",
    error: null,
    result: { kept: 1, lost: 0 },
    warnings: ["early", "late"],
    finishedAt: now,
  });
});

test("an error fails the operation only before its commit", () => {
  expect(endOfAttempt(row, failed, now)).toMatchObject({
    status: "failed",
    error: failed.error,
    finishedAt: now,
  });
  expect(endOfAttempt({ ...row, isCommitted: true }, failed, now)).toBeNull();
});

test("a cancellation replaces the error, but does not fail work that had finished", () => {
  const cancelled = { ...row, cancelledBy: "ann@example.com" };
  expect(endOfAttempt(cancelled, failed, now)?.error).toBe("Cancelled by ann@example.com.");
  expect(endOfAttempt(cancelled, { warnings: [] }, now)?.status).toBe("succeeded");
});

test("an operation that waits for others goes back into the queue, unless it failed", () => {
  expect(endOfAttempt(row, { warnings: [], resumeAfter }, now)).toMatchObject({
    status: "queued",
    finishedAt: null,
  });
  expect(endOfAttempt(row, { ...failed, resumeAfter }, now)?.status).toBe("failed");
});
