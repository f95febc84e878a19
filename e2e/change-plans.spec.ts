import { execFileSync } from "node:child_process";
import { expect, type Page } from "@playwright/test";
import { scratchFolder } from "../test/support/cleanup";
import { backUp, calm, dataVolume, keeperRepository, sh } from "../test/support/data";
import { writeFiles } from "../test/support/repository";
import { account, arrive, press, test } from "./journey";

const planOn = (page: Page) => page.getByRole("list", { name: "What will change" });

test("a plan stays as it was read, and a refusal shows the new one with what was typed", async ({ page }) => {
  const keelson = await arrive(page);
  const api = await keelson.createUser(account.email);
  const app = await api.launch({ name: "shop", repo_url: keeperRepository().path, volumes: dataVolume });
  await sh(app, "echo saved > note");
  await page.goto(`${keelson.url}/backup/${(await backUp(api, app)).id}`);
  await press(page, "Review the restore");
  await expect(planOn(page)).toContainText("volume data of shop");
  await page.getByLabel('Type "shop" to confirm').fill("shop");

  await api.ok("PUT", `/api/apps/${app.id}/env`, { vars: { ADDED: "in another tab" } });
  await press(page, "Restore");
  await expect(page.getByRole("alert")).toContainText("Nothing was done");
  await expect(planOn(page)).toContainText("variable ADDED of shop");
  await press(page, "Restore");
  await expect(page.getByRole("list", { name: "What changed" })).toContainText("variable ADDED of shop");
  await calm(keelson);

  const [volume] = (await api.get("/api/volumes")).items;
  await page.goto(`${keelson.url}/volumes/${volume.id}/upload`);
  await expect(planOn(page)).toContainText("volume data of shop");
  await api.ok("PATCH", `/api/volumes/${volume.id}`, { app_id: null });
  const buffer = execFileSync("tar", ["-c", "-C", writeFiles(scratchFolder(), { note: "uploaded" }), "."]);
  await page.getByLabel("Archive").setInputFiles({ name: "data.tar", mimeType: "application/x-tar", buffer });
  await press(page, "Upload and replace");
  await expect(page.getByRole("alert")).toContainText("Nothing was done");
  await expect(planOn(page)).toContainText("No app uses it");
});
