import { once } from "node:events";
import { text } from "node:stream/consumers";
import { SMTPServer } from "smtp-server";
import { beforeAll, describe, expect, test } from "vitest";
import { later } from "../support/cleanup";
import { Client } from "../support/client";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { behindProxy, codeFor, enrol, newPerson, newVisitor, password, tokenOf } from "../support/people";

let keelson: Installation;
const mailbox: { to: string; text: string }[] = [];

beforeAll(async () => {
  const smtp = new SMTPServer({
    disabledCommands: ["STARTTLS"],
    allowInsecureAuth: true,
    disableReverseLookup: true,
    onAuth: ({ username, password }, _, done) =>
      done(password === "p@ss" ? null : new Error("No."), { user: username }),
    async onData(stream, { envelope }, done) {
      const decoded = (await text(stream)).replaceAll("=\r\n", "").replaceAll("=3D", "=");
      mailbox.push({ to: envelope.rcptTo.map(({ address }) => address).join(), text: decoded });
      done();
    },
  });
  await once(smtp.listen(0, "127.0.0.1"), "listening");
  later(() => smtp.close());
  const mail = {
    KEELSON_SMTP_URL: `smtp://keelson:p%40ss@127.0.0.1:${smtp.server.address().port}`,
    KEELSON_MAIL_FROM: "keelson@example.com",
  };
  keelson = await Installation.start({ ...behindProxy, ...mail });
});

const isSignedIn = async (visitor) => (await visitor.get("/api/me")).status === 200;

async function signIn(email: string, typed = password, visitor = newVisitor(keelson)) {
  return { visitor, ...(await visitor.post("/login", { email, password: typed })) };
}

describe("sign-up", () => {
  test("takes an invitation, which works once, and case or spaces make no second account", async () => {
    expect((await newVisitor(keelson).post("/signup", { email: "new@example.com", password })).status).toBe(
      403,
    );
    const { url } = await keelson.api.post("/api/admin/invitations");
    expect((await newVisitor(keelson).post(url, { email: " ADMIN@example.com ", password })).status).toBe(
      409,
    );
    const answers = await Promise.all(
      ["one", "two"].map((name) => newVisitor(keelson).post(url, { email: `${name}@example.com`, password })),
    );
    expect(answers.map(({ status }) => status).sort()).toEqual([302, 403]);
    const created = await Promise.all(["one@example.com", "two@example.com"].map(keelson.db.user));
    expect(created.filter(Boolean)).toMatchObject([{ plan_id: "free", is_admin: false }]);
  });

  test("can be kept to administrators' invitations", async () => {
    const strict = await Installation.start({ KEELSON_SIGNUP: "admin" });
    const statuses = [];
    for (const inviter of [await strict.createUser("user@example.com"), strict.api]) {
      const { url } = await inviter.post("/api/workspace/invitations");
      statuses.push((await newVisitor(strict).post(url, { email: "new@example.com", password })).status);
    }
    expect(statuses).toEqual([403, 302]);
  });

  test("can be opened, but not before there is an administrator", async () => {
    const open = await Installation.prepare({ KEELSON_SIGNUP: "open" });
    await open.serve();
    const visitor = newVisitor(open);
    expect((await visitor.post("/signup", { email: "new@example.com", password })).status).toBe(403);
    await open.createUser("admin@example.com", "--admin");
    await visitor.post("/signup", { email: "new@example.com", password });
    expect(await isSignedIn(visitor)).toBe(true);
    expect((await visitor.get("/forgot-password")).text).toContain("keelson admin reset-password");
  });
});

