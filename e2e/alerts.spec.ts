import { expect } from "@playwright/test";
import { Webhook } from "standardwebhooks";
import { Receiver } from "../test/support/receiver";
import { Repository, sampleApp } from "../test/support/repository";
import { arrive, follow, press, section, tab, test } from "./journey";

for (const javaScriptEnabled of [true, false]) {
  test.describe(`with JavaScript ${javaScriptEnabled ? "on" : "off"}`, () => {
    test.use({ javaScriptEnabled });

    test("add channels, be notified of an alert, handle it, and change its rule", async ({ page }) => {
      const keelson = await arrive(page, {
        KEELSON_ALLOWED_NETWORKS: "127.0.0.1",
      });
      const [own, ntfy] = [
        await Receiver.start(),
        await Receiver.start((response) => response.end('{"id":"1"}')),
      ];

      await section(page, "Monitoring", "Notifications");
      await follow(page, "Add channel");
      await page.getByLabel("Webhook address").fill("own.test/in");
      await press(page, "Add channel");
      await expect(page.getByRole("alert")).toContainText("Begin with a scheme");
      await page.getByLabel("Webhook address").fill(own.url);
      await press(page, "Add channel");
      const secret = await page.getByText(/^whsec_/).innerText();
      await follow(page, "Go to the channel");
      await press(page, "Send a test");
      await expect(page.getByText("It answered: HTTP 200: thanks")).toBeVisible();
      const [{ text, headers }] = own.requests;
      expect(new Webhook(secret).verify(text, headers)).toMatchObject({ type: "webhook.test" });
      await press(page, "Send again");
      await expect.poll(() => own.requests).toHaveLength(2);
      await press(page, "Pause");
      await expect(page.getByRole("heading", { name: "Signed webhook Paused" })).toBeVisible();
      await press(page, "Delete");
      await press(page, "Delete channel");

      await follow(page, "Add channel");
      await follow(page, "ntfy");
      await page.getByLabel("Topic").fill("ops");
      await page.getByLabel("Server").fill(ntfy.url);
      await press(page, "Add channel");
      await expect(page.getByRole("heading", { name: "ntfy Active" })).toBeVisible();

      const api = await keelson.createUser("ada@example.com");
      await api.attempt({ name: "shop", repo_url: new Repository(sampleApp("broken")).path });
      await expect
        .poll(() => ntfy.requests)
        .toMatchObject([
          {
            path: "/ops",
            headers: { title: "Alert: shop failed to deploy" },
            text: expect.stringContaining("exit code 1"),
          },
        ]);
      await page.goto(ntfy.requests[0].headers.click);
      for (const [verb, count] of [
        ["Acknowledge", "Acknowledged 1"],
        ["Resolve", "Resolved 1"],
        ["Reopen", "Open 1"],
      ]) {
        await press(page, `${verb}: shop failed to deploy`);
        await expect(page.getByRole("link", { name: count })).toBeVisible();
      }

      await follow(page, "shop failed to deploy");
      // The page that this leaves has a tab called Alerts too.
      await page.waitForURL(/\/app\//);
      await tab(page, "Alerts");
      await page.getByLabel("CPU: threshold").fill("70");
      await page.getByRole("checkbox", { name: "Deployment failed" }).uncheck();
      await press(page, "Save rules");
      await expect(page.getByText("Saved.")).toBeVisible();
      await expect(page.getByLabel("CPU: threshold")).toHaveValue("70");
      await expect.poll(() => ntfy.requests.at(-1)?.text).toContain("Its rule was turned off.");
    });
  });
}
