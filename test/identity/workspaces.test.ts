import { once } from "node:events";
import http from "node:http";
import { text } from "node:stream/consumers";
import { beforeAll, expect, test } from "vitest";
import { scratchFolder } from "../support/cleanup";
import type { Client } from "../support/client";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { behindProxy, join, newPerson, newVisitor, password, tokenOf, type Person } from "../support/people";
import { digestOn, summary, wordsOn } from "../support/plans";
import { hasRestic } from "../support/programs";
import { Receiver } from "../support/receiver";
import { Repository, sampleApp } from "../support/repository";

let keelson: Installation;
const source = { repo_url: new Repository(sampleApp("v1")).path };

beforeAll(async () => {
  keelson = await Installation.start({ ...behindProxy, KEELSON_ALLOWED_NETWORKS: "127.0.0.1" });
});

/** A new workspace that the person owns and their browser is in. */
async function found(person: Person, name = "Team"): Promise<Client> {
  await person.browser.post("/workspaces", { intent: "create", name });
  return tokenOf(person);
}

const statusOf = async (api: Client, method: string, path: string, body?: object) =>
  (await api.call(method, path, body)).status;

test("a user switches between workspaces, while a token stays in its own", async () => {
  const ada = await newPerson(keelson, "ada");
  const team = await found(ada);
  const { items } = (await ada.browser.call("GET", "/api/workspaces")).body;
  expect(items).toMatchObject([
    { name: "ada", personal: true },
    { name: "Team", personal: false, role: "owner" },
  ]);
  await ada.browser.post("/workspaces", { intent: "switch", id: items[0].id });
  expect([
    (await ada.browser.call("GET", "/api/me")).body.workspace,
    (await team.get("/api/workspaces")).items,
  ]).toEqual([items[0], [items[1]]]);
  expect(
    (
      await ada.browser.post("/workspaces", {
        intent: "switch",
        id: (await keelson.api.get("/api/me")).workspace.id,
      })
    ).status,
  ).toBe(404);
});

test("a form from a tab that still shows another workspace does nothing, and a sign-in returns to the last one", async () => {
  const ada = await newPerson(keelson, "two-tabs");
  const shown = /name="form_workspace" value="(ws_\w+)"/.exec((await ada.browser.get("/workspace")).text)![1];
  const team = await found(ada);
  const stale = await ada.browser.post("/workspace", {
    intent: "invite",
    role: "owner",
    form_workspace: shown,
  });
  expect([stale.status, (await team.get("/api/workspace/invitations")).items]).toEqual([409, []]);

  await ada.browser.post("/workspaces", { intent: "switch", id: shown });
  await ada.browser.post("/logout", {});
  await ada.browser.post("/login", { email: ada.email, password });
  expect((await ada.browser.call("GET", "/api/me")).body.workspace.id).toBe(shown);
});

test("an invitation works once, expires, can be revoked, and grants nothing above its sender", async () => {
  const [owner, member, guest] = [
    await newPerson(keelson, "host"),
    await newPerson(keelson, "member"),
    await newPerson(keelson, "guest"),
  ];
  const asMember = await join(member, owner.api, "member");
  const accept = async ({ url }: { url: string }, who = guest) =>
    (await who.browser.post(url, { intent: "accept" })).status;
  const invite = (by = owner.api) => by.post("/api/workspace/invitations", { role: "member" });
  expect(await statusOf(asMember, "POST", "/api/workspace/invitations", { role: "owner" })).toBe(403);
  expect(await statusOf(asMember, "PATCH", `/api/workspace/members/${member.id}`, { role: "owner" })).toBe(
    403,
  );

  const [expired, revoked, fromDemoted, good] = [
    await invite(),
    await invite(),
    await invite(asMember),
    await invite(),
  ];
  await keelson.db.expireInvitation(expired);
  await owner.api.ok("DELETE", `/api/workspace/invitations/${revoked.id}`);
  await owner.api.ok("PATCH", `/api/workspace/members/${member.id}`, { role: "viewer" });
  expect([await accept(expired), await accept(revoked), await accept(fromDemoted)]).toEqual([403, 403, 403]);
  expect([await accept(good, member), await accept(good), await accept(good)]).toEqual([409, 302, 403]);

  const newcomer = newVisitor(keelson);
  await newcomer.post((await invite()).url, { email: "newcomer@example.com", password });
  expect((await newcomer.call("GET", "/api/me")).body.workspace).toMatchObject({
    name: "host",
    role: "member",
  });
});

