import { expect } from "@playwright/test";
import { startGitHost } from "../test/support/git-hosts";
import { send } from "../test/support/http";
import { hasDocker } from "../test/support/programs";
import { Repository, sampleApp } from "../test/support/repository";
import { account, arrive, follow, press, seeLive, test } from "./journey";

for (const javaScriptEnabled of [true, false]) {
  test.describe(`with JavaScript ${javaScriptEnabled ? "on" : "off"}`, () => {
    test.use({ javaScriptEnabled });

    test("link a host, pick a private repository, change what was detected, and push", async ({ page }) => {
      const host = await startGitHost("gitlab");
      const repo = new Repository(sampleApp("v1"));
      repo.git("branch", "next");
      const fullName = `${host.organisation}/shop`;
      host.addEmptyRepositories(150);
      host.addRepository(fullName, repo, { isPrivate: true });
      const editsDockerfile = javaScriptEnabled && hasDocker;
      const keelson = await arrive(page, {
        KEELSON_RUNTIME: editsDockerfile ? "docker" : "process",
        KEELSON_ALLOWED_NETWORKS: "127.0.0.1",
        KEELSON_GITLAB_URL: host.url,
        KEELSON_GITLAB_CLIENT_ID: host.oauthApp.clientId,
        KEELSON_GITLAB_CLIENT_SECRET: host.oauthApp.clientSecret,
      });
      await follow(page, "Add app");
      await follow(page, "Link a git account");
      await follow(page, "Link GitLab");
      await expect(page.getByRole("region", { name: "GitLab" })).toContainText("Connected");
      await follow(page, "Pick a repository");
      await page.getByLabel("Search repositories").fill("shop");
      await press(page, "Search");
      await follow(page, `Choose ${fullName}`);

      await expect(page.getByRole("heading", { name: "Build and run" })).toContainText("Node.js");
      await expect(page.getByLabel("Start command")).toHaveValue("node server.cjs");
      await page.getByLabel("Branch").fill("next");
      await page.getByLabel("Branch").press("Enter");
      await expect(page.locator("[name=inspection]")).toHaveValue(/"branch":"next"/);
      await page.getByLabel("Release command").fill("echo migrated");
      await page.getByText("Variables", { exact: true }).click();
      await page.getByLabel("Contents of a .env file").fill("GREETING=hello");
      if (editsDockerfile) {
        await page.locator("summary", { hasText: "Dockerfile" }).click();
        const dockerfile = page.getByLabel("Dockerfile text");
        await dockerfile.fill(`${await dockerfile.inputValue()}\nENV EDITED=yes\n`);
      }
      await page.locator("summary", { hasText: "Storage" }).click();
      await page.getByLabel("Volume path").fill("uploads");
      await press(page, "Deploy");
      await expect(page.getByText("Use an absolute path")).toBeVisible();
      await page.getByLabel("Volume path").fill("/uploads");
      await press(page, "Deploy");
      const url = await seeLive(page, 1);
      expect(JSON.parse((await send(`${url}/env`)).text)).toMatchObject({
        GREETING: "hello",
        VOLUME_DATA: expect.any(String),
        ...(editsDockerfile && { EDITED: "yes" }),
      });
      const api = await keelson.createUser(account.email);
      expect((await api.get("/api/apps")).items).toMatchObject([
        {
          start_command: null,
          release_command: "echo migrated",
          dockerfile: editsDockerfile ? expect.stringContaining("EDITED") : null,
        },
      ]);

      await follow(page, "Auto-deploy");
      await expect(page.getByRole("heading", { name: "Webhook" })).toContainText("Registered");
      repo.git("checkout", "--quiet", "next");
      repo.commit({ VERSION: "v2" });
      await host.announcePush(fullName, "next");
      await page.reload();
      await follow(page, "Began deployment #2.");
      await seeLive(page, 2);
      expect((await send(url)).text).toBe("v2");
    });
  });
}
