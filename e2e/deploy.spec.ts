import { readFileSync } from "node:fs";
import { expect } from "@playwright/test";
import { pack } from "tar-fs";
import { later, scratchFolder } from "../test/support/cleanup";
import { docker } from "../test/support/engine";
import { send } from "../test/support/http";
import { hasDocker } from "../test/support/programs";
import { buildImage } from "../test/support/registry";
import { Repository, sampleApp, writeFiles } from "../test/support/repository";
import { account, addApp, arrive, follow, press, section, seeLive, tab, test } from "./journey";

const bestRuntime = hasDocker ? "docker" : "process";

test("an image's volumes are offered, and one that is declined is warned of until it is added", async ({
  page,
}) => {
  test.skip(!hasDocker);
  await arrive(page, { KEELSON_RUNTIME: "docker" });
  const Dockerfile = 'FROM busybox\nVOLUME /notes /uploads\nCMD ["httpd", "-f", "-p", "8080"]';
  const image = await buildImage(writeFiles(scratchFolder(), { Dockerfile }), `notes-${Date.now()}`);
  await follow(page, "Add app");
  await follow(page, "Use a container image instead.");
  await page.getByLabel("Image", { exact: true }).fill(image);
  await page.getByLabel("Name", { exact: true }).fill("Notes");
  await press(page, "Deploy");
  await expect(page.getByLabel("/notes")).toBeChecked();
  await page.getByLabel("/uploads").uncheck();
  await press(page, "Deploy");
  await seeLive(page, 1);

  await tab(page, "Overview");
  await expect(page.getByText("The image keeps data in")).toContainText("/uploads");
  await follow(page, "Add a volume there.");
  await expect(page.getByText("Adding one restarts the app.")).toContainText("/uploads is then lost");
  await page.getByLabel("Volume name").fill("uploads");
  await press(page, "Add volume");
  await expect(page.getByRole("cell", { name: "/uploads", exact: true })).toBeVisible();
  await tab(page, "Overview");
  await expect(page.getByRole("heading", { name: "Live release" })).toBeVisible();
  await expect(page.getByRole("cell", { name: "web.1" }).first()).toBeVisible();
  await expect(page.getByText("The image keeps data in")).toHaveCount(0);
});

