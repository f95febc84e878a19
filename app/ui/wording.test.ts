import { expect, test } from "vitest";
import { fieldsError } from "~/base/input/validation";
import { counted } from "~/base/text";
import { day, hour, minute } from "~/base/time";
import { besideFields, labelOf, withLabels } from "./faults";
import { formatAge } from "./time";

test.each([
  ["root_dir", "Root folder"],
  ["health_path", "Health path"],
  ["watch_paths.1", "Watched paths, number 2"],
  ["env.API_KEY", "Variables, API_KEY"],
  ["constructor", "Constructor"],
])("the field %s is called %s", (path, label) => {
  expect(labelOf(path)).toBe(label);
});

test("a message names labels, and leaves the rest of its text alone", () => {
  const { message, fields } = fieldsError({ root_dir: "Remove $& and ..", branch: "No spaces." });
  expect(withLabels(message, fields)).toBe("Root folder: Remove $& and .. Branch: No spaces.");
});

test("a fault in a list stands beside the list, with the line that it was typed on", () => {
  const faults = { "watch_paths.1": "Remove the dots.", "rules.0": "Odd." };
  expect(besideFields(faults, { watch_paths: "src\n\n../x" })).toEqual({
    watch_paths: "Line 3: Remove the dots.",
    "rules.0": "Odd.",
  });
});

test("a link that was just made for 7 days has 7, and an age is never rounded up", () => {
  expect(formatAge(-(7 * day - minute))).toBe("in 7 days");
  expect(formatAge(-(6 * day + hour))).toBe("in 6 days");
  expect(formatAge(7 * day - minute)).toBe("6 days ago");
});

test("one thing is singular", () => {
  expect([counted(1, "app"), counted(0, "app"), counted(1200, "copy", "copies")]).toEqual([
    "1 app",
    "0 apps",
    "1,200 copies",
  ]);
});
