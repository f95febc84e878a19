// These download their generators and dependencies from npm, which is why `npm test` leaves them out.
import { execFileSync } from "node:child_process";
import path from "node:path";
import { expect } from "@playwright/test";
import { scratchFolder } from "../../test/support/cleanup";
import { runtimes } from "../../test/support/programs";
import { Repository } from "../../test/support/repository";
import { addApp, arrive, test } from "../journey";

const generators = [
  { command: ["express-generator@4", "--no-view", "--git", "app"], shows: /Welcome to Express/ },
  {
    command: ["create-vite@latest", "app", "--template", "react-ts", "--no-interactive"],
    shows: /count is 0/i,
  },
  // The default template downloads fonts while it builds.
  {
    command: ["create-next-app@latest", "app", "--yes", "--empty", "--skip-install", "--disable-git"],
    shows: /Hello world/i,
  },
];

for (const runtime of runtimes) {
  for (const { command, shows } of generators) {
    test(`an app made by ${command[0]} goes live on ${runtime}`, async ({ page }) => {
      const folder = scratchFolder();
      execFileSync("npx", ["--yes", ...command], { cwd: folder, stdio: "pipe" });
      const repo = new Repository({}, "main", path.join(folder, "app"));
      await arrive(page, { KEELSON_RUNTIME: runtime });
      await page.goto(await addApp(page, { repository: repo.path }, 800_000));
      await expect(page.locator("body")).toContainText(shows);
    });
  }
}
