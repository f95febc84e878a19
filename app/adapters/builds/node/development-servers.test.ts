import { expect, test } from "vitest";
import { detect, manifest, preview } from "../../../../test/support/checkouts";

const withScripts = (scripts: object) => manifest({ scripts, dependencies: { ms: "2" } });

test.each([
  { start: "eleventy --serve", build: "eleventy" },
  { start: "npx @11ty/eleventy --serve", build: "npx @11ty/eleventy" },
  { start: "unheard-of start", build: "unheard-of build" },
  { start: "unheard-of", build: "unheard-of build", dev: "unheard-of" },
  { start: "cross-env PORT=1 unheard-of develop -H 0.0.0.0", build: "make" },
  { start: "npm run clean && npm run local", local: "unheard-of --mode development", build: "make" },
  { start: "run-p dev:*", "dev:css": "sass a b", "dev:site": "unheard-of --watch", build: "make" },
  { start: 'concurrently "npm:css" "unheard-of serve"', css: "sass a b", build: "make" },
  { start: "env-cmd -f .env.dev unheard-of start", build: "env-cmd -f .env unheard-of build" },
  { start: "dotenv -e .env -- pnpm exec unheard-of dev", build: "make" },
  { start: "sh -c 'yarn unheard-of --open'", build: "make" },
  { start: "live-server public", build: "make" },
  { start: "node build/dev-server.js", build: "node build/build.js" },
  { start: "node node_modules/unheard-of/bin/unheard-of.js serve", build: "make" },
])("%j is a site, and its start script is not used", async (scripts) => {
  const { startCommand, notes } = await preview(withScripts(scripts));
  expect(startCommand).toBeNull();
  expect(notes.ignored).toEqual([expect.stringContaining("runs a development server")]);
});

test.each([
  [
    { start: "unheard-of start", build: "unheard-of build", develop: "unheard-of develop" },
    "unheard-of start",
  ],
  [{ start: "node server", build: "node build" }, "node server"],
  [{ start: "serve -s dist", build: "make" }, "serve -s dist"],
  [{ start: "tsc && node dist/a.js", build: "tsc" }, "tsc && node dist/a.js"],
  [{ start: "dotenv -e a -- node a.js", build: "dotenv -e a -- tsc" }, "dotenv -e a -- node a.js"],
  [{ start: "A='-b -c' node a.js", build: "A='-b -c' tsc" }, "A='-b -c' node a.js"],
  [{ start: "vite-node server", build: "vite build" }, "vite-node server"],
  [{ start: "npx nodemon --delay 2 -e js,ejs a.js" }, "node a.js"],
  [{ start: "nodemon --config b.json a.js" }, "nodemon --config b.json a.js"],
  [{ start: "node bin/server.js", build: "node ace build" }, "node build/bin/server.js"],
  [{ start: "nodemon ./bin/www" }, "node ./bin/www"],
  [{ start: "nodemon -L --exec babel-node src/a.js" }, "babel-node src/a.js"],
  [{ start: "nodemon src/a.ts" }, "ts-node src/a.ts"],
  [{ start: "node --env-file=a --watch a.js" }, "node --env-file=a a.js"],
])("%j starts with %s", async (scripts, command) => {
  expect(await preview(withScripts(scripts))).toMatchObject({
    startCommand: command,
    notes: { ignored: [] },
  });
});

test("a script of the project's own is a development server if it loads one unconditionally", async () => {
  const files = withScripts({ start: "node scripts/start.js", build: "node scripts/build.js" });
  const load = 'require("webpack-dev-server")';
  expect((await detect({ ...files, "scripts/start.js": load })).framework.id).toBe("static");
  const guarded = `if (process.env.NODE_ENV !== "production") ${load}`;
  expect((await detect({ ...files, "scripts/start.js": guarded })).framework.id).toBe("node");
});

test.each([
  "cd client && npm start",
  "npm start --prefix client",
  "yarn workspace site start",
  "pnpm --filter=site start",
])("%s is followed into that package", async (start) => {
  const files = (inner: string) => ({
    ...manifest({ workspaces: ["client"], scripts: { start } }),
    ...manifest({ name: "site", scripts: { start: inner, build: "make" } }, "client"),
  });
  expect((await preview(files("node a.js"))).startCommand).toBe(start);
  expect((await preview(files("unheard-of dev"))).startCommand).toBeNull();
});

test("scripts that call each other end the search", async () => {
  const files = withScripts({ start: "run-p start start", build: "make" });
  expect((await detect(files)).framework.id).toBe("node");
});

test("a development server that the user asks for runs, with a warning", async () => {
  const files = { ...withScripts({ dev: "unheard-of dev" }), Procfile: "web: npm run dev" };
  expect(await preview(files)).toMatchObject({
    startCommand: "npm run dev",
    notes: { warnings: [expect.stringContaining("Procfile runs a development server (unheard-of dev)")] },
  });
});

test("an app on version 1 keeps its development server, and is told", async () => {
  const files = withScripts({ start: "eleventy --serve", build: "eleventy" });
  const { startCommand, notes } = await preview(files, { recipeVersion: 1 });
  expect(startCommand).toBe("eleventy --serve");
  expect(notes.outdated).toContainEqual(expect.stringContaining("development server (eleventy --serve)"));
});
