import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { isStorable } from "../text";
import { bytesOfPath, exactPath, forPrintf, shownPath } from "./file-names";

test("a name in UTF-8 is its own exact path", () => {
  for (const name of ["plain", "имя 日本語 😀", "\uFFFD", "a\\xE9\n"])
    expect(exactPath(Buffer.from(name))).toBe(name);
});

test.each([
  ["Latin-1", "636166e9", "caf\\xE9"],
  ["a byte before a digit and a backslash", "e9375c6e", "\\xE97\\n"],
  ["a cut character beside a whole one", "e697e697a5", "\\xE6\\x97日"],
  ["a surrogate", "eda080", "\\xED\\xA0\\x80"],
  ["an overlong slash", "c0af", "\\xC0\\xAF"],
  ["a stand-in itself", "f48fbba9", "\\xF4\\x8F\\xBB\\xA9"],
])("%s keeps its bytes, also through a shell", (_, hex, shown) => {
  const path = exactPath(Buffer.from(hex, "hex"));
  expect(isStorable(path)).toBe(true);
  expect(shownPath(path)).toBe(shown);
  expect(bytesOfPath(path).toString("hex")).toBe(hex);
  expect(execFileSync("sh", ["-c", 'printf %b "$0"', forPrintf(path)]).toString("hex")).toBe(hex);
});
