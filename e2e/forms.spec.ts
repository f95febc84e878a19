// What every form shares. Each journey has one installation, and goes through its cases as steps.
import { expect, type Page } from "@playwright/test";
import type { Client } from "../test/support/client";
import { codeFor } from "../test/support/people";
import { Receiver } from "../test/support/receiver";
import { Repository, sampleApp } from "../test/support/repository";
import { account, arrive, press, test } from "./journey";

/** Loads a page, and waits until its live updates have asked for its data once. */
async function open(page: Page, url: string) {
  await Promise.all([page.waitForResponse(/\.data(\?|$)/), page.goto(url)]);
}

function rename(api: Client, name: string) {
  return api.ok("PATCH", "/api/workspace", { name });
}

/** Changes something elsewhere, and waits until a live update shows it. */
async function refreshed(page: Page, api: Client, name: string) {
  await rename(api, name);
  await expect(page.getByRole("link", { name })).toBeVisible();
}

test("forms lose nothing typed, and put nothing old back", async ({ page, context, browser }) => {
  const keelson = await arrive(page, { KEELSON_ALLOWED_NETWORKS: "127.0.0.1" });
  const api = await keelson.createUser(account.email);
  const app = await api.launch({ name: "shop", repo_url: new Repository(sampleApp("v1")).path });
  const settings = `${keelson.url}/app/${app.id}/settings`;
  const change = (body: object) => api.ok("PATCH", `/api/apps/${app.id}`, body);
  const stored = () => api.get(`/api/apps/${app.id}`);

  await test.step("a save while offline keeps the text, and works once the connection is back", async () => {
    await open(page, settings);
    await page.getByLabel("Build command").fill("echo typed");
    await context.setOffline(true);
    await press(page, "Save build");
    await expect(page.getByRole("alert")).toContainText("Could not reach Keelson");
    await expect(page.getByText("this page may be out of date")).toBeVisible();
    await expect(page.getByLabel("Build command")).toHaveValue("echo typed");
    await context.setOffline(false);
    await press(page, "Save build");
    await expect(page.getByText("Saved.")).toBeVisible();
    await expect(page.getByText("this page may be out of date")).toBeHidden();
    expect((await stored()).build_command).toBe("echo typed");
  });

  await test.step("a refresh that a proxy answers with an error keeps the page", async () => {
    await page.getByLabel("Build command").fill("echo unsaved");
    await page.route(/\.data/, (route) => route.fulfill({ status: 502, body: "Bad gateway" }));
    await rename(api, "Behind a proxy");
    await expect(page.getByText("this page may be out of date")).toBeVisible();
    await page.unrouteAll();
    await expect(page.getByText("this page may be out of date")).toBeHidden();
    await expect(page.getByLabel("Build command")).toHaveValue("echo unsaved");
  });

  await test.step("fields that are not being edited follow changes made elsewhere", async () => {
    await page.getByLabel("Drain time").fill("11");
    await change({ drain_seconds: 12, max_processes: 99, lfs: true, init: false });
    await expect(page.getByLabel("Processes and threads")).toHaveValue("99");
    await expect(page.getByLabel("Fetch Git LFS files")).toBeChecked();
    await expect(page.getByLabel("Run an init")).toHaveValue("false");
    await expect(page.getByLabel("Drain time")).toHaveValue("11");
    await press(page, "Save scale and limits");
    await expect(page.getByRole("alert")).toContainText('changed to "12"');
    await press(page, "Save scale and limits");
    await expect.poll(stored).toMatchObject({ drain_seconds: 11, max_processes: 99 });
    await expect(page.getByRole("alert")).toHaveCount(0);
  });

  await test.step("a stale tab with no script saves its edit and nothing else", async () => {
    const stale = await browser.newPage({
      javaScriptEnabled: false,
      storageState: await context.storageState(),
    });
    await stale.goto(settings);
    await change({ drain_seconds: 13, max_processes: 100, memory_mb: 300 });
    await stale.getByLabel("Drain time").fill("14");
    await stale.getByLabel("CPUs").fill("0.5");
    await press(stale, "Save scale and limits");
    await expect(stale.getByRole("alert")).toContainText('changed to "13"');
    await expect(stale.getByLabel("CPUs")).toHaveValue("0.5");
    await press(stale, "Save scale and limits");
    await expect(stale.getByText("Saved.")).toBeVisible();
    expect(await stored()).toMatchObject({
      drain_seconds: 14,
      cpus: 0.5,
      max_processes: 100,
      memory_mb: 300,
    });
    await stale.close();
  });

  await test.step("a fault in a list stands beside its field", async () => {
    await open(page, `${keelson.url}/app/${app.id}/auto-deploy`);
    await page.getByLabel("Watched paths").fill("src\n../outside");
    await press(page, "Save");
    await expect(page.getByRole("alert")).toContainText(/^Line 2: /);
    await expect(page.getByLabel("Watched paths")).toBeFocused();
  });

  await test.step("a refused upload's error outlasts live updates", async () => {
    const volume = await api.post("/api/volumes", { name: "files", path: "/files" });
    await open(page, `${keelson.url}/volumes/${volume.id}/upload`);
    const zip = {
      name: "site.zip",
      mimeType: "application/zip",
      buffer: Buffer.from("PK\x03\x04 and so on"),
    };
    await page.getByLabel("Archive").setInputFiles(zip);
    await context.setOffline(true);
    await press(page, "Upload and replace");
    await expect(page.getByRole("alert")).toContainText("Could not reach Keelson");
    await context.setOffline(false);
    await press(page, "Upload and replace");
    await expect(page.getByRole("alert")).toContainText(".tar");
    await refreshed(page, api, "After the upload");
    await expect(page.getByRole("alert")).toContainText(".tar");
  });

  await test.step("a dialog closes when it has acted", async () => {
    const { url } = await Receiver.start();
    const webhook = await api.post("/api/webhooks", { name: "Hook", url, events: ["backup.failed"] });
    await open(page, `${keelson.url}/webhooks/${webhook.id}`);
    await press(page, "Replace secret");
    await press(page, "Make a new secret");
    await expect(page.getByText("Copy the secret now")).toBeVisible();
    await expect(page.getByRole("dialog")).toHaveCount(0);
  });

  await test.step("Enter in the two-factor code field replaces no backup code", async () => {
    await open(page, `${keelson.url}/settings/security`);
    await press(page, "Set up two-factor");
    const secret = (await page.locator("form code").first().innerText()).replaceAll(" ", "");
    await page.getByLabel("The code that it shows").fill(codeFor(secret));
    await page.keyboard.press("Enter");
    await expect(page.getByText("10 backup codes left")).toBeVisible();
    const [code = ""] = (await page.locator("form code").first().innerText()).split("\n");
    await page.getByLabel("Code", { exact: true }).fill(code);
    await page.keyboard.press("Enter");
    // Had Enter sent the form, the code would be spent.
    await press(page, "Turn off");
    await expect(page.getByRole("button", { name: "Set up two-factor" })).toBeVisible();
  });
});