test("the last owner cannot leave, even when two try at once, and a removed member loses everything", async () => {
  const [ada, bob, eve] = [
    await newPerson(keelson, "first"),
    await newPerson(keelson, "second"),
    await newPerson(keelson, "third"),
  ];
  const asAda = await found(ada);
  expect(await statusOf(asAda, "DELETE", `/api/workspace/members/${ada.id}`)).toBe(409);
  expect(await statusOf(asAda, "PATCH", `/api/workspace/members/${ada.id}`, { role: "member" })).toBe(409);
  const [asBob, asEve] = [await join(bob, asAda, "owner"), await join(eve, asAda, "member")];

  await asBob.ok("DELETE", `/api/workspace/members/${eve.id}`);
  expect([
    await statusOf(asEve, "GET", "/api/apps"),
    (await eve.browser.call("GET", "/api/me")).body.workspace.name,
  ]).toEqual([401, "third"]);
  const leaving = [
    statusOf(asAda, "DELETE", `/api/workspace/members/${ada.id}`),
    statusOf(asBob, "DELETE", `/api/workspace/members/${bob.id}`),
  ];
  expect((await Promise.all(leaving)).sort()).toEqual([204, 409]);
});

test("a promotion to owner waits for the member to accept, and lapses with whoever offered it", async () => {
  const [ada, bob] = [await newPerson(keelson, "promoter"), await newPerson(keelson, "promoted")];
  const asAda = await found(ada);
  const asBob = await join(bob, asAda, "viewer");
  const setRole = (by: Client, who: Person, role: string) =>
    by.call("PATCH", `/api/workspace/members/${who.id}`, { role });
  const offer = () => setRole(asAda, bob, "owner");
  const ownedByBob = () => keelson.db.countWorkspacesOwnedBy(bob);

  expect((await offer()).body).toMatchObject({ role: "viewer", ownership_pending: true });
  expect(await ownedByBob()).toBe(1);
  expect(await statusOf(asBob, "PATCH", "/api/workspace", { name: "Mine" })).toBe(403);
  expect((await setRole(asBob, bob, "member")).status).toBe(403);
  expect((await setRole(asBob, bob, "viewer")).body.ownership_pending).toBe(false);
  expect((await setRole(asBob, bob, "owner")).status).toBe(403);

  await offer();
  expect(wordsOn(await bob.browser.get("/workspace"))).toContain("Accept ownership");
  await bob.browser.post("/workspace", { intent: "role", id: bob.id, role: "owner" });
  expect(await ownedByBob()).toBe(2);

  const eve = await newPerson(keelson, "third-owner");
  const asEve = await join(eve, asAda, "member");
  await setRole(asAda, eve, "owner");
  await setRole(asBob, ada, "member");
  expect((await setRole(asEve, eve, "owner")).status).toBe(403);
});

