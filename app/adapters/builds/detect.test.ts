import { symlinkSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { scratchFolder } from "../../../test/support/cleanup";
import { writeFiles, type Files } from "../../../test/support/repository";
import { detectBuild } from "./detect";

const none = {
  rootDir: null,
  dockerfilePath: null,
  framework: null,
  installCommand: null,
  buildCommand: null,
  startCommand: null,
};
const manifest = (content: object) => ({ "package.json": JSON.stringify(content) });
const detect = (files: Files, choices = {}, prefersDockerfile = true) =>
  detectBuild(writeFiles(scratchFolder(), files), { ...none, ...choices }, { prefersDockerfile });

test.each([
  ["node", manifest({ scripts: { start: "node ./bin/www" } })],
  ["node", { ...manifest({}), "server.js": "" }],
  ["nextjs", manifest({ dependencies: { next: "16" }, scripts: { build: "next build" } })],
  ["vite", manifest({ devDependencies: { vite: "7" }, scripts: { build: "vite build" } })],
  ["node", manifest({ devDependencies: { vite: "7" }, scripts: { start: "node server.js" } })],
  ["node", manifest({ devDependencies: { vite: "7" }, scripts: { start: "vite build && node server.js" } })],
  ["vite", manifest({ devDependencies: { vite: "7" }, scripts: { start: "npm run dev", dev: "vite" } })],
  ["node", { ...manifest({ main: "index.js" }), "server.js": "" }],
  ["static", { "index.html": "" }],
  ["static", { ...manifest({ main: "index.js" }), "index.html": "", "index.js": "" }],
  ["static", manifest({ scripts: { build: "eleventy" } })],
  ["dockerfile", { Dockerfile: "FROM busybox", "index.html": "" }],
])("%s from %j", async (id, files) => {
  expect((await detect(files)).framework.id).toBe(id);
});

test("the user's choices win, and without an engine a Dockerfile gives way", async () => {
  const files = { Dockerfile: "FROM busybox", ...manifest({ scripts: { start: "node a.js" } }) };
  expect((await detect(files, {}, false)).framework.id).toBe("node");
  expect(
    (await detect(files, { framework: "node", buildCommand: "make", startCommand: "node b.js" })).plan,
  ).toMatchObject({ recipe: { build: "make", serve: { command: "node a.js" } } });
  await expect(detect(files, { dockerfilePath: "nope" })).rejects.toThrow('no file "nope"');
});

test("a package.json saved on Windows reads the same", async () => {
  const text = '\uFEFF{\r\n"scripts": {"start": "node a.js"}\r\n}';
  for (const bytes of [Buffer.from(text), Buffer.from(text, "utf16le")]) {
    expect((await detect({ "package.json": bytes })).plan).toMatchObject({
      recipe: { serve: { command: "node a.js" } },
    });
  }
});

test.each(["package.json", "Dockerfile"])(
  "a %s that links out of the repository is refused",
  async (name) => {
    const folder = scratchFolder();
    symlinkSync("/etc/passwd", path.join(folder, name));
    await expect(detectBuild(folder, none, { prefersDockerfile: true })).rejects.toThrow(
      "leads outside the repository",
    );
  },
);
