import { execFileSync } from "node:child_process";
import { beforeAll, describe, expect, test } from "vitest";
import type { Client } from "../support/client";
import { buildDatabaseImage, databaseImages } from "../support/databases";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { hasDocker } from "../support/programs";
import { Repository, sampleApp, type Files } from "../support/repository";
import { eventually } from "../support/waiting";

const from = (files: Files) => ({ repo_url: new Repository(files).path });
const scripts = (given: object, more = {}): Files => ({
  "package.json": JSON.stringify({ scripts: given, ...more }),
});
const answering = (expression: string): string =>
  `require("http").createServer((_, response) => response.end(String(${expression}))).listen(process.env.PORT)`;

describe.runIf(hasDocker)("recipes", () => {
  let keelson: Installation;
  let api: Client;
  beforeAll(async () => {
    await buildDatabaseImage();
    keelson = await Installation.start({ KEELSON_RUNTIME: "docker", ...databaseImages });
    api = keelson.api;
  });

  test("an app on version 1 keeps its development server until it is switched", async () => {
    const source = from({
      ...scripts({
        start: "chmod +x tool && ./tool --serve",
        build: "mkdir _site && echo built > _site/index.html && echo lost > _site/404.html",
      }),
      tool: `#!/usr/bin/env node\n${answering('"drafts"')}`,
    });
    const app = await api.launch({ ...source, recipe_version: 1 });
    expect((await send(app.url)).text).toBe("drafts");
    const outdated = {
      faults: expect.arrayContaining([expect.stringContaining("development server (tool --serve)")]),
      latest_plan: expect.arrayContaining(["Build command: npm run build"]),
    };
    expect(app.outdated_recipe).toEqual(outdated);

    await keelson.db.forgetRecipeReview(app);
    await keelson.db.addJob("each_minute");
    expect(
      await eventually("the review", async () => (await api.get(`/api/apps/${app.id}`)).outdated_recipe),
    ).toEqual(outdated);

    expect((await api.ok("PATCH", `/api/apps/${app.id}`, { recipe_version: 2 })).outdated_recipe).toBeNull();
    expect((await api.get(`/api/apps/${app.id}/release`)).pending).toEqual([
      { setting: "recipe_version", live: 1, saved: 2, needs: "build" },
    ]);
    await api.live(await api.post(`/api/apps/${app.id}/release`));
    expect((await send(app.url)).text).toBe("built\n");
    expect(await send(`${app.url}/missing`)).toMatchObject({ status: 404, text: "lost\n" });
  });

  test("a site in an unusual folder names the setting that serves it", async () => {
    const source = from(scripts({ build: "mkdir -p 'my site' && echo here > 'my site/index.html'" }));
    const failed = await api.attempt(source);
    expect(failed.error).toContain("output_dir");
    const app = await api.ok("PATCH", `/api/apps/${failed.app_id}`, { output_dir: "./my site/" });
    await api.live(await api.deploy(app));
    expect([app.output_dir, (await send(app.url)).text]).toEqual(["my site", "here\n"]);
  });

  test("the image has system packages, what the build added to the dependencies, and no development dependency", async () => {
    // A package whose name stands in quotes by itself would be kept.
    const present = '"ms isarray made".split(" ").map((name) => fs.existsSync(`node_modules/${name}`))';
    const app = await api.launch(
      {
        ...from({
          ...scripts(
            { start: "node server.js", build: "test -d node_modules/isarray && touch node_modules/made" },
            { dependencies: { ms: "2" }, devDependencies: { isarray: "2" } },
          ),
          "server.js": `const fs = require("fs");\n${answering(`[${present}, fs.existsSync("/usr/bin/tree")]`)}`,
        }),
        system_packages: ["tree"],
      },
      180_000,
    );
    expect((await send(app.url)).text).toBe("true,false,true,true");
  }, 200_000);

  test("a build variable is a secret of its own app's builds, and is in no layer or log", async () => {
    const value = `secret-${keelson.id}`;
    const source = from({
      Dockerfile: [
        "FROM busybox",
        "RUN --mount=type=secret,id=TOKEN,required cat /run/secrets/TOKEN && mkdir /www && wc -c < /run/secrets/TOKEN > /www/index.html",
        'CMD ["httpd", "-f", "-p", "8080", "-h", "/www"]',
      ].join("\n"),
    });
    const failed = await api.attempt({ ...source, env: { TOKEN: value } });
    expect(failed.error).toContain("needs the secret TOKEN");
    await api.ok("PATCH", `/api/apps/${failed.app_id}/env/TOKEN`, { for_build: true });
    const live = await api.live(await api.deploy({ id: failed.app_id }));
    expect((await send((await api.get(`/api/apps/${live.app_id}`)).url)).text.trim()).toBe(
      String(value.length),
    );
    expect(await api.logOf(live)).not.toContain(value);
    const image = `keelson-${keelson.id}/${live.app_id}:${live.id}`;
    expect(execFileSync("docker", ["history", "--no-trunc", image], { encoding: "utf8" })).not.toContain(
      value,
    );
    const search = `grep -rl -e ${value} -e '^${value.length}$' /run /www /tmp; true`;
    const found = execFileSync("docker", ["run", "--rm", "--network=none", image, "sh", "-c", search], {
      stdio: "pipe",
    });
    expect(String(found)).toBe("/www/index.html\n");
    // The step's result is in the engine's cache by now, and another app must not get it.
    expect((await api.attempt(source)).error).toContain("needs the secret TOKEN");
  });

  test("an app is made with the database that it needs, which is up for its release command", async () => {
    const connect =
      'const { hostname, port } = new URL(process.env.DB); require("net").connect(port, hostname).end()';
    const source = from(
      sampleApp("v1", {
        Procfile: "release: node connect.cjs",
        "connect.cjs": connect,
        ".env.example": "DB=postgres://localhost/a",
      }),
    );
    const { build } = await api.post("/api/repos/inspect", source);
    expect(build.databases).toMatchObject([
      { engine: "postgres", variable: "DB", likely: true, available: true },
    ]);

    const twice = await api.call("POST", "/api/apps", {
      ...source,
      name: "shop",
      env: { DB: "mine" },
      databases: [{ engine: "postgres", variable: "DB" }],
    });
    expect([twice.status, (await api.get("/api/databases")).items]).toEqual([409, []]);
    const app = await api.launch({
      ...source,
      name: "shop",
      databases: [{ engine: "postgres", variable: "DB" }],
    });
    expect((await api.get("/api/databases")).items).toMatchObject([
      { name: "shop-postgres", apps: [{ app_id: app.id, variable: "DB" }] },
    ]);
  });

  test.each([
    { output_dir: "../up" },
    { output_dir: "a$(b)" },
    { system_packages: ["curl; id"] },
    { system_packages: ["-oAPT::x=1"] },
    { system_packages: ["libc6-"] },
    { system_packages: "curl" },
    { recipe_version: 3 },
  ])("%j is refused", async (settings) => {
    expect((await api.call("POST", "/api/apps/empty", { name: "refused", ...settings })).status).toBe(422);
  });
});
