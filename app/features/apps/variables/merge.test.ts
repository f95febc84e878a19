import { expect, test } from "vitest";
import { digestsOf, mergeVariables } from "./merge";

const opened = digestsOf({ A: "1", B: "2", C: "3" });

test("what was not edited stays as others left it: changed, removed or added", () => {
  const merged = mergeVariables(
    opened,
    { A: "1", B: "2", C: "mine", E: "5" },
    { A: "theirs", C: "3", D: "4" },
  );
  expect(merged).toMatchObject({ set: { C: "mine", E: "5" }, removed: [], conflicts: [] });
  expect(Object.keys(merged.set)).toEqual(["C", "E"]);
});

test("a variable that is taken out of the text is removed, and the same edit on both sides is none", () => {
  const { set, removed, conflicts } = mergeVariables(opened, { A: "same" }, { A: "same", B: "2" });
  expect({ set, removed, conflicts }).toEqual({ set: {}, removed: ["B"], conflicts: [] });
});

test("different edits of one variable conflict until they have been seen", () => {
  const typed = { A: "mine", B: "mine", D: "mine" };
  const stored = { A: "theirs", C: "theirs", D: "theirs" };
  const { conflicts, seen } = mergeVariables(opened, typed, stored);
  expect(conflicts).toEqual(["A", "B", "C", "D"]);
  expect(mergeVariables(seen, typed, stored)).toMatchObject({ set: typed, removed: ["C"], conflicts: [] });
});
