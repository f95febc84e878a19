import { expect, test } from "vitest";
import { detect, manifest, preview } from "../../../test/support/checkouts";
import type { Files } from "../../../test/support/repository";

const using = (names: string, scripts: object = {}): Files =>
  manifest({ scripts, dependencies: Object.fromEntries(names.split(" ").map((name) => [name, "2"])) });

test.each<[string, string, Files]>([
  ["express", "node app.js", using("express", { start: "nodemon app.js" })],
  ["fastify", "fastify start app.js", using("fastify", { start: "fastify start app.js" })],
  ["hono", "bun run src/index.ts", using("hono", { dev: "bun run --hot src/index.ts" })],
  ["nestjs", "node dist/main", using("@nestjs/core express", { start: "nest start" })],
  ["nextjs", "next start", using("next", { start: "next dev" })],
  ["remix", "remix-serve build/server/index.js", using("@remix-run/dev @remix-run/serve vite")],
  ["react-router", "node server.js", using("@react-router/dev express", { start: "node server.js" })],
  ["nuxt", "node .output/server/index.mjs", manifest({ dependencies: { nuxt: "^4" } })],
  ["nuxt", "nuxt start", using("nuxt")],
  ["sveltekit", "node build/index.js", using("@sveltejs/kit @sveltejs/adapter-auto vite")],
  [
    "astro",
    "node dist/server/entry.mjs",
    { ...using("astro @astrojs/node"), "astro.config.ts": "adapter: node()" },
  ],
  ["django", " site.wsgi:application", { "manage.py": "django", "site/wsgi.py": "", "requirements.txt": "" }],
  [
    "fastapi",
    "--app-dir src shop.main:api",
    { Pipfile: '[packages]\nfastapi = "*"', "src/shop/main.py": "api = FastAPI()" },
  ],
  [
    "flask",
    " hello:app",
    { "requirements.txt": "-r base.txt", "base.txt": "Flask==3", "hello.py": "app = Flask(__name__)" },
  ],
  ["python", "python main.py", { "requirements.txt": "flask-like\n# flask", "main.py": "" }],
  ["go", "bin/api", { "go.mod": "", "cmd/api/main.go": "package main", "cmd/seed/main.go": "package main" }],
  ["rust", "bin/shop", { "Cargo.toml": '[package]\nname = "shop"', "src/main.rs": "" }],
  ["rails", "bin/rails server", { Gemfile: "", "config/application.rb": "" }],
  ["ruby", "puma --bind", { Gemfile: 'gem "puma"', "config.ru": "" }],
  ["php", "apache2-foreground", { "index.php": "", Procfile: "web: vendor/bin/heroku-php-apache2" }],
  ["maven", "target/*.jar", { "pom.xml": "" }],
  [
    "gradle",
    "app/build/install/",
    { "settings.gradle.kts": "", "app/build.gradle.kts": "plugins {\n  application\n}" },
  ],
])("%s starts with %s", async (id, command, files) => {
  expect(await preview(files)).toMatchObject({
    framework: { id },
    startCommand: expect.stringContaining(command),
  });
});

test.each<[string, boolean, Files]>([
  ["out", false, { ...using("next"), "next.config.ts": 'output: "export"' }],
  ["build/client", true, { ...using("@react-router/dev"), "react-router.config.ts": "ssr: false" }],
  [".output/public", false, using("nuxt", { build: "nuxt generate" })],
  [
    "build",
    true,
    { ...using("@sveltejs/kit @sveltejs/adapter-static"), "svelte.config.js": "fallback: 'index.html'" },
  ],
  ["dist", false, { ...using("astro", { start: "astro dev" }), "astro.config.mjs": "// adapter: node()" }],
  [".", true, { "index.html": "<script src=router.js></script>" }],
  [".", false, { "index.html": "<script></script>", "about.html": "" }],
])("a site in %s, single page: %s", async (folder, singlePage, files) => {
  expect((await detect(files)).plan).toMatchObject({
    recipe: { serve: { folders: expect.arrayContaining([folder]), singlePage } },
  });
});

