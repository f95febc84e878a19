import { expect, test } from "vitest";
import { FloodLimit } from "./flood-limit";

const lines = (count: number) =>
  Array.from({ length: count }, () => ({
    stream: "stdout" as const,
    time: new Date(),
    text: "x".repeat(896),
  }));

test("lets a burst through, then counts what it drops, then recovers", () => {
  let now = 0;
  const limit = new FloodLimit(() => now);
  expect(limit.admit(lines(4096))).toHaveLength(4096);
  expect(limit.admit(lines(10)).map(({ text }) => text)).toEqual([
    expect.stringMatching(/^10 lines were dropped/),
  ]);
  expect(limit.admit(lines(7))).toEqual([]);
  now += 1000;
  expect(limit.admit(lines(130))).toHaveLength(128);
  expect(limit.notice()[0].text).toMatch(/^9 lines/);
});