describe("passwords", () => {
  test("a change takes the current one, and revokes the other sessions", async () => {
    const ada = await newPerson(keelson, "changer");
    const { visitor: other } = await signIn(ada.email);
    const change = (current: string) =>
      ada.browser.call("POST", "/api/me/password", {
        current_password: current,
        password: "another long one",
      });
    expect([(await change("a wrong password")).status, await isSignedIn(other)]).toEqual([422, true]);
    expect([(await change(password)).status, await isSignedIn(other), await isSignedIn(ada.browser)]).toEqual(
      [204, false, true],
    );
    expect([(await signIn(ada.email)).status, (await signIn(ada.email, "another long one")).status]).toEqual([
      401, 302,
    ]);
  });

  test("a reset by email looks the same for a stranger, and its link works once", async () => {
    const ada = await newPerson(keelson, "forgetful");
    for (const email of ["nobody@example.com", ada.email]) {
      expect(
        (
          await newVisitor(keelson, { host: "127.0.0.1" }).post(
            "/forgot-password",
            { email },
            { origin: "http://127.0.0.1" },
          )
        ).text,
      ).toContain("a link is on its way");
    }
    await expect.poll(() => mailbox.map(({ to }) => to)).toEqual([ada.email]);
    const link = new RegExp(`${keelson.url}/set-password\\S+`).exec(mailbox[0].text)![0];
    const visitor = newVisitor(keelson);
    await visitor.post(link, { password: "a new long password" });
    expect([await isSignedIn(visitor), await isSignedIn(ada.browser)]).toEqual([true, false]);
    expect((await newVisitor(keelson).post(link, { password })).status).toBe(403);
  });

  test("guesses are throttled by account from any address, but do not lock its owner out", async () => {
    const ada = await newPerson(keelson, "target");
    for (const email of [ada.email, "unknown@example.com"]) {
      const answers = await Promise.all(Array.from({ length: 12 }, () => signIn(email, "a wrong guess")));
      expect(answers.map(({ status }) => status).sort()).toEqual([...Array(10).fill(401), 429, 429]);
    }
    const refused = await signIn(ada.email);
    expect([refused.status, Number(refused.headers["retry-after"]) > 600]).toEqual([429, true]);
    await ada.browser.post("/logout", {});
    expect((await signIn(ada.email, password, ada.browser)).status).toBe(302);
  });

  test("guesses are throttled by address across accounts, and an IPv6 network is one address", async () => {
    const from = (n: number) => newVisitor(keelson, { "x-forwarded-for": `fd00:1:2:3::${n}` });
    for (let n = 0; n < 60; n++)
      expect((await signIn(`user${n}@example.com`, "a wrong guess", from(n))).status).toBe(401);
    expect((await signIn("another@example.com", "a wrong guess", from(61))).status).toBe(429);
  });
});

describe("two-factor", () => {
  test("counts only after a good code, follows the password, and forgives a typo", async () => {
    const ada = await newPerson(keelson, "careful");
    expect((await ada.api.call("POST", "/api/me/2fa/setup")).body.fields).toHaveProperty("current_password");
    const {
      secret,
      otpauth_url: url,
      qr_code: image,
    } = (await ada.browser.call("POST", "/api/me/2fa/setup")).body;
    expect([new URL(url).searchParams.get("secret"), image]).toEqual([
      secret,
      expect.stringMatching(/^data:image\/svg/),
    ]);
    expect((await ada.api.call("POST", "/api/me/2fa/enable", { code: codeFor(secret, 9) })).status).toBe(422);
    expect((await signIn(ada.email)).headers.location).toBe("/");
    expect((await ada.api.post("/api/me/2fa/enable", { code: codeFor(secret) })).backup_codes).toHaveLength(
      10,
    );
    expect((await ada.browser.call("POST", "/api/me/2fa/setup")).status).toBe(409);

    const visitor = newVisitor(keelson);
    const { location } = (await visitor.post("/login?next=/apps", { email: ada.email, password })).headers;
    expect([location, await isSignedIn(visitor)]).toEqual(["/2fa?next=%2Fapps", false]);
    expect((await visitor.post(location!, { code: codeFor(secret, 9) })).status).toBe(422);
    const spaced = codeFor(secret, 1).replace(/^.../, " $& ");
    expect([
      (await visitor.post(location!, { code: spaced })).headers.location,
      await isSignedIn(visitor),
    ]).toEqual(["/apps", true]);
  });

  test("a code and a backup code each work once, also when sent at the same moment", async () => {
    const ada = await newPerson(keelson, "twice");
    const { secret, backupCodes } = await enrol(ada);
    for (const code of [codeFor(secret, 1), backupCodes[0].toUpperCase().replaceAll("-", " ")]) {
      const pending = await Promise.all([signIn(ada.email), signIn(ada.email)]);
      const answers = await Promise.all(pending.map(({ visitor }) => visitor.post("/2fa", { code })));
      expect(answers.map(({ status }) => status).sort()).toEqual([302, 422]);
    }
    expect(await ada.api.get("/api/me/2fa")).toEqual({ enabled: true, backup_codes_left: 9 });
  });

  test("backup codes get three tries and codes ten, whatever the address", async () => {
    const ada = await newPerson(keelson, "guessed");
    const { secret, backupCodes } = await enrol(ada);
    const attempt = async (code: string) =>
      (await (await signIn(ada.email)).visitor.post("/2fa", { code })).status;
    for (let count = 0; count < 3; count++) expect(await attempt("aaaa-bbbb-cccc-dddd")).toBe(422);
    expect(await attempt(backupCodes[0])).toBe(429);
    for (let count = 0; count < 10; count++) expect(await attempt(codeFor(secret, 9))).toBe(422);
    expect(await attempt(codeFor(secret, 1))).toBe(429);
  });

  test("renewing and turning off take a code, and the challenge expires", async () => {
    const ada = await newPerson(keelson, "renewer");
    const { secret, backupCodes } = await enrol(ada);
    const { visitor } = await signIn(ada.email);
    await keelson.db.expireLinksOf(ada);
    expect((await visitor.post("/2fa", { code: codeFor(secret, 1) })).status).not.toBe(200);
    expect(await isSignedIn(visitor)).toBe(false);

    const { backup_codes: renewed } = await ada.api.post("/api/me/2fa/backup-codes", {
      code: backupCodes[0],
    });
    for (const body of [{}, { code: backupCodes[1] }])
      expect((await ada.api.call("POST", "/api/me/2fa/disable", body)).status).toBe(422);
    await ada.api.post("/api/me/2fa/disable", { code: renewed[0] });
    expect((await signIn(ada.email)).headers.location).toBe("/");
  });

  test("follows a reset link too, until the administrator resets it", async () => {
    const ada = await newPerson(keelson, "locked-out");
    await enrol(ada);
    const reset = keelson.command(["admin", "reset-password", " Locked-Out@example.com"]);
    expect(await reset.exitCode).toBe(0);
    expect(
      (await newVisitor(keelson).post(/http\S+/.exec(reset.stdout)![0], { password })).headers.location,
    ).toBe("/2fa");
    expect(await keelson.command(["admin", "reset-2fa", ada.email]).exitCode).toBe(0);
    expect((await signIn(ada.email)).headers.location).toBe("/");
    const unknown = keelson.command(["admin", "reset-2fa", "nobody@example.com"]);
    expect([await unknown.exitCode, unknown.stderr]).toEqual([
      1,
      expect.stringContaining("No account has the address"),
    ]);
  });
});