const nodeApp = (extra: object = {}): Files =>
  manifest({ scripts: { start: "node ." }, dependencies: { ms: "2" }, ...extra });

test.each<[string, Files]>([
  ["node:24-slim", nodeApp({ engines: { node: ">=18" } })],
  ["node:22-slim", nodeApp({ engines: { node: "^20.11 || 22.x" } })],
  ["node:20.11-slim", nodeApp({ engines: { node: "~20.11.1" } })],
  ["node:28-slim", nodeApp({ engines: { node: ">=28" } })],
  ["node:20.11.1-slim", { ...nodeApp({ engines: { node: ">=18" } }), ".node-version": "v20.11.1" }],
  ["node:20-slim", { ...nodeApp(), ".nvmrc": "# pinned\nlts/Iron" }],
  ["python:3.12", { "main.py": "", "pyproject.toml": '[project]\nrequires-python = ">=3.10,<3.13"' }],
  ["python:3.11.9", { "main.py": "", "runtime.txt": "python-3.11.9" }],
  ["golang:1.23", { "go.mod": "go 1.23.4", "main.go": "package main" }],
  [
    "rust:1.85",
    { "Cargo.toml": '[package]\nname = "a"', "src/main.rs": "", "rust-toolchain.toml": 'channel = "1.85"' },
  ],
  ["ruby:3.3.6", { Gemfile: "", "config.ru": "", ".ruby-version": "ruby-3.3.6" }],
  ["php:8.4-apache", { "index.php": "", "composer.json": '{"require": {"php": "^7.3|^8.0"}}' }],
  ["maven:3-eclipse-temurin-8", { "pom.xml": "<java.version>1.8</java.version>" }],
  ["gradle:jdk17", { "build.gradle": "languageVersion = JavaLanguageVersion.of(17)" }],
])("builds on %s", async (image, files) => {
  expect((await preview(files)).dockerfile).toContain(`FROM ${image} AS `);
});

test.each<[string, string, Files]>([
  ["npm ci", "", { "package-lock.json": "{}" }],
  ["pnpm install --frozen-lockfile", "pnpm@8", { "pnpm-lock.yaml": "lockfileVersion: '6.0'" }],
  ["pnpm install --no-frozen-lockfile", "pnpm@9.1.0\n", nodeApp({ packageManager: "pnpm@9.1.0+sha512.ab" })],
  ["--production=false --frozen-lockfile", "yarn@1", { "yarn.lock": "# yarn lockfile v1" }],
  ["yarn install --immutable", "@yarnpkg/cli-dist@4", { "yarn.lock": "__metadata:\r\n  version: 8" }],
  ["bun install --frozen-lockfile", "bun@1", { "bun.lockb": "" }],
])("installs by %s", async (command, tool, files) => {
  expect(await preview({ ...nodeApp(), ...files })).toMatchObject({
    installCommand: expect.stringContaining(command),
    dockerfile: expect.stringContaining(tool),
  });
});

test("a package of a workspace is installed from the top, and built after the siblings that it needs", async () => {
  const library = (name: string, dependencies = {}): Files =>
    manifest({ name, dependencies, scripts: { build: "tsc" } }, `libs/${name}`);
  const files = {
    ...manifest({ engines: { node: "22" } }),
    "pnpm-lock.yaml": "",
    "pnpm-workspace.yaml": "packages: ['./apps/*', 'libs/**', '!apps/old']",
    ...manifest({ dependencies: { next: "16", ui: "workspace:*" } }, "apps/web"),
    ...manifest({ dependencies: { next: "12" } }, "apps/old"),
    ...library("ui", { words: "*" }),
    ...library("words"),
    ...library("unused"),
  };
  const { buildCommand, dockerfile } = await preview(files, { rootDir: "apps/web" });
  expect(buildCommand).toBe(
    "(cd ../../libs/words && pnpm run build) && (cd ../../libs/ui && pnpm run build) && next build",
  );
  expect(dockerfile).toMatch(/context: \.\.\/\.\.\n[^]*node:22-slim[^]*WORKDIR \/app\/apps\/web\n/);
  expect((await preview(files, { rootDir: "apps/old" })).installCommand).toMatch(/^npm install/);
});
