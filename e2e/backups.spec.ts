import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, type Page } from "@playwright/test";
import { scratchFolder } from "../test/support/cleanup";
import { backUp, calm, dataVolume, keeperRepository, overwritePack, sh } from "../test/support/data";
import { hasRestic } from "../test/support/programs";
import { writeFiles } from "../test/support/repository";
import { account, addApp, arrive, follow, press, section, tab, test } from "./journey";

test.skip(!hasRestic);

const succeeds = (page: Page, what: string) =>
  expect(page.getByRole("heading", { level: 1 })).toHaveText(new RegExp(`^${what} of .* Succeeded`));

async function downloaded(page: Page, start: Promise<unknown>): Promise<string> {
  const [download] = await Promise.all([page.waitForEvent("download"), start]);
  return readFileSync(await download.path(), "utf8");
}

test("fill a volume, back it up to a new destination, prove that, and restore one file", async ({ page }) => {
  const keelson = await arrive(page);
  const app = { url: await addApp(page, { repository: keeperRepository().path }) };
  await tab(page, "Storage");
  await page.getByLabel("Volume name").fill("data");
  await press(page, "Add volume");
  await follow(page, "data");
  await follow(page, "Fill from a tar file");
  const upload = async (buffer: Buffer) => {
    await page
      .getByLabel("Archive")
      .setInputFiles({ name: "site.tar", mimeType: "application/x-tar", buffer });
    await press(page, "Upload and replace");
  };
  await upload(Buffer.alloc(3_000_000, "no archive"));
  await expect(page.getByRole("alert")).toContainText("could not be unpacked");
  await upload(
    execFileSync("tar", ["-c", "-C", writeFiles(scratchFolder(), { "my notes.txt": "precious" }), "."]),
  );
  await succeeds(page, "Upload");
  await calm(keelson);

  await section(page, "Backups");
  await expect(page.getByText("There is no good off-site copy")).toBeVisible();
  await tab(page, "Destinations");
  await page.getByLabel("Destination name").fill("Second disk");
  await page.getByLabel("Storage location", { exact: true }).fill(`${scratchFolder()}/repo`);
  await press(page, "Test and save");
  await expect(page.getByText("No schedule writes here")).toBeVisible();
  expect(await downloaded(page, press(page, "Download the kit"))).toContain("export RESTIC_PASSWORD=");
  await follow(page, "Put it on a schedule");
  await page.getByRole("checkbox", { name: "Second disk" }).check();
  await page.getByRole("checkbox", { name: "Local" }).uncheck();
  await press(page, "Preview what would expire");
  await expect(page.getByText("none would be removed")).toBeVisible();
  await press(page, "Save");
  await expect(page.getByText("Saved.", { exact: true })).toBeVisible();

  await section(page, "Backups");
  await page.getByRole("button", { name: /^Back up .* now$/ }).click();
  await succeeds(page, "Backup");
  await expect(page.getByRole("cell", { name: "Second disk" })).toBeVisible();
  await press(page, "Prove it with a restore test");
  await expect(page.getByText("Proven by a data-only restore test")).toBeVisible();

  await sh(app, "echo spoiled > 'my notes.txt'");
  await follow(page, "Open the backup");
  for (const name of ["Browse", "volumes", "data", "files"]) await follow(page, name);
  await expect(page.getByRole("cell", { name: "my notes.txt", exact: true })).toBeVisible();
  expect(await downloaded(page, follow(page, "Download my notes.txt"))).toBe("precious");
  await follow(page, "Restore my notes.txt");
  await expect(page.getByRole("list", { name: "What will change" })).toContainText(
    "my notes.txt in the volume data",
  );
  await press(page, "Restore");
  await succeeds(page, "Restore");
  expect(await sh(app, "cat *")).toBe("precious");
  await follow(page, "Undo");
  await press(page, "Bring it back");
  await succeeds(page, "Undo");
  expect(await sh(app, "cat *")).toBe("spoiled");

  await section(page, "Overview");
  await expect(page.getByText("2 of 4 done")).toBeVisible();
  await expect(page.getByRole("link", { name: "Keep an off-site copy" })).toBeVisible();
  await press(page, "Hide the first steps");
  await expect(page.getByRole("heading", { name: "First steps" })).toBeHidden();
});

test("damage shows on every page that speaks of the backups, until the destination is repaired", async ({
  page,
}) => {
  const keelson = await arrive(page, { KEELSON_RUNTIME: "process" });
  const api = await keelson.createUser(account.email);
  const app = await api.launch({ name: "shop", repo_url: keeperRepository().path, volumes: dataVolume });
  await sh(app, "head -c 300000 /dev/urandom > photo");
  await backUp(api, app);
  await sh(app, "rm photo && echo kept > note");
  overwritePack((await api.get("/api/backup-destinations")).items[0].repository);
  const fact = (name: string) => page.getByText(name, { exact: true }).locator("+ dd");

  await section(page, "Backups");
  await tab(page, "Destinations");
  await follow(page, "Local");
  await press(page, "Check");
  await expect(page.getByRole("heading", { level: 1 })).toHaveText("Check of Local Failed");
  await section(page, "Overview");
  await expect(page.getByText("The backup destination Local is damaged")).toBeVisible();
  await expect(fact("Backed up")).toHaveText("0 of 2");
  await follow(page, "Open the destination");
  await expect(page.getByRole("heading", { level: 1 })).toHaveText("Local Damaged");
  await section(page, "Backups");
  await expect(page.getByRole("row", { name: /^shop In trouble None/ })).toBeVisible();
  await follow(page, "Open the destination");
  await follow(page, "Repair");
  await expect(page.getByRole("list", { name: "What will change" })).toContainText(/backup of shop/i);
  await press(page, "Repair");
  await expect(page.getByText("A fresh backup of shop was taken and proven")).toBeVisible({
    timeout: 120_000,
  });
  await page.getByRole("link", { name: /^shop, .* UTC$/ }).click();
  await expect(page.getByRole("heading", { level: 1 })).toHaveText("Backup of shop Lost");
  await section(page, "Overview");
  await expect(fact("Restore proven")).toHaveText("2 of 2");
  await expect(fact("Failed, damaged or overdue")).toHaveText("None");
});