test.runIf(hasRestic)(
  "removing a member ends their streams, and lists what they added so that each can be paused",
  async () => {
    const [ada, bob] = [
      await newPerson(keelson, "remover", "--admin"),
      await newPerson(keelson, "removed", "--admin"),
    ];
    const { api } = ada;
    const asBob = await join(bob, api, "member");
    const app = await api.launch({ ...source, name: "watched" });
    const receiver = await Receiver.start();
    const addChannel = (by: Client, name: string) =>
      by.post("/api/webhooks", { name, url: `${receiver.url}/${name}`, events: ["member.removed"] });
    await addChannel(api, "own");
    const channel = await addChannel(asBob, "leak");
    const destination = await asBob.post("/api/backup-destinations", {
      name: "Home",
      repository: `${scratchFolder()}/repo`,
    });
    await asBob.ok("PUT", `/api/apps/${app.id}/provider`, {
      backup_command: "true",
      restore_command: "true",
      interval_minutes: 60,
    });
    await keelson.db.connectGitAccount(app, bob);
    const page = `/members/${bob.id}/remove`;
    const stale = digestOn(await ada.browser.get(page));
    const spared = await addChannel(asBob, "spared");

    const refusal = await api.call("DELETE", `/api/workspace/members/${bob.id}`, { plan: stale });
    expect([refusal.status, summary(refusal.body.plan).sort()]).toEqual([
      409,
      [
        `delete member ${bob.email}`,
        "keep auto-deploy of watched",
        "keep backup destination Home",
        "keep custom backup commands of watched",
        "keep notification channel leak",
        "keep notification channel spared",
      ],
    ]);
    expect(
      await statusOf(api, "DELETE", `/api/workspace/members/${bob.id}`, { pause: ["hook_unknown"] }),
    ).toBe(422);

    const streams = await Promise.all(
      [{ authorization: `Bearer ${asBob.token}` }, { cookie: bob.browser.cookie }].map(async (headers) => {
        const [response] = await once(
          http.get(`${keelson.url}/api/apps/${app.id}/logs/runtime/stream`, { headers }),
          "response",
        );
        expect(response.statusCode).toBe(200);
        return { whole: text(response) };
      }),
    );
    const paused = [channel.id, destination.id, `${app.id}/backup-commands`, `${app.id}/auto-deploy`].map(
      (id) => [`pause:${id}`, "on"],
    );
    expect(
      (await ada.browser.post(page, { plan: refusal.body.plan.digest, ...Object.fromEntries(paused) }))
        .status,
    ).toBe(302);
    await send(`${app.url}/log?text=written-after-the-removal`);
    for (const { whole } of streams) expect(await whole).not.toContain("written-after-the-removal");

    await expect.poll(() => receiver.requests.map(({ path }) => path).sort()).toEqual(["/own", "/spared"]);
    expect([
      (await api.get(`/api/webhooks/${channel.id}`)).enabled,
      (await api.get(`/api/webhooks/${spared.id}`)).enabled,
      (await api.get(`/api/backup-destinations/${destination.id}`)).paused,
      (await api.get(`/api/apps/${app.id}/provider`)).settings.interval_minutes,
      (await api.get(`/api/apps/${app.id}/auto-deploy`)).enabled,
    ]).toEqual([false, true, true, null, false]);
  },
);

test("the activity says who did what from where, with names but never values", async () => {
  const [ada, viewer] = [await newPerson(keelson, "audited", "--admin"), await newPerson(keelson, "auditor")];
  const asViewer = await join(viewer, ada.api, "viewer");
  const app = await ada.api.launch({ ...source, name: "shop" });
  await ada.api.ok("PUT", `/api/apps/${app.id}/env`, { vars: { TOKEN: "top-secret-value" } });
  expect((await ada.browser.get(`/app/${app.id}/env`)).text).not.toContain("top-secret-value");
  expect(
    (
      await ada.browser.post(`/app/${app.id}/env`, {
        intent: "reveal",
        key: "TOKEN",
        form_id: "reveal TOKEN",
      })
    ).text,
  ).toContain("top-secret-value");

  const { items } = await ada.api.get(`/api/me/activity?type=variables&app_id=${app.id}&user_id=${ada.id}`);
  expect(items.map(({ summary }) => summary)).toEqual([
    "Read TOKEN of shop",
    "Read TOKEN of shop",
    "Edited the variables of shop: set TOKEN",
  ]);
  expect(items[0]).toMatchObject({ user_email: ada.email, address: expect.stringMatching(/^10\./) });
  const seenByViewer = (await asViewer.get(`/api/me/activity?user_id=${ada.id}`)).items;
  expect(seenByViewer.filter(({ address, type }) => address || type.startsWith("account."))).toEqual([]);
  expect(seenByViewer.map(({ type }) => type)).toContain("app.created");
  expect((await ada.api.get("/api/me/activity?until=2020-01-01")).items).toEqual([]);
  expect(await statusOf(ada.api, "GET", "/api/me/activity?type=nonsense")).toBe(422);
  expect(await keelson.db.dump()).not.toContain("top-secret-value");
});

