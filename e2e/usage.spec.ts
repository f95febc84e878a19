import { readFileSync } from "node:fs";
import { expect } from "@playwright/test";
import { send } from "../test/support/http";
import { busyRepository } from "../test/support/usage";
import { addApp, arrive, follow, press, section, test } from "./journey";

test("logs are searched, paused and downloaded, and usage shows live and over time", async ({ page }) => {
  await arrive(page, { KEELSON_SAMPLE_SECONDS: "1" });
  const url = await addApp(page, { repository: busyRepository().path });
  await send(`${url}/log?text=apple`);
  await send(`${url}/log?text=pear`);

  await follow(page, "Logs");
  const log = page.getByRole("log");
  await expect(log).toContainText("pear 0");
  await page.getByLabel("Find in the log").fill("apple");
  await press(page, "Search");
  await expect(log).not.toContainText("pear");
  await press(page, "Pause");
  await send(`${url}/log?text=apple+pie`);
  await press(page, "Follow");
  await expect(log.getByText(/^apple/)).toHaveText(["apple 0", "apple pie 0"]);
  const [download] = await Promise.all([page.waitForEvent("download"), follow(page, "Download")]);
  expect(readFileSync(await download.path(), "utf8")).toMatch(/^.* stdout apple 0\n.* stdout apple pie 0\n$/);

  await section(page, "Monitoring", "Usage");
  await expect(page.getByRole("definition").filter({ hasText: /% of [\d.]+ CPU/ })).toBeVisible();
  await expect(page.getByRole("definition").filter({ hasText: /MiB of/ })).toBeVisible();
  await follow(page, "7 days");
  await expect(page.getByRole("img", { name: /^Requests each hour/ })).toBeVisible();
  const memory = page.getByRole("figure", { name: /^Memory/ });
  await expect(memory).toContainText(/Used [\d.]+ MiB/);
  await memory.getByRole("img").hover();
  await expect(memory).toContainText("Used no data");
});
