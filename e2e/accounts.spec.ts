import { expect, type Page } from "@playwright/test";
import { quietPort } from "../test/support/installation";
import { OAuthServer } from "../test/support/oauth-server";
import { codeFor, password } from "../test/support/people";
import { Repository } from "../test/support/repository";
import { account, addApp, arrive, follow, press, section, test } from "./journey";

const overview = (page: Page) => expect(page.getByRole("heading", { name: "Overview" })).toBeVisible();

async function signOut(page: Page) {
  await press(page, "Sign out");
  await expect(page.getByRole("heading", { name: "Sign in" })).toBeVisible();
}

async function enter(page: Page, button: string, email = account.email) {
  await page.getByLabel("Email").fill(email);
  await page.getByLabel("Password", { exact: true }).fill(password);
  await press(page, button);
}

async function openSecurity(page: Page) {
  await follow(page, "Settings");
  await follow(page, "Security");
}

for (const name of ["Google", "GitHub"]) {
  test(`${name} is linked, denied, used to sign in, and unlinked`, async ({ page }) => {
    await arrive(page, (await OAuthServer.start()).settings);
    await openSecurity(page);
    await follow(page, `Link ${name}`);
    await follow(page, "allow");
    await expect(page.getByRole("row", { name })).toContainText("grace@example.com");

    await signOut(page);
    await follow(page, `Continue with ${name}`);
    await follow(page, "deny");
    await expect(page.getByText(`${name} did not allow the sign-in`)).toBeVisible();
    await follow(page, "Go back");
    await follow(page, `Continue with ${name}`);
    await follow(page, "allow");
    await overview(page);
    await openSecurity(page);
    await press(page, `Unlink ${name}`);
    await expect(page.getByRole("row", { name })).toContainText("Not linked");
  });
}

for (const javaScriptEnabled of [true, false]) {
  test.describe(`with JavaScript ${javaScriptEnabled ? "on" : "off"}`, () => {
    test.use({ javaScriptEnabled });

    test("two-factor: enrolment, the challenge and backup codes", async ({ page }) => {
      await arrive(page);
      await openSecurity(page);
      await press(page, "Set up two-factor");
      await expect(page.getByRole("img", { name: "QR code" })).toBeVisible();
      const secret = (await page.locator("form code").first().innerText()).replaceAll(" ", "");
      await page.getByLabel("The code that it shows").fill(codeFor(secret, 9));
      await press(page, "Turn on");
      await expect(page.getByRole("alert")).toContainText("That code is wrong");
      await page.getByLabel("The code that it shows").fill(codeFor(secret));
      await press(page, "Turn on");
      const codes = (
        await page.getByRole("status").filter({ hasText: "backup codes" }).locator("code").innerText()
      ).split("\n");
      expect(codes).toHaveLength(10);

      for (const code of [codeFor(secret, 1), codes[0]]) {
        await signOut(page);
        await enter(page, "Sign in");
        await page.getByLabel("Code").fill("12345");
        await press(page, "Continue");
        await expect(page.getByRole("alert")).toContainText("Enter the 6 digits");
        await page.getByLabel("Code").fill(code);
        await press(page, "Continue");
        await overview(page);
      }
      await openSecurity(page);
      await expect(page.getByText("You have 9 backup codes left")).toBeVisible();
      await page.getByLabel("Code", { exact: true }).fill(codes[1]);
      await press(page, "Turn off");
      await expect(page.getByRole("button", { name: "Set up two-factor" })).toBeVisible();
    });

    test("a team: a workspace, an invitation, a theme, an upgrade, and leaving for good", async ({
      page,
    }) => {
      const keelson = await arrive(page);
      await page.getByRole("link", { name: "Switch workspace" }).click();
      await page.getByLabel("Name", { exact: true }).fill("Harbour");
      await press(page, "Create workspace");
      await page.getByLabel("Role", { exact: true }).selectOption("viewer");
      await press(page, "Create invitation");
      const invitation = await page.getByText("/invite?token=").innerText();

      await signOut(page);
      await page.goto(invitation);
      await enter(page, "Create account", "bob@example.com");
      await section(page, "Workspace");
      await expect(page.getByRole("heading", { name: "Members of Harbour" })).toBeVisible();
      await expect(page.getByRole("button", { name: "Create invitation" })).toBeDisabled();
      await follow(page, "Plans");
      await press(page, "Ask for the Unlimited plan");
      await expect(page.getByText("An administrator will decide")).toBeVisible();
      await follow(page, "Settings");
      await press(page, "Dark");
      await expect(page.locator("body")).toHaveCSS("background-color", "rgb(12, 15, 18)");

      await signOut(page);
      await enter(page, "Sign in");
      await follow(page, "Administration");
      await press(page, "Grant");
      await expect(page.getByRole("row", { name: "bob@example.com Active" })).toContainText("unlimited");
      await signOut(page);
      await enter(page, "Sign in", "bob@example.com");
      await section(page, "Workspace", "Activity");
      await page.getByLabel("About").selectOption("plan");
      await press(page, "Filter");
      await expect(page.getByRole("row")).toHaveText([
        /What/,
        /Moved bob@example.com to the plan Unlimited/,
        /Asked for/,
      ]);

      await follow(page, "Settings");
      await page.getByLabel("to confirm").fill("bob@example.com");
      await press(page, "Delete account");
      await expect(page.getByRole("heading", { level: 1 })).toContainText("without dropping a request");
      expect(await keelson.sql("select email from users")).toEqual([{ email: account.email }]);
    });
  });
}

test("a form that an app posts to the dashboard with its visitor's cookie is refused", async ({ page }) => {
  // Browsers treat these two as one site, as they would on a real domain.
  const port = String(await quietPort());
  const keelson = await arrive(page, {
    PORT: port,
    KEELSON_URL: `http://keelson.localhost:${port}`,
    KEELSON_APPS_DOMAIN: "keelson.localhost",
  });
  const form = `<form method="post" action="http://keelson.localhost:${port}/settings/tokens"><input name="name" value="stolen"><button>Win</button></form>`;
  await page.goto(await addApp(page, { repository: new Repository({ "index.html": form }).path }));
  const [request] = await Promise.all([page.waitForRequest("**/settings/tokens"), press(page, "Win")]);
  await expect(page.getByText("came from another site")).toBeVisible();
  expect((await request.allHeaders()).cookie).toContain("keelson_session");
  expect(await keelson.sql("select id from api_tokens")).toEqual([]);
});
