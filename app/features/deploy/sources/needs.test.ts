import { expect, test } from "vitest";
import { meetNeeds } from "./needs";

const variable = {
  source: "app.json",
  required: true,
  description: null,
  example: null,
  value: null,
  generator: null,
};
const needs = {
  variables: [
    { ...variable, name: "KEY", generator: "hex" as const },
    { ...variable, name: "TZ", value: "UTC" },
  ],
  databases: [{ engine: "postgres", variable: "DB", reason: "", likely: true, available: true }],
};

test("a secret that is left empty is generated, and a pasted value replaces a suggested one", () => {
  expect(meetNeeds(needs, { typed: { TZ: "UTC" }, pasted: { TZ: "CET" }, engines: ["postgres"] })).toEqual({
    env: { KEY: expect.stringMatching(/^[0-9a-f]{64}$/), TZ: "CET" },
    databases: [{ engine: "postgres", variable: "DB" }],
  });
  expect(meetNeeds(needs, { typed: { KEY: "mine" }, pasted: {}, engines: [] })).toEqual({
    env: { KEY: "mine" },
    databases: [],
  });
});

test("a variable with two values is refused", () => {
  expect(() => meetNeeds(needs, { typed: { KEY: "a" }, pasted: { KEY: "b" }, engines: [] })).toThrow(
    "another value",
  );
  expect(() => meetNeeds(needs, { typed: {}, pasted: { DB: "a" }, engines: ["postgres"] })).toThrow(
    "DB would get two values",
  );
});
