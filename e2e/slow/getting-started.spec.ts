// Follows docs/getting-started.md from its second step, by the names that it gives the links and buttons.
import { expect } from "@playwright/test";
import { scratchFolder } from "../../test/support/cleanup";
import { Daemon } from "../../test/support/daemons";
import { calm } from "../../test/support/data";
import { buildDatabaseImage, databaseImages } from "../../test/support/databases";
import { send } from "../../test/support/http";
import { quietPort } from "../../test/support/installation";
import { NameServer } from "../../test/support/name-server";
import { hasDocker, hasMinio, hasNetworkTools } from "../../test/support/programs";
import { Repository, sampleApp } from "../../test/support/repository";
import { addApp, arrive, follow, press, section, tab, test } from "../journey";

test("the guide ends with an app that has a database, a domain and a tested backup", async ({ page }) => {
  test.skip(!hasDocker || !hasMinio || !hasNetworkTools);
  await buildDatabaseImage();
  const storage = `127.0.0.1:${await quietPort()}`;
  await new Daemon("minio", ["server", "--address", storage, scratchFolder()], {
    HOME: scratchFolder(),
    MINIO_ROOT_USER: "keelson",
    MINIO_ROOT_PASSWORD: "a secret key",
    MINIO_BROWSER: "off",
    MINIO_UPDATE: "off",
  }).until(async () => (await send(`http://${storage}/minio/health/cluster`)).status === 200);
  const dns = await NameServer.start("address=/apps.test/example.test/127.0.0.1");
  const keelson = await arrive(page, {
    KEELSON_RUNTIME: "docker",
    KEELSON_ALLOWED_NETWORKS: "127.0.0.1",
    KEELSON_DNS_SERVERS: dns.address,
    KEELSON_APPS_DOMAIN: "apps.test",
    ...databaseImages,
  });
  const url = await addApp(page, { repository: new Repository(sampleApp("v1")).path });
  const appPage = page.url();

  await tab(page, "Storage");
  await press(page, "Add PostgreSQL");
  await expect.poll(async () => (await send(`${url}/env`)).text).toContain("DATABASE_URL");
  await calm(keelson);

  await tab(page, "Domains");
  await page.getByLabel("Hostname").fill("shop.example.test");
  await press(page, "Add domain");
  await dns.publish(
    `txt-record=_keelson.shop.example.test,${await page.getByText(/^keelson-verify-/).innerText()}`,
  );
  await press(page, "Check now");
  await expect(page.getByRole("heading", { name: "shop.example.test Verified" })).toBeVisible();
  expect((await send(`http://shop.example.test:${keelson.env.PORT}`)).text).toBe("v1");

  await section(page, "Backups", "Destinations");
  await page.getByLabel("Destination name").fill("Bucket");
  await page.getByLabel("Storage location").fill(`s3:http://${storage}/bucket/keelson`);
  await page.getByLabel("S3 access key").fill("keelson");
  await page.getByLabel("S3 secret key").fill("a secret key");
  await press(page, "Test and save");
  await Promise.all([page.waitForEvent("download"), press(page, "Download the kit")]);
  await follow(page, "Put it on a schedule");
  await expect(page.getByText(/^Daily at 03:\d\d UTC/)).toBeVisible();
  await page.getByRole("checkbox", { name: "Bucket" }).check();
  await press(page, "Save");
  await expect(page.getByText("Saved.", { exact: true })).toBeVisible();

  await page.goto(appPage);
  await tab(page, "Backups");
  await press(page, "Back up now");
  await expect(page.getByRole("row", { name: /^Bucket.*Succeeded/ })).toBeVisible();
  await press(page, "Prove it with a restore test");
  await expect(page.getByText("Proven by a full restore test")).toBeVisible({ timeout: 180_000 });
  await section(page, "Backups");
  // The guide's reader sees "Safe". This bucket is on the same machine, and Keelson rightly says so.
  await expect(page.getByRole("cell", { name: "On this machine", exact: true })).toBeVisible();
});
