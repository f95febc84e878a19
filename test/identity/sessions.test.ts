import { createServer } from "node:http";
import path from "node:path";
import { beforeAll, expect, test } from "vitest";
import { scratchFolder } from "../support/cleanup";
import { listen } from "../support/http";
import { Installation } from "../support/installation";
import { cityDatabase } from "../support/mmdb";
import { behindProxy, newPerson, newVisitor, password, type Person } from "../support/people";
import { writeFiles } from "../support/repository";

const phone =
  "Mozilla/5.0 (iPhone; CPU iPhone OS 17_0 like Mac OS X) AppleWebKit/605.1.15 (KHTML, like Gecko) Version/17.0 Mobile/15E148 Safari/604.1";
// These addresses are only ever text in a header.
const [inFile, atService, atSilentService] = ["93.184.216.34", "151.101.0.1", "151.101.0.2"];

let keelson: Installation;
const lookUps: string[] = [];

beforeAll(async () => {
  const service = createServer((request, response) => {
    lookUps.push(request.url!);
    if (request.url!.includes(atService))
      response.end(JSON.stringify({ status: "success", city: "Bergen", country: "Norway" }));
  });
  const folder = writeFiles(scratchFolder(), { "cities.mmdb": cityDatabase("Tromsø", "Norway") });
  keelson = await Installation.start({
    ...behindProxy,
    KEELSON_GEOIP_FILE: path.join(folder, "cities.mmdb"),
    KEELSON_IP_API: `http://127.0.0.1:${await listen(service)}`,
  });
});

async function signInFrom({ email }: Person, address: string) {
  const visitor = newVisitor(keelson, { "x-forwarded-for": address, "user-agent": phone });
  expect((await visitor.post("/login", { email, password })).status).toBe(302);
  return visitor;
}

const currentSession = async (visitor) =>
  (await visitor.call("GET", "/api/me/sessions")).body.items?.find(({ current }) => current);

test("a session shows its device and place, from the file first and then from the service, once", async () => {
  const ada = await newPerson(keelson, "traveller");
  const fromFile = await signInFrom(ada, inFile);
  await expect
    .poll(() => currentSession(fromFile))
    .toMatchObject({
      device: "mobile",
      browser: "Safari 17",
      system: "iOS",
      address: inFile,
      place: "Tromsø, Norway",
    });
  for (let count = 0; count < 2; count++) {
    const visitor = await signInFrom(ada, atService);
    await expect.poll(async () => (await currentSession(visitor)).place).toBe("Bergen, Norway");
  }
  expect(lookUps).toEqual([`/json/${atService}?fields=status,message,city,country`]);

  const unplaced = await signInFrom(ada, atSilentService);
  await expect
    .poll(() => keelson.records.some(({ msg }) => msg.startsWith("The job locate_session failed")))
    .toBe(true);
  expect((await currentSession(unplaced)).place).toBeNull();

  const { items } = await ada.api.get("/api/me/activity?type=account.login_new_device");
  expect(items.slice(0, -1).map(({ address }) => address)).toEqual([atSilentService, atService, inFile]);
});

test("one session or all the others can be revoked", async () => {
  const ada = await newPerson(keelson, "tidy");
  const [one, two] = [await signInFrom(ada, "10.1.1.1"), await signInFrom(ada, "10.1.1.2")];
  await ada.browser.post("/settings/sessions", { intent: "revoke", id: (await currentSession(one)).id });
  expect([await currentSession(one), await currentSession(two)]).toEqual([undefined, expect.anything()]);
  expect((await ada.browser.call("DELETE", "/api/me/sessions")).body).toEqual({ revoked: 1 });
  expect([await currentSession(two), await currentSession(ada.browser)]).toEqual([
    undefined,
    expect.anything(),
  ]);
});

test("a session is touched at most once a minute, ends 30 days after its last use, and is then pruned", async () => {
  const ada = await newPerson(keelson, "idle");
  const idleFor = (interval: string) => keelson.db.leaveSessionsIdle(ada, interval);
  const age = async () => Date.now() - Date.parse((await currentSession(ada.browser)).last_used_at);
  await idleFor("20 seconds");
  expect(await age()).toBeGreaterThanOrEqual(19_000);
  await idleFor("29 days");
  expect(await age()).toBeLessThan(60_000);
  await idleFor("721 hours");
  expect(await currentSession(ada.browser)).toBeUndefined();
  await keelson.db.addJob("tidy");
  await expect.poll(() => keelson.db.countSessionsOf(ada)).toBe(0);
  expect(keelson.server.stdout).not.toContain('"job":"tidy"');
});

test("the theme is in the page's first bytes, and a new address takes the password", async () => {
  const ada = await newPerson(keelson, "styled");
  await ada.api.ok("PUT", "/api/me/preferences", { theme: "dark" });
  expect((await ada.browser.get("/apps")).text).toMatch(/^<!DOCTYPE html><html lang="en" data-theme="dark">/);
  expect((await ada.api.ok("PATCH", "/api/me", { name: "Ada" })).user).toMatchObject({
    name: "Ada",
    theme: "dark",
  });
  const move = async (body: object) => (await ada.api.call("PATCH", "/api/me", body)).status;
  expect([
    await move({ email: "new@example.com" }),
    await move({ email: "Admin@example.com", current_password: password }),
    await move({ email: "new@example.com", current_password: password }),
  ]).toEqual([422, 409, 200]);
});
