import fc from "fast-check";
import { expect, test } from "vitest";
import { isUserError } from "~/base/errors";
import { sourcesOf } from "./dockerfile-sources";

test.each([
  ["FROM a AS one\nFROM one\nFROM scratch\nCOPY --from=0 / /", ["a"]],
  ["ARG BASE=a\nARG TAG\nfrom --platform=$BUILDPLATFORM ${BASE}:${TAG:-1}", ["a:1"]],
  ["ARG VITE_BASE=a\nFROM $VITE_BASE", ["given"]],
  ["FROM \\\n# note\n  a\nCOPY --from=b / /\nRUN --mount=type=bind,from=c,target=/x ls", ["a", "b", "c"]],
  ['FROM a\nONBUILD COPY --from="b" / /', ["a", "b"]],
])("%j uses %j", (text, images) => {
  expect(sourcesOf(text, { VITE_BASE: "given" }).images).toEqual(images);
});

test("finds what ADD downloads, and refuses what it cannot foresee", () => {
  expect(sourcesOf("FROM a\nADD https://example.com/x local /app/", {}).addresses).toEqual([
    "https://example.com/x",
  ]);
  expect(() => sourcesOf("# syntax=example/frontend\nFROM a", {})).toThrow("Only docker/dockerfile");
  expect(() => sourcesOf("ARG A=x\nFROM ${A#y}", {})).toThrow("cannot tell");
});

test("any text gives sources or a message for the user", () => {
  const unit = fc.constantFrom(
    "FROM ",
    "ARG ",
    "ADD ",
    "COPY --from=",
    "RUN <<E",
    "\n",
    "\\",
    "${",
    "}",
    "a",
    "=",
    '"',
    " ",
    "#",
  );
  fc.assert(
    fc.property(fc.string({ unit, maxLength: 20 }), (text) => {
      try {
        return Array.isArray(sourcesOf(text, {}).images);
      } catch (error) {
        return isUserError(error);
      }
    }),
  );
});
