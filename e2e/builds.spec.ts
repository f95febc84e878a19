import { expect } from "@playwright/test";
import { buildDatabaseImage, databaseImages } from "../test/support/databases";
import { send } from "../test/support/http";
import { hasDocker } from "../test/support/programs";
import { Repository } from "../test/support/repository";
import { arrive, follow, press, section, seeLive, tab, test } from "./journey";

test("the Review page says what it found, and the app starts with its database and variables", async ({
  page,
}) => {
  test.skip(!hasDocker, "Databases need Docker.");
  await buildDatabaseImage();
  const answer =
    '[new URL(env.DATABASE_URL).protocol, env.SESSION_KEY.length, env.SHOP_NAME, "MAIL_FROM" in env].join()';
  const repo = new Repository({
    "package.json": JSON.stringify({ scripts: { start: "node server.js" } }),
    "server.js": `const { env } = process; require("http").createServer((_, response) => response.end(${answer})).listen(env.PORT)`,
    "app.json": JSON.stringify({
      addons: ["heroku-postgresql"],
      env: { SESSION_KEY: { generator: "secret" }, SHOP_NAME: { description: "Shown on each page." } },
    }),
    ".env.example": "MAIL_FROM=shop@example.com\nDATABASE_URL=postgres://localhost/shop",
    "fly.toml": "",
  });
  await arrive(page, { KEELSON_RUNTIME: "docker", ...databaseImages });
  await section(page, "Apps");
  await follow(page, "Add app");
  await page.getByLabel("Repository address").fill(repo.path);
  await press(page, "Continue");
  await expect(page.getByText("Node.js, because package.json has a start script.")).toBeVisible();
  await expect(page.getByText("fly.toml is for Fly.io, and is not used.")).toBeVisible();

  await page.getByLabel("SHOP_NAME").fill("Corner shop");
  await press(page, "Apply and detect again");
  await expect(page.getByRole("button", { name: "Apply and detect again" })).toBeEnabled();
  await expect(page.getByLabel("Create a PostgreSQL database")).toBeChecked();
  await press(page, "Deploy");
  await page.goto(await seeLive(page, 1, 90_000));
  await expect(page.locator("body")).toHaveText("postgres:,64,Corner shop,false");
});

test("an app on the earlier recipes is warned of its development server, and switches", async ({ page }) => {
  const serve =
    'require("http").createServer((_, response) => response.end("drafts")).listen(process.env.PORT)';
  const scripts = { start: "node dev-server.js", build: "mkdir dist && echo built > dist/index.html" };
  const repo = new Repository({ "package.json": JSON.stringify({ scripts }), "dev-server.js": serve });
  await arrive(page);
  await section(page, "Apps");
  await follow(page, "Add app");
  await page.getByLabel("Repository address").fill(repo.path);
  await press(page, "Continue");
  await page.getByLabel("Name", { exact: true }).fill("blog");
  await press(page, "Deploy");
  await seeLive(page, 1);
  await section(page, "Apps");
  await follow(page, "blog");
  await tab(page, "Settings");
  await page.getByLabel("Recipe version").selectOption("1");
  await press(page, "Save build");
  await press(page, "Deploy to apply");
  const url = await seeLive(page, 2);
  expect((await send(url)).text).toBe("drafts");

  await section(page, "Apps");
  await follow(page, "blog");
  await expect(page.getByText("It runs on a development server (node dev-server.js)")).toBeVisible();
  await press(page, "Switch to the latest recipes");
  await seeLive(page, 3);
  expect((await send(url)).text).toBe("built\n");
});
