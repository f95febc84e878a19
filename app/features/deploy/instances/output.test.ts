import { expect, test } from "vitest";
import type { LogBatch } from "~/adapters/runtimes/runtime";
import { FloodLimit } from "./flood-limit";
import { gather } from "./output";

const batch = (cursor: string, ...texts: string[]): LogBatch => ({
  cursor,
  lines: texts.map((text) => ({ stream: "stdout", time: new Date(0), text })),
});

test("joins small batches, under the last one's cursor", async () => {
  async function* output() {
    yield batch("1", "a");
    yield batch("2", "b", "c");
  }
  const gathered = [];
  for await (const one of gather(output(), new FloodLimit(100))) gathered.push(one);
  expect(gathered).toEqual([batch("2", "a", "b", "c")]);
});

test("says what was dropped even if the app then falls silent", async () => {
  async function* output() {
    yield batch("1", "x".repeat(5000));
    await new Promise(() => undefined);
  }
  expect((await gather(output(), new FloodLimit(1)).next()).value).toMatchObject({
    cursor: "1",
    lines: [{ stream: "keelson", text: expect.stringMatching(/^1 line was dropped/) }],
  });
});

test("says where the runtime has lost lines", async () => {
  async function* output() {
    yield { ...batch("1", "a"), followsGap: true };
  }
  expect((await gather(output(), new FloodLimit(100)).next()).value).toMatchObject({
    lines: [{ stream: "keelson", text: expect.stringMatching(/^Lines are missing/) }, { text: "a" }],
  });
});
