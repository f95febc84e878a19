import { expect, test } from "vitest";
import { scratchFolder } from "../../../test/support/cleanup";
import { writeFiles, type Files } from "../../../test/support/repository";
import { matchingPaths } from "./path-rules";
import { Findings, latestRecipeVersion } from "./findings";
import { Project } from "./project";

function projectOf(files: Files): Promise<Project> {
  const folder = writeFiles(scratchFolder(), files);
  return Project.in(folder, folder, new Findings(latestRecipeVersion)).at(".");
}

test.each([
  ["", "it is empty"],
  ["```json\n{}\n```", "line 1: remove the ```"],
  ['{\n"homepage": "https://a,]",\n// note\n"a": 1}', "line 3: JSON has no comments"],
  ['{\n"a": "\\"//",\n"b": 1,\n}', "line 3: remove the comma"],
  ['{\n"a":\u00a01}', "line 2: type a plain space"],
  ['{\n"a": 1\n"b": 2}', "on line 3"],
])("the package.json %j is refused by its cause", async (text, cause) => {
  await expect(projectOf({ "package.json": text })).rejects.toThrow(cause);
});

test("a Procfile's no-break space is refused unless it is quoted, and so is a colour code", async () => {
  const read = async (text: string): Promise<unknown> => (await projectOf({ Procfile: text })).procfile();
  expect(await read('web: serve "a\u00a0b"')).toMatchObject({ web: 'serve "a\u00a0b"' });
  await expect(read("web: a\nrelease: npm\u00a0run migrate")).rejects.toThrow(
    "Line 2 of the Procfile has a no-break",
  );
  await expect(read("web: \x1b[32ma")).rejects.toThrow("Line 1 of the Procfile has a control character");
});

test("only the beginning of a lockfile is read", async () => {
  const project = await projectOf({ "pnpm-lock.yaml": `lockfileVersion: 6\r\n${"#".repeat(3_000_000)}` });
  expect(await project.beginningOf("pnpm-lock.yaml")).toMatch(/^lockfileVersion: 6\n#{1,20000}$/);
  expect(await project.beginningOf("yarn.lock")).toBe("");
});

test("patterns have stars, ranges and exceptions, and no other special character", async () => {
  const rules = ["app/(shop)", "c++", "a|b", "[^x]{1}", "**/*.log", "!keep.log"];
  const matched = ["app/(shop)/page.tsx", "c++", "a|b", "y{1}", "deep/a.log"];
  const others = ["app/shop", "cc", "a", "x{1}", "keep.log"];
  expect([...(await matchingPaths(rules, [...matched, ...others], ".dockerignore"))]).toEqual(matched);
  await expect(matchingPaths(["a["], ["a"], ".dockerignore")).rejects.toThrow("[ that is not closed");
});
