import { randomBytes } from "node:crypto";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { limitedUnpacked } from "./streams";

async function* inPieces(file: Buffer, size: number): AsyncGenerator<Buffer> {
  for (let start = 0; start < file.length; start += size) yield file.subarray(start, start + size);
}

const content = Buffer.concat([Buffer.from("a"), randomBytes(999), Buffer.alloc(999_000)]);
const gzipped = gzipSync(content);

test.each([13, 500, 1_000_000])(
  "a file in pieces of %i bytes is measured by what it unpacks to",
  async (size) => {
    const pass = (file: Buffer, limit: number): Promise<boolean> =>
      buffer(limitedUnpacked(limit, inPieces(file, size), () => new Error("Too large"))).then((passed) =>
        passed.equals(file),
      );
    const padded = Buffer.concat([gzipped, Buffer.alloc(500)]);
    expect([await pass(gzipped, 1_000_000), await pass(padded, 1_000_000)]).toEqual([true, true]);
    expect(await pass(content.subarray(0, 500), 500)).toBe(true);
    await expect(pass(content.subarray(0, 500), 499)).rejects.toThrow("Too large");
    await expect(pass(gzipped, 999_999)).rejects.toThrow("Too large");
    await expect(pass(Buffer.concat([gzipped, gzipped]), 1_500_000)).rejects.toThrow("Too large");
    await expect(pass(gzipped.subarray(0, -20), 1_000_000)).rejects.toThrow("damaged or cut short");
    await expect(pass(Buffer.from(gzipped).fill(255, 10, 40), 1_000_000)).rejects.toThrow(
      "damaged or cut short",
    );
  },
);
