import { expect, test } from "vitest";
import { conflictMessage, mergeForm, splitShown } from "./stale-forms";

function merge(posted: Record<string, string>, stored: object) {
  const { form, shown } = splitShown(posted);
  return mergeForm(form, shown, stored);
}

test("a field that was not touched takes what is stored now, and an edited one keeps its edit", () => {
  const posted = { cpus: "2", "form_shown:cpus": "1", memory_mb: "512", "form_shown:memory_mb": "512" };
  expect(merge(posted, { cpus: 1, memory_mb: 1024 })).toEqual({
    form: { cpus: "2", memory_mb: "1024" },
    conflicts: {},
  });
});

test("two different edits of one field conflict, and two equal ones do not", () => {
  const posted = { port: "81", "form_shown:port": "80" };
  expect(merge(posted, { port: 82 }).conflicts).toEqual({ port: "82" });
  expect(merge(posted, { port: null }).conflicts).toEqual({ port: "" });
  expect(merge(posted, { port: 81 })).toEqual({ form: { port: "81" }, conflicts: {} });
});

test("boxes, groups of boxes, lists and parts of objects follow what is stored", () => {
  const posted = {
    lfs: "on",
    "form_ticked:lfs": "on",
    "form_ticked:poll": "",
    "form_ticked:paused": "on",
    "form_ticked:app:app_1": "",
    paths: "a",
    "form_shown:paths": "a",
    "retention.daily": "7",
    "form_shown:retention.daily": "7",
  };
  const stored = {
    lfs: false,
    poll: true,
    paused: true,
    app: ["app_1"],
    paths: ["a", "b"],
    retention: {},
  };
  expect(merge(posted, stored)).toEqual({
    form: { poll: "on", "app:app_1": "on", paths: "a\nb", "retention.daily": "" },
    conflicts: {},
  });
});

test("what is not stored, not shown or differs only in its line ends is left as it was sent", () => {
  const posted = { url: "", other: "x", "form_shown:other": "x", text: "a\nc", "form_shown:text": "a\nb" };
  expect(merge(posted, { url: "https://example.com", text: "a\r\nb" })).toEqual({
    form: { url: "", other: "x", text: "a\nc" },
    conflicts: {},
  });
});

test("a conflict quotes a short value, and says where to see a long one", () => {
  expect(conflictMessage("82")).toContain('changed to "82"');
  expect(conflictMessage("")).toContain("emptied");
  expect(conflictMessage("a\nb")).toContain("another tab");
});
