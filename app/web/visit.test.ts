import { expect, test } from "vitest";
import { safeReturn } from "./visit";

test.each([
  "https://evil.example",
  "//evil.example",
  "/\\evil.example",
  "/\t/evil.example",
  "/.//evil.example",
  "javascript:alert(1)",
  undefined,
])("%j leads home", (next) => {
  expect(safeReturn(next)).toBe("/");
});

test("a page of this site is kept", () => {
  expect(safeReturn("/apps?q=a%20b")).toBe("/apps?q=a%20b");
});
