import { expect } from "@playwright/test";
import { startCluster } from "../../test/support/cluster";
import { hasDocker, hasServers } from "../../test/support/programs";
import { arrive, follow, press, seeLive, tab, test } from "../journey";

test("an administrator connects a cluster, and an app deploys there", async ({ page }) => {
  test.skip(!hasDocker || !hasServers);
  const { argo, settings } = await startCluster();
  await arrive(page, { KEELSON_RUNTIME: "docker", KEELSON_ALLOWED_NETWORKS: "127.0.0.1" });
  await follow(page, "Administration");
  await follow(page, "Clusters");
  for (const [name, value] of Object.entries({ ...settings, registry: "team" }))
    await page.locator(`[name=${name}]`).fill(value);
  await press(page, "Connect cluster");
  await expect(page.getByRole("alert")).toContainText("Use a host and a path");
  await page.getByLabel("Registry and path").fill(settings.registry!);
  await press(page, "Connect cluster");
  await press(page, "Test the connection");
  await expect(page.getByRole("alert")).toContainText("lacks the root Application");
  argo.apply(await page.getByText("argoproj.io/v1alpha1").innerText());
  // The secrets' fields are empty, which keeps them.
  await press(page, "Save cluster");
  await expect(page.getByText("Saved.")).toBeVisible();
  await press(page, "Test the connection");
  await expect(page.getByText("has the root Application")).toBeVisible();

  await follow(page, "Apps");
  await follow(page, "Add app");
  await follow(page, "Use a container image instead.");
  await page.getByLabel("Image", { exact: true }).fill("busybox");
  await page.getByLabel("Deploy to").selectOption("The cluster Production");
  await press(page, "Deploy");
  expect(await seeLive(page, 1)).toMatch(/\.apps\.cluster\.test$/);
  await expect(page.getByRole("list", { name: "Steps" })).toHaveText(
    /^Fetch.*Push.*Commit.*Synced and healthy\(done\)$/,
  );

  await tab(page, "Logs");
  await expect(page.getByText("Keelson does not collect its logs there")).toBeVisible();
  await tab(page, "Cluster");
  await expect(page.getByText("Synced, Healthy")).toBeVisible();
  await tab(page, "Backups");
  await page.getByLabel("Keep daily").fill("0");
  await press(page, "Save schedule");
  await expect(page.getByRole("alert")).toContainText("whole number");
  await page.getByLabel("Keep daily").fill("14");
  await press(page, "Save schedule");
  await expect(page.getByText("Saved.")).toBeVisible();
  await follow(page, "Backups");
  await expect(page.getByRole("row", { name: /busybox.*Production.*No volume/ })).toBeVisible();
});
