import { readFileSync } from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { scratchFolder } from "../support/cleanup";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { hasDocker } from "../support/programs";
import { Repository } from "../support/repository";
import { expectToServe, runInImage, timeout } from "./deploying";
import * as projects from "./language-projects";
import { buildStandIn, standInImage } from "./stand-ins";

describe.runIf(hasDocker)("other languages", { timeout }, () => {
  let keelson: Installation;
  beforeAll(async () => {
    keelson = await Installation.start({
      KEELSON_RUNTIME: "docker",
      KEELSON_PYTHON_IMAGE: standInImage("python"),
      KEELSON_RUBY_IMAGE: standInImage("ruby"),
      KEELSON_PHP_IMAGE: standInImage("php"),
      KEELSON_COMPOSER_IMAGE: standInImage("php"),
    });
  });

  test.each([
    { image: "python", framework: "fastapi", files: projects.fastapi, shows: "Hello FastAPI" },
    {
      image: "python",
      framework: "flask",
      files: projects.flask,
      shows: "Hello Flask",
      installing: /satisfied/,
    },
    { image: "python", framework: "python", files: projects.procfile, shows: "Hello Procfile" },
    { image: "ruby", framework: "ruby", files: projects.rack, shows: "Hello Rack" },
    { image: "php", framework: "php", files: projects.php, shows: "Hello PHP" },
  ] as const)("$framework shows $shows", async ({ image, files, ...expected }) => {
    await buildStandIn(image);
    await expectToServe(keelson, new Repository(files), expected);
  });

  test("Django, as its generator made it, names the setting to change and then serves", async () => {
    await buildStandIn("python");
    const folder = scratchFolder();
    await runInImage(standInImage("python"), folder, ["django-admin", "startproject", "mysite", "."]);
    const repo = new Repository({ "requirements.txt": "Django\n" }, "main", folder);
    expect((await keelson.api.attempt({ repo_url: repo.path })).error).toContain("ALLOWED_HOSTS is empty");

    const settings = readFileSync(path.join(folder, "mysite/settings.py"), "utf8");
    repo.commit({
      "mysite/settings.py": `${settings.replace("HOSTS = []", 'HOSTS = ["*"]')}\nSTATIC_ROOT = BASE_DIR / "static"\n`,
    });
    const expected = { framework: "django", shows: "The install worked", settings: { name: "fixed" } };
    await expectToServe(keelson, repo, expected);
  });

  test("Rails asks for its key, and then serves", async () => {
    await buildStandIn("ruby");
    const repo = new Repository(projects.rails);
    expect((await keelson.api.attempt({ repo_url: repo.path })).error).toContain("Rails needs a key");
    await expectToServe(keelson, repo, {
      framework: "rails",
      shows: "Rails in production",
      settings: { name: "with-key", env: { SECRET_KEY_BASE: "k".repeat(64) } },
      installing: /Bundle complete/,
    });
  });

  test("Laravel serves its routes and built assets, and no hidden file", async () => {
    await buildStandIn("php");
    const expected = {
      framework: "laravel",
      shows: "Laravel's home in production",
      settings: { env: { APP_KEY: "k".repeat(32) } },
      installing: /Installing laravel\/framework|added \d+ package/,
    };
    await expectToServe(keelson, new Repository(projects.laravel), expected, async ({ url }) => {
      expect((await send(`${url}/about`)).text).toBe("Laravel's about in production");
      expect((await send(`${url}/built.txt`)).text).toBe("1m");
      expect((await send(`${url}/.env`)).text).not.toContain("SECRET");
    });
  });
});
