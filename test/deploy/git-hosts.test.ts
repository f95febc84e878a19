// From linking an account to deleting its app, against a local server for each host.
import { execFileSync } from "node:child_process";
import { beforeAll, describe, expect, test } from "vitest";
import { providerIds, type ProviderId } from "~/adapters/git-hosts/host";
import { startGitHost, type LocalGitHost } from "../support/git-hosts";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { join, newPerson, type Person } from "../support/people";
import { Repository, sampleApp } from "../support/repository";
import { eventually } from "../support/waiting";

let keelson: Installation;
let ada: Person;
const hosts = {} as Record<ProviderId, LocalGitHost>;

beforeAll(async () => {
  const settings: Record<string, string> = {
    KEELSON_ALLOWED_NETWORKS: "127.0.0.1",
    KEELSON_LOG_LEVEL: "debug",
  };
  for (const id of providerIds) {
    const { url, oauthApp } = (hosts[id] = await startGitHost(id));
    const prefix = `KEELSON_${id.toUpperCase()}`;
    Object.assign(settings, {
      [`${prefix}_URL`]: url,
      [`${prefix}_CLIENT_ID`]: oauthApp.clientId,
      [`${prefix}_CLIENT_SECRET`]: oauthApp.clientSecret,
    });
  }
  keelson = await Installation.start(settings);
  ada = await newPerson(keelson, "ada", "--admin");
  await ada.api.ok("PATCH", `/api/admin/users/${ada.id}`, {
    plan_id: (await ada.api.get("/api/plans")).items.at(-1).id,
  });
});

async function callbackFor(id: ProviderId, { browser }: Person) {
  return (await send((await browser.get(`/oauth/${id}/start`)).headers.location!)).headers.location!;
}

async function accountsAt(id: ProviderId, { api } = ada) {
  return (await api.get("/api/providers")).items.find((one: { id: string }) => one.id === id).accounts;
}

async function link(id: ProviderId) {
  expect((await ada.browser.get(await callbackFor(id, ada))).headers.location).toBe("/git");
  return (await accountsAt(id))[0];
}

const newest = async ({ id }: { id: string }) => (await ada.api.get(`/api/apps/${id}/deployments`)).items[0];
const hookBecomes = ({ id }: { id: string }, status: string) =>
  eventually(`the hook to be ${status}`, async () =>
    [(await ada.api.get(`/api/apps/${id}/auto-deploy`)).hook].find((hook) => hook.status === status),
  );

function publish(host: LocalGitHost, name: string, options = {}) {
  const [repo, fullName] = [new Repository(sampleApp("v1"), "trunk"), `${host.organisation}/${name}`];
  return { repo, fullName, ...host.addRepository(fullName, repo, { isPrivate: true, ...options }) };
}

const words = {
  github: ["pending", "success", "failure"],
  gitlab: [expect.stringMatching(/pending|running/), "success", "failed"],
  bitbucket: ["INPROGRESS", "SUCCESSFUL", "FAILED"],
  codeberg: ["pending", "success", "failure"],
};

