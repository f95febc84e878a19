import { expect, test } from "vitest";
import { maskFor } from "./masking";

test("hides secrets, each line of a key and a URL's password, but not plain words", () => {
  const mask = maskFor({
    KEY: "first-line\nsecond-line",
    URL: "postgres://me:swordfish1@db/app",
    NODE_ENV: "production",
    VITE_TITLE: "My web shop",
    DEBUG: "true",
  });
  expect(mask("second-line swordfish1 production My web shop true")).toBe(
    "[hidden] [hidden] production My web shop true",
  );
  expect(mask("postgres://me:swordfish1@db/app")).toBe("[hidden]");
});
