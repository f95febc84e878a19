import { DockerfileParser } from "dockerfile-ast";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { loadConfig } from "~/base/settings/config";
import { manifest, preview } from "../../../test/support/checkouts";
import { keyMountsByApp, quoted, run } from "../runtimes/docker/dockerfile-syntax";
import { imageName, isAdministratorsImage } from "./base-images";

const app = {
  ...manifest({
    version: "1.2.3",
    scripts: { start: "node .", build: "tsc", postinstall: "node generate.js" },
    dependencies: { ms: "2" },
  }),
  ".npmrc": "//registry.example.com/:_authToken=${NPM_TOKEN}",
};

test("dependencies are installed before the source, by an ordinary user, with only the variables that they name", async () => {
  const { dockerfile } = await preview(app, {}, { buildVariableNames: ["VITE_A", "NPM_TOKEN"] });
  const inOrder = [
    "ARG KEELSON_APP",
    "USER 1000:1000",
    "package.json .npmrc ./",
    "ARG NPM_TOKEN",
    "npm install",
    "COPY --chown=1000:1000 . .",
    "ARG VITE_A",
    "npm run postinstall",
    "npm_package_version",
    "npm run build",
  ].map((part) => dockerfile.indexOf(part));
  expect(inOrder).not.toContain(-1);
  expect(inOrder).toEqual(inOrder.toSorted((a, b) => a - b));
});

test("the user's own install command gets all the source, unless it is the detected one", async () => {
  const detected = await preview(app);
  expect(await preview(app, { installCommand: detected.installCommand })).toEqual(detected);
  expect((await preview(app, { installCommand: "make deps" })).dockerfile).toMatch(
    / \. \.\nRUN .*\n +make deps\n/,
  );
});

test("a repository's Dockerfile is shown as it is, and refused as a build would", async () => {
  expect(await preview({ Dockerfile: "FROM a\n" })).toMatchObject({
    dockerfile: "FROM a\n",
    buildCommand: null,
  });
  await expect(preview({}, { dockerfile: "# syntax=other\nFROM a" })).rejects.toThrow(
    "Only docker/dockerfile",
  );
  await expect(preview({ Dockerfile: "FROM a" }, {}, { prefersDockerfile: false })).rejects.toThrow(
    "needs Docker",
  );
});

test("without an engine, a missing tool is named", async () => {
  vi.stubEnv("PATH", "");
  onTestFinished(() => void vi.unstubAllEnvs());
  const files = { "Cargo.toml": '[package]\nname = "a"', "src/main.rs": "" };
  await expect(preview(files, {}, { prefersDockerfile: false })).rejects.toThrow(/needs cargo.*Install it/);
});

test("the administrator can name other images, which a saved Dockerfile may then use", async () => {
  const settings = { KEELSON_NODE_IMAGE: "mirror.internal/node:{version}" };
  expect((await preview(app, {}, { settings })).dockerfile).toContain("FROM mirror.internal/node:24 ");
  const names = [
    "mirror.internal/node:22.1",
    "composer:2",
    "mirror.internal/node:x",
    "mirror.internal/other:22",
  ];
  expect(names.map((name) => isAdministratorsImage(name, loadConfig(settings)))).toEqual([
    true,
    true,
    false,
    false,
  ]);
});

test("cache mounts are kept apart by app", () => {
  expect(keyMountsByApp("RUN --mount=type=cache,target=/a --mount=id=b,type=cache,dst=/c ls", "app_1")).toBe(
    "RUN --mount=type=cache,target=/a,id=app_1-/a --mount=type=cache,dst=/c,id=app_1-b ls",
  );
});

test.each([
  ["id=A", "target=/run/secrets/A,id=app_1-A"],
  ['id="A",env=B,required', "env=B,required,id=app_1-A"],
  ["target=/root/.npmrc", "target=/root/.npmrc,id=app_1-.npmrc"],
])("the secret %s is kept apart by app, and stays in its place", (given, keyed) => {
  expect(keyMountsByApp(`RUN --mount=type=secret,${given} ls`, "app_1")).toBe(
    `RUN --mount=type=secret,${keyed} ls`,
  );
});

test("an administrator's builder also runs the app, unless they name a runner too", () => {
  const runner = { setting: "KEELSON_PYTHON_RUN_IMAGE", version: "3.13" } as const;
  const builder = { KEELSON_PYTHON_IMAGE: "mirror/python:{version}" };
  const names = [{}, builder, { ...builder, KEELSON_PYTHON_RUN_IMAGE: "mirror/slim" }].map((settings) =>
    imageName(runner, loadConfig(settings)),
  );
  expect(names).toEqual(["python:3.13-slim", "mirror/python:3.13", "mirror/slim"]);
});

test("no text of a user's becomes an instruction, or swallows the next", () => {
  const unit = fc.constantFrom(
    "a",
    " ",
    "\n",
    "\r",
    "\\",
    '"',
    "$",
    "<<E",
    "USER root",
    "--",
    "[",
    "#",
    "\u2028",
  );
  fc.assert(
    fc.property(fc.string({ unit, minLength: 1 }), (text) => {
      const instructions = DockerfileParser.parse(
        `ENV A=${quoted(text)}\n${run(text)}\nUSER 1`,
      ).getInstructions();
      expect(instructions.map((one) => one.getKeyword())).toEqual(["ENV", "RUN", "USER"]);
    }),
  );
});
