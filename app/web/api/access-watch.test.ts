import { Readable } from "node:stream";
import { expect, test, vi } from "vitest";
import { whileAllowed } from "./access-watch";

test("a download breaks off once its access has gone, and lets go of its source and its watch", async () => {
  const source = Readable.from(["one", "two"].map((text) => Buffer.from(text)));
  const stop = vi.fn();
  const watch = vi.fn((_onLost: () => void) => stop);
  const chunks = whileAllowed(source, watch);
  expect(String((await chunks.next()).value)).toBe("one");
  watch.mock.calls[0]![0]();
  await expect(chunks.next()).rejects.toThrow("access ended");
  expect([source.destroyed, stop.mock.calls.length]).toEqual([true, 1]);
});
