import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { expect, test } from "vitest";
import { nameFromSource } from "./app-name";
import { branchField, imageField, repositoryPathField, repoUrlField } from "./fields";

test.each([
  "ext::sh -c id",
  "-u x",
  "../app",
  "ftp://example.com/a",
  "https://me:secret@example.com/a",
  "https://",
  "a\nb",
])("the address %j is refused", (given) => {
  expect(repoUrlField.safeParse(given).success).toBe(false);
});

test("a branch that passes is one that git allows", () => {
  const names = fc.string({
    unit: fc.constantFrom(..."aaab/.-@{~^: \\", ".lock"),
    minLength: 1,
    maxLength: 6,
  });
  for (const name of fc.sample(names, 400)) {
    const { data } = branchField.safeParse(name);
    if (data) expect(() => execFileSync("git", ["check-ref-format", `refs/heads/${data}`])).not.toThrow();
  }
  expect(["feature/a.b", "-x", "a..b"].map((name) => branchField.safeParse(name).success)).toEqual([
    true,
    false,
    false,
  ]);
});

test("a path has one spelling, inside the repository", () => {
  expect(["./web/", "/web", "apps\\web", ".", "/"].map((given) => repositoryPathField.parse(given))).toEqual([
    "web",
    "web",
    "apps/web",
    null,
    null,
  ]);
  expect(repositoryPathField.safeParse("a/../../b").success).toBe(false);
});

test("images and default names", () => {
  expect(
    ["nginx:1.27", "example.com:5000/a/b", "-x", "a b", "a/../b"].map(
      (name) => imageField.safeParse(name).success,
    ),
  ).toEqual([true, true, false, false, false]);
  expect(
    [
      "https://example.com/a/shop.git",
      "/srv/shop/.git",
      "git@example.com:shop.git",
      "example.com/a/shop:2",
      "/",
    ].map(nameFromSource),
  ).toEqual(["shop", "shop", "shop", "shop", "app"]);
});