test("a token can expire, and cannot make one that outlives it", async () => {
  const brief = await tokenOf(await newPerson(keelson, "scripter"), { name: "Brief", expires_in_days: 1 });
  const child = await brief.post("/api/tokens", { name: "Child" });
  const parent = (await brief.get("/api/tokens")).items.find(({ name }) => name === "Brief");
  expect([child.expires_at, parent.last_used_at]).toEqual([parent.expires_at, expect.any(String)]);
  await keelson.db.expireToken(parent);
  expect((await brief.call("GET", "/api/me")).status).toBe(401);
  const heir = new Client(keelson.url, child.token);
  await heir.ok("DELETE", `/api/tokens/${parent.id}`);
  expect((await heir.call("GET", "/api/me")).status).toBe(401);
});

test("every answer has its policies, and under HTTPS the cookie is bound to the host", async () => {
  const page = await send(`${keelson.url}/login`);
  const [, nonce] = /script-src 'self' 'nonce-([^']+)';/.exec(
    page.headers["content-security-policy"] as string,
  )!;
  expect(page.text.match(/<script[^>]*>/g)!.filter((tag) => !tag.includes(`nonce="${nonce}"`))).toEqual([]);
  const policies = {
    "cache-control": "no-store",
    "referrer-policy": "same-origin",
    "x-frame-options": "DENY",
    "cross-origin-opener-policy": "same-origin",
  };
  for (const { headers } of [
    page,
    await keelson.api.call("GET", "/api/me"),
    await send(`${keelson.url}/api/apps`, { method: "POST", headers: { origin: "null" } }),
  ]) {
    expect(headers).toMatchObject(policies);
    expect(headers).not.toHaveProperty("strict-transport-security");
  }

  const secure = await Installation.prepare({ KEELSON_URL: "https://keelson.example" });
  await secure.serve();
  const { headers } = await newVisitor(secure, { host: "keelson.example" }).post(
    secure.setupLink.replace("https://keelson.example", ""),
    { email: "a@example.com", password },
    { origin: "https://keelson.example" },
  );
  expect([headers["strict-transport-security"], headers["set-cookie"]![0]]).toEqual([
    "max-age=31536000",
    expect.stringMatching(/^__Host-keelson_session=.*HttpOnly; Secure; SameSite=Lax/),
  ]);
});

test("rate limits hold across processes, for a user and for an address", async () => {
  await keelson.db.createDatabase("shared");
  const shared = {
    DATABASE_URL: keelson.databaseUrl.replace(/postgres$/, "shared"),
    KEELSON_SECRET: "k".repeat(32),
    KEELSON_RATE_LIMIT: "1",
  };
  const [one, two] = [await Installation.start(shared), await Installation.start(shared)];
  const burst = (count: number, headers = {}) =>
    Promise.all(
      Array.from({ length: count }, (_, n) => send(`${[one, two][n % 2].url}/api/apps`, { headers })),
    );
  const asUser = await burst(14, { authorization: `Bearer ${one.api.token}` });
  const refused = asUser.filter(({ status }) => status === 429);
  expect(
    refused.map(({ text, headers }) => [JSON.parse(text).error, Number(headers["retry-after"]) > 0]),
  ).toEqual(Array(4).fill(["rate_limited", true]));
  expect((await burst(124)).filter(({ status }) => status === 429)).toHaveLength(4);
});
