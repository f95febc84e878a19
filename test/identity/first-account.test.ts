import { beforeAll, expect, test } from "vitest";
import { Client } from "../support/client";
import { Installation } from "../support/installation";
import { Visitor } from "../support/visitor";

const account = { email: "ada@example.com", password: "a long password" };
let keelson: Installation;
let ada: Visitor;

beforeAll(async () => {
  keelson = await Installation.prepare();
  await keelson.serve();
  ada = new Visitor(keelson.url);
});

test("only the printed link creates the administrator, and only once", async () => {
  expect((await ada.post("/setup?token=guess", account)).status).toBe(403);
  const short = await ada.post(keelson.setupLink, { ...account, password: "short" });
  expect([short.status, short.text]).toEqual([422, expect.stringContaining("Use at least 10 characters")]);

  const twice = await Promise.all(
    [ada, ada].map((visitor) => visitor.post(keelson.setupLink, { ...account, email: " Ada@Example.com " })),
  );
  expect(twice.map(({ status }) => status).sort()).toEqual([302, 403]);
  expect(JSON.parse((await ada.get("/api/me")).text)).toMatchObject({
    user: { email: account.email, is_admin: true },
    workspace: { role: "owner" },
  });
  expect((await keelson.db.user(account.email))?.password_hash).toMatch(/^\$argon2id\$/);
  expect((await new Visitor(keelson.url).get(keelson.setupLink)).status).toBe(403);
});

test("a wrong password and an unknown address look the same", async () => {
  const visitor = new Visitor(keelson.url);
  for (const email of [account.email, "nobody@example.com"]) {
    const { status, text } = await visitor.post("/login", { email, password: "not the password" });
    expect([status, text]).toEqual([
      401,
      expect.stringContaining("The email address or the password is wrong."),
    ]);
    expect(text).not.toContain("not the password");
  }
  expect(visitor.cookie).toBe("");
});

test("signing in returns to the page that was asked for, and signing out ends the session", async () => {
  const visitor = new Visitor(keelson.url);
  const { location } = (await visitor.get("/apps?q=shop")).headers;
  expect((await visitor.post(location!, account)).headers.location).toBe("/apps?q=shop");
  const copy = new Visitor(keelson.url, { cookie: visitor.cookie });
  expect((await copy.get("/apps")).status).toBe(200);
  await visitor.post("/logout", {});
  expect((await copy.get("/apps")).status).toBe(302);
});

test("a form from an app's subdomain, or from nowhere, is refused", async () => {
  for (const headers of [
    { origin: keelson.url.replace("localhost", "evil.localhost") },
    { origin: "null" },
    {},
  ] as Record<string, string>[]) {
    expect((await ada.post("/settings/tokens", { intent: "create", name: "stolen" }, headers)).status).toBe(
      403,
    );
    expect((await ada.post("/api/tokens", {}, headers)).status).toBe(403);
  }
  expect(await keelson.db.countTokens()).toBe(0);
});

test("a token works until it is revoked, and the database holds neither it nor the cookie", async () => {
  const page = await ada.post("/settings/tokens", { intent: "create", name: "CI" });
  const api = new Client(keelson.url, /keelson_[\w-]{43}/.exec(page.text)![0]);
  const { items } = await api.get("/api/tokens");
  const cookieSecret = JSON.parse(atob(decodeURIComponent([...ada.cookies.values()][0])));
  const dump = await keelson.db.dump();
  expect([dump.includes(account.email), dump.includes(api.token), dump.includes(cookieSecret)]).toEqual([
    true,
    false,
    false,
  ]);
  await api.ok("DELETE", `/api/tokens/${items[0].id}`);
  expect((await api.call("GET", "/api/me")).body.error).toBe("unauthenticated");
});

test("create-user can be repeated, and its link sets a password", async () => {
  const command = keelson.command(["admin", "create-user", "Grace@example.com"]);
  expect(await command.exitCode).toBe(0);
  const again = await keelson.createUser("grace@example.com");
  expect((await again.get("/api/me")).user).toMatchObject({ email: "grace@example.com", is_admin: false });

  const grace = new Visitor(keelson.url);
  await grace.post(/http\S+/.exec(command.stdout)![0], { password: account.password });
  expect((await grace.get("/apps")).status).toBe(200);
  expect(
    (await again.call("POST", "/api/apps", { repo_url: "https://example.com/a/b" })).body.message,
  ).toContain("only administrators may deploy");

  const bad = keelson.command(["admin", "create-user", "grace"]);
  expect([await bad.exitCode, bad.stderr]).toEqual([1, expect.stringContaining("Enter an email address")]);
});