test("deleting an account takes its typed address, and removes what only it owned", async () => {
  const [ada, partner] = [
    await newPerson(keelson, "leaver", "--admin"),
    await newPerson(keelson, "partner", "--admin"),
  ];
  const own = await ada.api.launch({ ...source, name: "only-mine" });
  const { workspace } = await ada.api.get("/api/me");
  const asAda = await found(ada, "Shared");
  const asPartner = await join(partner, asAda, "owner");
  const shared = await asAda.launch(source);

  expect(await statusOf(ada.api, "DELETE", "/api/me", { confirm: ada.email })).toBe(403);
  expect((await ada.browser.call("DELETE", "/api/me", { confirm: "yes" })).status).toBe(422);
  expect((await ada.browser.call("DELETE", "/api/me", { confirm: " Leaver@example.com" })).status).toBe(204);
  expect(await statusOf(ada.api, "GET", "/api/me")).toBe(401);
  await expect
    .poll(async () => (await keelson.db.dump()).match(new RegExp(`${workspace.id}|only-mine`)))
    .toBeNull();
  expect([(await send(own.url)).status, (await send(shared.url)).text]).toEqual([404, "v1"]);

  expect(await statusOf(asPartner, "DELETE", "/api/workspace", { confirm: "shared" })).toBe(422);
  await asPartner.ok("DELETE", "/api/workspace", { confirm: "Shared" });
  await expect.poll(async () => (await send(shared.url)).status).toBe(404);
  expect(await statusOf(partner.api, "DELETE", "/api/workspace", { confirm: "partner" })).toBe(409);
});

test("a suspension stops the account's apps and tokens, and lifting it brings back what ran", async () => {
  const ada = await newPerson(keelson, "suspect", "--admin");
  const asColleague = await join(await newPerson(keelson, "bystander", "--admin"), ada.api, "member");
  const [running, stopped] = [await ada.api.launch(source), await ada.api.launch(source)];
  await ada.api.post(`/api/apps/${stopped.id}/stop`);
  const suspend = (suspended: boolean) =>
    keelson.api.ok("PATCH", `/api/admin/users/${ada.id}`, { suspended });

  await suspend(true);
  await expect.poll(async () => (await send(running.url)).status).toBe(503);
  expect([await statusOf(ada.api, "GET", "/api/me"), (await ada.browser.get("/apps")).status]).toEqual([
    401, 302,
  ]);
  expect((await newVisitor(keelson).post("/login", { email: ada.email, password })).text).toContain(
    "This account is suspended",
  );
  expect(await statusOf(asColleague, "POST", `/api/apps/${running.id}/start`)).toBe(403);

  await suspend(false);
  await ada.api.appBecomes(running, "running");
  expect((await ada.api.get(`/api/apps/${stopped.id}`)).status).toBe("stopped");
  const { items } = await keelson.api.get("/api/admin/activity?type=account.suspended");
  expect(items).toMatchObject([{ user_email: "admin@example.com", summary: `Suspended ${ada.email}` }]);

  await ada.browser.post("/login", { email: ada.email, password });
  await ada.browser.call("DELETE", "/api/me", { confirm: ada.email });
  expect((await keelson.api.get("/api/admin/activity?type=account.suspended")).items).toMatchObject([
    { summary: "Suspended a deleted account" },
  ]);
});

test("the administrator finds users and workspaces, replaces the legal text, and cannot be the last to go", async () => {
  const alone = await Installation.start();
  const { api } = alone;
  const bob = await newPerson(alone, "bob");
  const { user } = await api.get("/api/me");
  expect(await statusOf(api, "PATCH", `/api/admin/users/${user.id}`, { is_admin: false })).toBe(409);
  expect(await statusOf(api, "PATCH", `/api/admin/users/${user.id}`, { suspended: true })).toBe(409);
  expect(await api.ok("PATCH", `/api/admin/users/${bob.id}`, { is_admin: true })).toMatchObject({
    is_admin: true,
    plan_id: "unlimited",
  });
  expect((await api.ok("PATCH", `/api/admin/users/${bob.id}`, { is_admin: false })).plan_id).toBe("free");
  const first = await api.get("/api/admin/users?limit=1");
  expect([
    first.items[0].email,
    await api.get(`/api/admin/users?limit=1&cursor=${first.next}`),
  ]).toMatchObject([bob.email, { items: [{ id: user.id }], next: null }]);
  expect((await api.get("/api/admin/workspaces?q=BOB@")).items).toMatchObject([
    { name: "bob", owners: [bob.email], members: 1 },
  ]);

  await api.ok("PUT", "/api/admin/pages/terms", { text: "# House rules\nBe <b>kind</b>." });
  expect((await send(`${alone.url}/terms`)).text).toMatch(
    /<h2[^>]*>House rules<\/h2><p[^>]*>Be &lt;b&gt;kind/,
  );
  await api.ok("PUT", "/api/admin/pages/terms", { text: null });
  expect((await send(`${alone.url}/terms`)).text).toContain("Your apps");
});