describe.each(providerIds)("%s", (id) => {
  test("link, pick, deploy, push, see the status, delete", async () => {
    const [host, { api }] = [hosts[id], ada];
    const others = host.addEmptyRepositories(230);
    const { repo, fullName } = publish(host, `shop-${id}`);
    expect(await link(id)).toMatchObject({ login: host.login, status: "connected", method: "oauth" });
    expect((await api.get(`/api/orgs?provider=${id}`)).items).toContainEqual(
      expect.objectContaining({ slug: host.organisation }),
    );
    const listed = [];
    for (let cursor = ""; ;) {
      const { items, next } = await api.get(`/api/repos?provider=${id}${cursor}`);
      listed.push(...items.map((one: { full_name: string }) => one.full_name));
      if (!next) break;
      cursor = `&cursor=${encodeURIComponent(next)}`;
    }
    expect(listed.sort()).toEqual([...others, fullName].sort());
    const [picked] = (await api.get(`/api/repos?provider=${id}&q=shop`)).items;
    expect(picked).toMatchObject({ full_name: fullName, private: true });
    expect((await api.get(`/api/repos/branches?provider=${id}&repo=${fullName}`)).items).toEqual([
      { name: "trunk" },
    ]);

    const app = await api.launch({ repo_url: picked.clone_url });
    await hookBecomes(app, "registered");
    expect(host.hooks(fullName)).toMatchObject([{ url: `${keelson.url}/v1/webhooks/${id}/${app.id}` }]);

    const { secret } = await api.post(`/api/apps/${app.id}/webhook/rotate`);
    await hookBecomes(app, "registered");
    expect(host.hooks(fullName)).toMatchObject([{ secret }]);

    host.expireTokens();
    const good = repo.commit({ VERSION: "v2" }, "Sell hats");
    expect(await host.announcePush(fullName)).toEqual([expect.toSatisfy((status: number) => status < 300)]);
    expect(await api.live(await newest(app))).toMatchObject({
      commit: good,
      commit_message: "Sell hats",
      commit_author: "Test",
    });
    expect((await send(app.url)).text).toBe("v2");
    const bad = repo.commit({ "server.cjs": "process.exit(1)" });
    await host.announcePush(fullName);
    const [pending, success, failure] = words[id];
    await eventually("the statuses", () => host.statuses(fullName, bad).at(-1)?.state === failure);
    expect(host.statuses(fullName, good).map(({ state }) => state)).toEqual([pending, success]);

    const onDisk = execFileSync(
      "sh",
      ["-c", 'find "$1" -type f -exec cat {} +', "-", keelson.path("cache")],
      { encoding: "latin1", maxBuffer: 1e8 },
    );
    const everything = onDisk + (await keelson.db.dump()) + keelson.server.stdout + keelson.server.stderr;
    expect(host.issuedTokens.filter((token) => everything.includes(token))).toEqual([]);

    await api.ok("DELETE", `/api/apps/${app.id}`);
    await eventually("the hook to go", () => host.hooks(fullName).length === 0);
  });

  test("a pasted token needs no OAuth, and a wrong one is refused", async () => {
    const [host, { api }] = [hosts[id], keelson];
    const given = { provider: id, base_url: `${host.url}/`, email: host.email };
    expect(
      (await api.call("POST", "/api/git-accounts", { ...given, token: "wrong" })).body.fields.token,
    ).toContain("refused this token");
    const account = await api.post("/api/git-accounts", { ...given, token: host.issueToken() });
    const { cloneUrl } = publish(host, "pasted");
    expect(await api.post("/api/repos/inspect", { repo_url: cloneUrl })).toMatchObject({
      git_account_id: account.id,
      branch: "trunk",
      problem: null,
    });
    await api.ok("DELETE", `/api/git-accounts/${account.id}`);
    expect((await api.post("/api/repos/inspect", { repo_url: cloneUrl })).problem).toContain("private");
  });
});

test("a callback works only in the browser that began it", async () => {
  const eve = await newPerson(keelson, "eve");
  expect((await eve.browser.get(await callbackFor("gitlab", ada))).status).toBe(403);
  await callbackFor("gitlab", eve);
  expect((await eve.browser.get(await callbackFor("gitlab", ada))).status).toBe(403);
  expect(await accountsAt("gitlab", eve)).toEqual([]);
});

test("many calls at once refresh a rotating token once", async () => {
  await link("gitlab");
  const before = hosts.gitlab.refreshCount;
  await keelson.db.expireGitTokens("gitlab");
  await Promise.all(Array.from({ length: 20 }, () => ada.api.get("/api/orgs?provider=gitlab")));
  expect(hosts.gitlab.refreshCount - before).toBe(1);
});

test("a dead token says reconnect, and reconnecting fixes the app", async () => {
  const [host, { api }] = [hosts.github, ada];
  await link("github");
  const app = await api.launch({ repo_url: publish(host, "revoked").cloneUrl });
  host.revokeTokens();
  expect((await api.ended(await api.deploy(app))).error).toContain("reconnect");
  expect(await api.call("GET", "/api/repos?provider=github")).toMatchObject({
    status: 409,
    text: expect.stringContaining("reconnect"),
  });
  expect(await accountsAt("github")).toMatchObject([{ status: "reconnect" }]);
  expect((await send(app.url)).text).toBe("v1");
  await link("github");
  await api.live(await api.deploy(app));
  await api.ok("DELETE", `/api/apps/${app.id}`);
});