for (const javaScriptEnabled of [true, false]) {
  test.describe(`with JavaScript ${javaScriptEnabled ? "on" : "off"}`, () => {
    test.use({ javaScriptEnabled });

    test("the list of apps stops, starts, restarts and deploys, and tells a viewer why not", async ({
      page,
    }) => {
      const keelson = await arrive(page);
      const api = await keelson.createUser(account.email);
      const repo = new Repository(sampleApp("v1"));
      const { url } = await api.launch({ name: "shop", repo_url: repo.path });
      await api.post("/api/apps/empty", { name: "blank" });
      await section(page, "Apps");
      const restartBlank = page.getByRole("button", { name: "Restart blank" });
      await expect(restartBlank).toBeDisabled();
      await expect(restartBlank).toHaveAccessibleDescription(/Deploy the app first/);

      await page.goto(`${keelson.url}/apps?q=shop`);
      await press(page, "Stop shop");
      await press(page, "Stop app");
      await expect(page.getByRole("row", { name: /^shop Stopped/ })).toBeVisible();
      await expect(page.getByRole("dialog")).toHaveCount(0);
      await press(page, "Start shop");
      await expect(page.getByRole("button", { name: "Stop shop" })).toBeVisible();
      await expect(page).toHaveURL(/\/apps\?q=shop$/);
      await press(page, "Restart shop");
      await seeLive(page, 2);
      repo.commit({ VERSION: "v2" });
      await section(page, "Apps");
      await press(page, "Deploy shop");
      await press(page, "Ship it");
      await seeLive(page, 3);
      expect((await send(url)).text).toBe("v2");

      const { url: invitation } = await api.post("/api/workspace/invitations", { role: "viewer" });
      await press(page, "Sign out");
      await expect(page.getByRole("heading", { name: "Sign in" })).toBeVisible();
      await page.goto(invitation);
      await page.getByLabel("Email").fill("bob@example.com");
      await page.getByLabel("Password").fill(account.password);
      await press(page, "Create account");
      await section(page, "Apps");
      for (const verb of ["Stop", "Restart", "Deploy"])
        await expect(page.getByRole("button", { name: `${verb} shop` })).toBeDisabled();
      await expect(page.getByRole("main").getByText(/viewer/i)).toBeVisible();
    });

    test("an app's whole life, from the printed link to its deletion", async ({ page }) => {
      await arrive(page, { KEELSON_RUNTIME: bestRuntime });
      const repo = new Repository(sampleApp("v1"));
      await follow(page, "Add app");
      await page.getByLabel("Repository address").fill("not an address");
      await press(page, "Continue");
      await expect(page.getByRole("alert")).toContainText("Use an address such as");
      await expect(page.getByLabel("Repository address")).toHaveValue("not an address");
      const url = await addApp(page, { repository: repo.path });
      expect((await send(url)).text).toBe("v1");

      await follow(page, "Variables");
      await page.getByLabel("Name", { exact: true }).fill("GREETING");
      await page.getByLabel("Value", { exact: true }).fill('two\nlines "$HOME"');
      await press(page, "Save variable");
      await expect(page.getByRole("cell", { name: "GREETING", exact: true })).toBeVisible();
      await page
        .getByLabel("Or choose the file")
        .setInputFiles({ name: ".env", mimeType: "text/plain", buffer: Buffer.from("A=sec#ret") });
      await press(page, "Import");
      await expect(page.getByText(/^Imported\./)).toBeVisible();
      await press(page, "Restart to apply");
      await seeLive(page, 2);
      expect(JSON.parse((await send(`${url}/env`)).text)).toMatchObject({
        GREETING: 'two\nlines "$HOME"',
        A: "sec#ret",
      });

      repo.commit({ VERSION: "broken" });
      await press(page, "Deploy latest");
      await expect(page.getByRole("alert")).toContainText("the database refused us");
      repo.commit({ VERSION: "v2" });
      await press(page, "Deploy latest");
      await seeLive(page, 4);
      await follow(page, "Deployments");
      await expect(page.getByRole("row", { name: /^#1 Replaced/ })).toBeVisible();
      await follow(page, "Roll back to #1");
      const plan = page.getByRole("list", { name: "What will change" });
      await expect(plan).toContainText(/Remove variable GREETING/);
      await page.getByLabel("Keep the present variables").check();
      await expect(plan).toContainText(/Keep variable GREETING/);
      await page.getByLabel("Keep the present variables").uncheck();
      await press(page, "Roll back");
      await seeLive(page, 5);
      expect((await send(url)).text).toBe("v1");

      await tab(page, "Logs");
      await expect(page.getByRole("log")).toContainText("starting v2");
      await press(page, "Stop");
      await press(page, "Stop app");
      await expect(page.getByRole("heading", { level: 1 })).toContainText("Stopped");
      await press(page, "Start");
      await expect(page.getByRole("heading", { level: 1 })).toContainText("Running");

      await tab(page, "Settings");
      await page.getByLabel("App name").fill("<b>shop</b>");
      await press(page, "Save name");
      await page.getByLabel('Type "<b>shop</b>" to confirm').fill("shop");
      await press(page, "Delete app");
      await expect(page.getByRole("alert")).toContainText("exactly");
      await page.getByLabel("to confirm").fill("<b>shop</b>");
      await press(page, "Delete app");
      await expect(page.getByText("Deploy your first app")).toBeVisible();

      await press(page, "Sign out");
      await page.getByLabel("Email").fill(account.email);
      await page.getByLabel("Password").fill(account.password);
      await press(page, "Sign in");
      await expect(page.getByRole("heading", { name: "Overview" })).toBeVisible();
    });
  });
}

test("build and runtime logs arrive live, in colour, as text, and a build can be cancelled", async ({
  page,
}) => {
  await arrive(page);
  await expect(page.getByText("no isolation")).toBeVisible();
  const repo = new Repository(sampleApp("v1"));
  const url = await addApp(page, { repository: repo.path });
  await tab(page, "Logs");
  await expect(page.getByRole("log").getByText("starting", { exact: true })).toHaveCSS(
    "color",
    "rgb(111, 220, 150)",
  );
  await send(`${url}/log?text=<img src=x>`);
  await expect(page.getByRole("log")).toContainText("<img src=x> 0");

  const scripts = {
    start: "node server.cjs",
    build: "sleep 1; printf '\\033[31m%s\\033[0m\\n' halfway; sleep 600",
  };
  repo.commit({ "package.json": JSON.stringify({ scripts }) });
  await press(page, "Deploy latest");
  await expect(page.getByRole("log").getByText("halfway", { exact: true })).toHaveCSS(
    "color",
    "rgb(255, 138, 143)",
  );
  await press(page, "Cancel #2");
  await expect(page.getByRole("heading", { name: "Deployment #2 Cancelled" })).toBeVisible();
});

test("a Dockerfile app and an image go live from their address alone", async ({ page }) => {
  test.skip(!hasDocker);
  const keelson = await arrive(page, { KEELSON_RUNTIME: "docker" });
  const files = {
    Dockerfile: 'FROM busybox\nCOPY index.html /www/\nEXPOSE 80\nCMD ["httpd", "-f", "-h", "/www"]',
    "index.html": "<h1>Ahoy</h1>",
  };
  const image = `ahoy-${keelson.id}`;
  const output = await docker.buildImage(pack(writeFiles(scratchFolder(), files)), { t: image });
  await new Promise((resolve) => docker.modem.followProgress(output, resolve));
  later(() => docker.getImage(image).remove({ force: true }));

  for (const url of [
    await addApp(page, { repository: new Repository(files).path }),
    await addApp(page, { image }),
  ]) {
    await page.goto(url);
    await expect(page.getByRole("heading")).toHaveText("Ahoy");
  }
});

test("variables are shown one by one, edited as text and exported, and a push deploys", async ({ page }) => {
  await arrive(page);
  const repo = new Repository(sampleApp("v1"));
  const url = await addApp(page, { repository: repo.path });
  await follow(page, "Variables");
  await press(page, "Show all as text");
  await page.getByLabel("All variables").fill(`JSON='{"a": "b"}'\nOPEN="never closed`);
  await press(page, "Save all");
  await expect(page.getByRole("alert")).toContainText("Line 2");
  await page.getByLabel("All variables").fill(`JSON='{"a": "b"}'\nVITE_TITLE=Shop`);
  await press(page, "Save all");
  await expect(page.getByRole("button", { name: "Deploy to apply" })).toBeVisible();
  await press(page, "Show all as text");
  await expect(page.getByLabel("All variables")).toHaveValue(`JSON='{"a": "b"}'\nVITE_TITLE=Shop\n`);
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Export")]);
  expect(readFileSync(await download.path(), "utf8")).toBe(`JSON='{"a": "b"}'\nVITE_TITLE=Shop\n`);

  await follow(page, "Auto-deploy");
  await expect(page.getByText("Pushes do not deploy yet")).toBeVisible();
  await press(page, "Make a secret");
  const first = await page
    .getByRole("status")
    .filter({ hasText: "secret field" })
    .locator("code")
    .innerText();
  await press(page, "Replace the secret");
  await expect(page.getByRole("dialog")).toContainText("The old one stops working at once");
  await press(page, "Replace it");
  await expect(page.getByText(first)).toBeHidden();
  await expect(page.getByRole("dialog")).toBeHidden();
  const secret = await page
    .getByRole("status")
    .filter({ hasText: "secret field" })
    .locator("code")
    .innerText();
  const headers = { "x-gitlab-token": secret, "x-gitlab-event": "Push Hook" };
  const body = JSON.stringify({ ref: "refs/heads/main", after: repo.commit({ VERSION: "pushed" }) });
  await send(await page.getByText("/webhooks/gitlab/").innerText(), { method: "POST", headers, body });
  await follow(page, "Began deployment #2.");
  await seeLive(page, 2);
  expect((await send(url)).text).toBe("pushed");

  await section(page, "Apps", "All variables");
  await press(page, "Show JSON");
  await expect(page.getByRole("row", { name: "JSON" })).toContainText('{"a": "b"}');
});
