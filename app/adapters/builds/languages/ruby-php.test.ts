import { describe, expect, test } from "vitest";
import { manifest, preview } from "../../../../test/support/checkouts";
import type { Files } from "../../../../test/support/repository";

const rack = { Gemfile: 'gem "puma"', "config.ru": "" };
const rails = { Gemfile: 'gem "rails"', "config/application.rb": "" };
const assets = manifest({ scripts: { build: "vite build" }, devDependencies: { vite: "7" } });

function lockfile(gems: string[], rest = ""): Files {
  return { "Gemfile.lock": `GEM\n  specs:\n${gems.map((gem) => `    ${gem} (1.0)\n`).join("")}\n${rest}` };
}

function composer(content: object, locked: object[] = []): Files {
  return { "composer.json": JSON.stringify(content), "composer.lock": JSON.stringify({ packages: locked }) };
}

async function runnerOf(files: Files): Promise<string | undefined> {
  return (await preview(files)).dockerfile.split(/FROM ruby:\S+-slim/)[1];
}

describe("Ruby", () => {
  const locked = lockfile([], "RUBY VERSION\n   ruby 3.2.4p170\n");

  test.each<[string, Files]>([
    ["3.2", locked],
    ["3.3.1", { ...locked, ".tool-versions": "ruby 3.3.1" }],
    ["3.2", { ...locked, Gemfile: "ruby '>= 3.1', '< 4'" }],
    ["3.3", { Gemfile: "ruby '>= 3.1', '< 3.4'" }],
    ["3.3.5", { ...locked, Gemfile: 'ruby "3.3.5"' }],
  ])("is %s", async (version, files) => {
    expect((await preview({ ...rack, ...files })).dockerfile).toContain(`FROM ruby:${version} AS`);
  });

  test("runs with the libraries of its gems, and without their headers", async () => {
    const runner = await runnerOf({ ...rails, ...lockfile(["pg", "ruby-vips"]) });
    expect(runner).toMatch(/libjemalloc2 libpq5 libvips42 &&.*LD_PRELOAD/s);
    expect(runner).not.toContain("libpq-dev");
  });

  test("keeps jemalloc from a browser", async () => {
    expect(await runnerOf({ ...rack, ...lockfile(["ferrum"]) })).not.toContain("jemalloc");
  });

  test("keeps Node after the build only for ExecJS", async () => {
    expect(await runnerOf({ ...rails, ...assets })).not.toContain("/opt/node");
    expect(await runnerOf({ ...rails, ...lockfile(["execjs"]) })).toContain("/opt/node");
  });

  test("keeps the lockfile to which Bundler has added Linux", async () => {
    const { dockerfile } = await preview({ ...rack, ...lockfile([], "PLATFORMS\n  arm64-darwin-21\n") });
    expect(dockerfile).toMatch(/COPY \S+ \. \..*cp vendor\/gems-installed\/Gemfile\.lock \./s);
  });

  test("starts a script that has no config.ru", async () => {
    expect((await preview({ Gemfile: "", "bot.rb": "" })).startCommand).toBe("bundle exec ruby bot.rb");
  });
});

describe("Jekyll", () => {
  test("is built, though package.json would serve it", async () => {
    const files = {
      Gemfile: 'gem "jekyll"',
      "_config.yml": "baseurl: /blog",
      ...manifest({ scripts: { start: "jekyll serve" } }),
    };
    expect(await preview(files)).toMatchObject({
      buildCommand: 'bundle exec jekyll build --destination _site --baseurl ""',
      startCommand: null,
    });
  });

  test("without a Gemfile gets its theme and plugins", async () => {
    const configuration = "theme: minima\nplugins:\n  - jekyll-feed # news\ntitle: Blog\n";
    const { installCommand } = await preview({ "_config.yml": configuration, "index.md": "---\n---" });
    expect(installCommand?.match(/(?<=gem ")[\w-]+/g)).toEqual(["jekyll", "minima", "jekyll-feed"]);
  });

  test("is not a program whose README has a theme", async () => {
    expect((await preview({ "_config.yml": "theme: minima", "main.py": "" })).framework.id).toBe("python");
  });
});

describe("PHP", () => {
  test.each([
    ["heroku-php-apache2 web/", "DocumentRoot /app/web'"],
    ["vendor/bin/heroku-php-nginx -C nginx.conf ./web", "FallbackResource /index.php"],
    ["php warm.php && heroku-php-apache2 -i php.ini web", "{ php warm.php; } && apache2-foreground"],
    ["heroku-php-apache2", "DocumentRoot /app'"],
  ])("follows web: %s", async (line, expected) => {
    const files = {
      Procfile: `web: ${line}`,
      "web/index.php": "",
      "nginx.conf": "try_files $uri /index.php;",
    };
    expect((await preview(files)).dockerfile).toContain(expected);
  });

  test.each(["missing/", "../other", "/etc", "a;b"])("refuses to serve %s", async (folder) => {
    const files = { Procfile: `web: heroku-php-apache2 ${folder}`, "a;b/index.php": "" };
    await expect(preview(files)).rejects.toThrow("not a folder of the app");
  });

  test("names an extension that it cannot install", async () => {
    const { dockerfile, notes } = await preview({
      "index.php": "",
      ...composer({ require: { "ext-oci8": "*", "ext-redis": "*", "ext-json": "*" } }),
    });
    expect(dockerfile).toContain("pecl install redis");
    expect(notes.warnings).toEqual([expect.stringContaining("oci8")]);
  });

  test("is a version that the locked packages allow", async () => {
    const files = composer({ require: { php: "^8.0" } }, [{ name: "a/b", require: { php: "8.0 - 8.2" } }]);
    expect((await preview({ "index.php": "", ...files })).dockerfile).toContain("FROM php:8.2-apache");
  });
});

const symfony = {
  ...composer({ require: { "symfony/framework-bundle": "7" } }),
  "bin/console": "",
  "public/index.php": "",
};

test.each<[string, string, Files]>([
  ["ExecJS", "/opt/node", { ...rack, ...lockfile(["execjs"]) }],
  ["it is Jekyll", "jekyll build", { "_config.yml": "", "_posts/a.md": "", "index.html": "" }],
  ["it is Symfony", "APP_ENV=prod", symfony],
  ["visitor's", "RemoteIPHeader", { "index.php": "" }],
  ["JPEG", "--with-jpeg", { "index.php": "", ...composer({ require: { "ext-gd": "*" } }) }],
  [
    "a/b in composer.lock",
    "pdo_pgsql intl",
    { "index.php": "", ...composer({}, [{ name: "a/b", require: { "ext-intl": "*" } }]) },
  ],
  ["web line", "/app/web", { "index.php": "", "web/index.php": "", Procfile: "web: heroku-php-apache2 web" }],
  [
    "post-install-cmd",
    "run-script",
    { "index.php": "", ...composer({ scripts: { "post-install-cmd": "a" } }) },
  ],
])("version 1 keeps its plan, and reports: %s", async (fault, fix, files) => {
  const { dockerfile, notes } = await preview(files, { recipeVersion: 1 });
  expect(notes.outdated.join()).toContain(fault);
  expect(dockerfile).not.toContain(fix);
  expect((await preview(files)).dockerfile).toContain(fix);
});