test("a host that is down loses no app, no push and no token, and catches up", async () => {
  const [host, { api }] = [hosts.codeberg, ada];
  await link("codeberg");
  const { repo, fullName, cloneUrl } = publish(host, "outage");
  host.trouble = "rate-limited";
  expect((await api.call("GET", "/api/repos?provider=codeberg")).status).toBe(429);
  host.trouble = "down";
  const app = await api.launch({ repo_url: cloneUrl });
  await eventually("the reason", async () => (await hookBecomes(app, "pending")).error);
  host.trouble = null;
  await hookBecomes(app, "registered");

  host.trouble = "down";
  await api.post(`/api/apps/${app.id}/webhook/rotate`);
  const commit = repo.commit({ VERSION: "v2" });
  await host.announcePush(fullName);
  expect((await api.live(await newest(app))).commit).toBe(commit);
  host.trouble = null;
  await eventually("the status", () => host.statuses(fullName, commit).at(-1)?.state === "success");
  await hookBecomes(app, "registered");
  expect(await keelson.db.countPreviousPushSecrets()).toBe(0);
  await api.ok("DELETE", `/api/apps/${app.id}`);
});

test("the hook follows the app to another repository, or says why it cannot", async () => {
  const [host, { api }] = [hosts.gitlab, ada];
  await link("gitlab");
  const [first, second] = [publish(host, "first"), publish(host, "second", { canAdminister: false })];
  const app = await api.launch({ repo_url: first.cloneUrl });
  await hookBecomes(app, "registered");
  second.repo.git("checkout", "--quiet", "-b", "fix/hats");
  second.repo.commit(
    Object.fromEntries(Object.entries(sampleApp("web")).map(([name, content]) => [`web/${name}`, content])),
  );
  const moved = await api.ok("PATCH", `/api/apps/${app.id}`, {
    repo_url: `${host.url}/${second.fullName}/-/tree/fix/hats/web`,
  });
  expect(moved).toMatchObject({
    repo_url: `${host.url}/${second.fullName}`,
    branch: "fix/hats",
    root_dir: "web",
  });
  expect((await hookBecomes(app, "failed")).error).toContain("may not manage");
  expect(host.hooks(first.fullName)).toEqual([]);
  await api.live(await api.deploy(app));
  expect((await send(app.url)).text).toBe("web");
  await api.ok("DELETE", `/api/apps/${app.id}`);
});

test("a teammate deploys with an account, but cannot point it elsewhere or keep it", async () => {
  const host = hosts.github;
  const account = await link("github");
  const bob = await newPerson(keelson, "bob", "--admin");
  const shared = await join(ada, bob.api, "member");
  const app = await shared.launch({ repo_url: publish(host, "shared").cloneUrl });
  await bob.api.live(await bob.api.deploy(app));
  const { cloneUrl: elsewhere } = publish(host, "not-shared");
  expect(
    (await bob.api.call("POST", "/api/apps", { repo_url: elsewhere, git_account_id: account.id })).status,
  ).toBe(422);
  expect((await bob.api.call("GET", `/api/repos?account_id=${account.id}`)).status).toBe(404);

  await bob.api.ok("DELETE", `/api/workspace/members/${ada.id}`);
  expect((await bob.api.ended(await bob.api.deploy(app))).error).toContain("has left this workspace");
  const changed = await bob.api.ok("PATCH", `/api/apps/${app.id}`, {
    repo_url: elsewhere,
    git_account_id: account.id,
  });
  expect(changed.git_account_id).toBeNull();
});

test("a submodule's SSH address gets HTTPS and the token, at the same host only", async () => {
  const [host, other, { api }] = [hosts.github, hosts.codeberg, ada];
  await link("github");
  const [top, library, foreign] = [publish(host, "top"), publish(host, "library"), publish(other, "foreign")];
  const inner = publish(host, "inner");
  inner.repo.commit({ VERSION: "from deep inside" });
  library.repo.addSubmodule("deep", "../inner.git", inner.repo);
  top.repo.commit({
    "package.json": JSON.stringify({ scripts: { start: "cp lib/deep/VERSION . && node server.cjs" } }),
  });
  top.repo.addSubmodule("lib", `git@127.0.0.1:${library.fullName}.git`, library.repo);
  const app = await api.launch({ repo_url: top.cloneUrl });
  expect((await send(app.url)).text).toBe("from deep inside");

  top.repo.addSubmodule("vendor/foreign", foreign.cloneUrl, foreign.repo);
  expect((await api.ended(await api.deploy(app))).error).toMatch(
    /submodule vendor\/foreign could not be fetched.*private/,
  );
  await api.ok("PATCH", `/api/apps/${app.id}`, { submodules: false, start_command: "node server.cjs" });
  await api.live(await api.deploy(app));
});
