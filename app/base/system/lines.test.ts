import fc from "fast-check";
import { expect, test } from "vitest";
import { LineSplitter, tidyLine } from "./lines";

test("lines do not depend on where the chunks end", () => {
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(..."aé😀\n\r\0") }), fc.nat(), (text, cut) => {
      const bytes = Buffer.from(`${text}\n`);
      const splitter = new LineSplitter();
      const at = cut % bytes.length;
      expect([
        ...splitter.push(bytes.subarray(0, at)),
        ...splitter.push(bytes.subarray(at)),
        ...splitter.end(),
      ]).toEqual(text.split("\n").map(tidyLine));
    }),
  );
});

test("a progress bar leaves its last state", () => {
  expect(tidyLine("10%\r50%\r100%\r")).toBe("100%");
});
