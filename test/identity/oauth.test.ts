import { readFileSync } from "node:fs";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { keyIdOf, Keyring } from "~/base/crypto";
import { stateCookie } from "~/features/identity/sign-in/oauth";
import { Installation } from "../support/installation";
import { OAuthServer } from "../support/oauth-server";
import { behindProxy, enrol, newPerson, newVisitor, password } from "../support/people";
import type { Visitor } from "../support/visitor";

let keelson: Installation;
let provider: OAuthServer;
let accounts = 0;

beforeAll(async () => {
  provider = await OAuthServer.start();
  keelson = await Installation.start({ ...behindProxy, ...provider.settings });
});

beforeEach(() => {
  provider.account = { id: ++accounts, email: `person${accounts}@example.com`, verified: true };
  provider.fault = undefined;
});

const emailOf = async (visitor: Visitor) => (await visitor.call("GET", "/api/me")).body.user?.email;

describe.each(["google", "github"])("%s", (id) => {
  const begin = async (visitor: Visitor, query = "") =>
    (await visitor.get(`/oauth/${id}/start?for=sign-in&${query}`)).headers.location!;
  async function go(visitor = newVisitor(keelson), query = "", answer: "allow" | "deny" = "allow") {
    return { visitor, ...(await visitor.get(provider.returnAddress(await begin(visitor, query), answer))) };
  }
  const invited = async () =>
    `invitation=${(await keelson.api.post("/api/workspace/invitations")).url.split("=")[1]}`;

  test("creates an account only by invitation and with a verified address, then knows it by id", async () => {
    expect(await go()).toMatchObject({ status: 403, text: expect.stringContaining("need an invitation") });
    const invitation = await invited();
    provider.account.verified = false;
    expect((await go(undefined, invitation)).text).toContain("no verified email");
    provider.account.verified = true;
    const { visitor } = await go(undefined, invitation);
    const { email } = provider.account;
    expect((await visitor.call("GET", "/api/me")).body).toMatchObject({
      user: { email, has_password: false },
      workspace: { name: "admin", role: "member" },
    });
    expect((await visitor.call("DELETE", `/api/me/identities/${id}`)).body.message).toContain(
      "only way to sign in",
    );

    provider.account = { ...provider.account, email: "moved@example.com" };
    const again = await go(undefined, "next=//evil.example");
    expect([again.headers.location, await emailOf(again.visitor)]).toEqual(["/", email]);
  });

  test("never joins an account by its address, but its owner can link and unlink it", async () => {
    const ada = await newPerson(keelson, `person${accounts}`);
    const refused = await go(undefined, await invited());
    expect([refused.status, await emailOf(refused.visitor)]).toEqual([409, undefined]);
    expect((await go(ada.browser)).headers.location).toBe("/settings/security");
    expect(await emailOf((await go()).visitor)).toBe(ada.email);
    expect((await go((await newPerson(keelson, `rival${accounts}`)).browser)).text).toContain(
      "signs in to another account",
    );

    await enrol(ada);
    const challenged = await go(undefined, "next=/apps");
    expect([challenged.headers.location, await emailOf(challenged.visitor)]).toEqual([
      "/2fa?next=%2Fapps",
      undefined,
    ]);
    await ada.api.ok("DELETE", `/api/me/identities/${id}`);
    expect((await go()).status).toBe(409);
  });

  test("a state works only unchanged, in its own browser, once and within 10 minutes", async () => {
    const visitor = newVisitor(keelson);
    const authorization = await begin(visitor, await invited());
    const back = provider.returnAddress(authorization);
    const elsewhere = newVisitor(keelson);
    await begin(elsewhere);
    expect((await elsewhere.get(back)).status).toBe(403);
    expect(
      (await newVisitor(keelson, { cookie: visitor.cookie }).get(back.replace("state=v1", "state=v2")))
        .status,
    ).toBe(403);

    const key = readFileSync(keelson.path("master.key"), "utf8").trim();
    const keyring = new Keyring(keyIdOf(key), () => [key]);
    const errand = JSON.parse(keyring.open(new URL(authorization).searchParams.get("state")!, `oauth ${id}`));
    expect(Math.round((errand.expires - Date.now()) / 60_000)).toBe(10);
    async function expiringAt(expires: number) {
      const state = keyring.seal(JSON.stringify({ ...errand, expires }), `oauth ${id}`);
      const cookie = await stateCookie({
        keyring,
        config: { KEELSON_URL: keelson.url, PORT: keelson.env.PORT },
      }).serialize({ "oauth2:state": state });
      return (
        await newVisitor(keelson, { cookie: cookie.split(";")[0] }).get(
          provider.returnAddress(authorization.replace(/state=[^&]+/, `state=${state}`)),
        )
      ).status;
    }
    expect([await expiringAt(Date.now() - 1), await expiringAt(errand.expires)]).toEqual([403, 302]);
    expect([(await visitor.get(back)).status, (await visitor.get(back)).status]).toEqual([302, 403]);
  });

  test("a link that was begun by one user cannot be finished by another", async () => {
    const [ada, eve] = [
      await newPerson(keelson, `ada${accounts}`),
      await newPerson(keelson, `eve${accounts}`),
    ];
    const back = provider.returnAddress(await begin(eve.browser));
    await eve.browser.post("/logout", {});
    await eve.browser.post("/login", { email: ada.email, password });
    expect((await eve.browser.get(back)).status).toBe(403);
  });

  test("a provider that denies, errs or hangs leads to a page that says so", async () => {
    expect((await go(undefined, "", "deny")).text).toContain("did not allow the sign-in");
    for (const [fault, words] of [
      ["refuses", "answered with an error"],
      ["breaks", "answered with an error"],
      ["hangs", "did not answer within 10 seconds"],
    ] as const) {
      provider.fault = fault;
      expect(await go()).toMatchObject({
        status: 503,
        headers: { "content-type": "text/html; charset=utf-8" },
        text: expect.stringContaining(words),
      });
    }
  });
});

test("a provider shows only when it is configured", async () => {
  const plain = await Installation.start({
    KEELSON_GITHUB_CLIENT_ID: "id",
    KEELSON_GITHUB_CLIENT_SECRET: "secret",
  });
  const { text } = await newVisitor(plain).get("/login");
  expect([
    text.includes("/oauth/github/start"),
    text.includes("/oauth/google/start"),
    text.includes("secret"),
  ]).toEqual([true, false, false]);
  expect((await newVisitor(plain).get("/oauth/google/start")).status).toBe(404);
});
