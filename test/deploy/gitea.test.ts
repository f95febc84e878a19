// The Codeberg integration against a real Gitea, whose API and webhooks Forgejo shares.
import { beforeAll, describe, expect, test } from "vitest";
import type { Client, Json } from "../support/client";
import { startGitea, type GiteaUser } from "../support/gitea";
import { send } from "../support/http";
import { Installation, quietPort } from "../support/installation";
import { newPerson } from "../support/people";
import { hasGitea } from "../support/programs";
import { Repository, sampleApp } from "../support/repository";
import { eventually } from "../support/waiting";

describe.runIf(hasGitea)("a real Gitea", () => {
  let keelson: Installation;
  let api: Client;
  let ada: GiteaUser;
  let bob: GiteaUser;
  /** Those that the Git page tells people to choose. */
  let scopes: string[];

  const link = (client: Client, token: string) =>
    client.call("POST", "/api/git-accounts", { provider: "codeberg", base_url: ada.url, token });
  const hookOf = async ({ id }: { id: string }) => (await api.get(`/api/apps/${id}/auto-deploy`)).hook;
  const registered = (app: { id: string }) =>
    expect.poll(() => hookOf(app)).toEqual({ status: "registered", error: null });
  const hooksAt = (fullName: string) => ada.call("GET", `/repos/${fullName}/hooks`);
  const statusAt = async (fullName: string, commit: string) =>
    (await ada.call("GET", `/repos/${fullName}/commits/${commit}/status`)).statuses?.[0];
  const providerFor = async (client: Client) =>
    (await client.get("/api/providers")).items.find(({ id }: Json) => id === "codeberg");

  async function publish(name: string, owner = ada) {
    const repo = new Repository(sampleApp("v1"), "trunk");
    const created = await owner.call("POST", "/user/repos", { name, private: true, default_branch: "trunk" });
    await owner.push(repo, created.full_name, "trunk");
    // Gitea takes a push in after it has answered, and would announce it to a hook that is added meanwhile.
    await eventually("the push", async () => !(await owner.call("GET", `/repos/${created.full_name}`)).empty);
    return { repo, fullName: created.full_name as string, cloneUrl: created.clone_url as string };
  }

  /** Pushes, and returns what Keelson made of the webhook that Gitea sent. */
  async function deliveryOf(app: { id: string }, repo: Repository, fullName: string, ...args: string[]) {
    const commit = repo.git("rev-parse", "HEAD");
    await ada.push(repo, fullName, ...args);
    return eventually("the webhook", async () =>
      (await api.get(`/api/apps/${app.id}/webhook/deliveries`)).items.find(
        (delivery: Json) => delivery.commit === commit,
      ),
    );
  }

  beforeAll(async () => {
    [ada, bob] = (await startGitea("ada", "bob")) as [GiteaUser, GiteaUser];
    const port = String(await quietPort());
    const oauthApp = await bob.call("POST", "/user/applications/oauth2", {
      name: "Keelson",
      confidential_client: true,
      redirect_uris: [`http://localhost:${port}/oauth/codeberg/callback`],
    });
    keelson = await Installation.start({
      PORT: port,
      KEELSON_ALLOWED_NETWORKS: "127.0.0.1",
      KEELSON_CODEBERG_URL: ada.url,
      KEELSON_CODEBERG_CLIENT_ID: oauthApp.client_id,
      KEELSON_CODEBERG_CLIENT_SECRET: oauthApp.client_secret,
    });
    api = keelson.api;
    scopes = (await providerFor(api)).token_permissions.match(/(read|write):\w+/g);
    expect((await link(api, await ada.token("keelson", scopes))).body).toMatchObject({
      login: "ada",
      status: "connected",
    });
  });

  test("repositories, organisations and branches are listed whole", async () => {
    const organisations = ["acme", "beta", "gamma", "delta"];
    for (const username of organisations) await ada.call("POST", "/orgs", { username });
    const names = ["a", "b", "c", "d", "e", "f", "g"];
    for (const name of names) await ada.call("POST", "/orgs/acme/repos", { name, private: true });
    await bob.call("POST", "/user/repos", { name: "strangers" });
    const { repo, fullName, cloneUrl } = await publish("listed");
    const branches = ["fix/hats", "one", "two", "three"];
    await ada.push(repo, fullName, ...branches.map((name) => `trunk:refs/heads/${name}`));

    const listed = async (route: string, field: string) =>
      (await api.get(route)).items.map((item: Json) => item[field]).sort();
    const acme = names.map((name) => `acme/${name}`);
    expect(await listed("/api/orgs", "slug")).toEqual(organisations.toSorted());
    expect(await listed("/api/repos", "full_name")).toEqual([...acme, fullName]);
    expect(await listed("/api/repos?org=acme", "full_name")).toEqual(acme);
    expect((await api.get("/api/repos?q=LISTED")).items).toMatchObject([
      { clone_url: cloneUrl, default_branch: "trunk", private: true },
    ]);
    expect((await api.get("/api/repos?q=acme/a")).items).toMatchObject([{ default_branch: null }]);
    expect(await listed("/api/repos/branches?repo=acme/a", "name")).toEqual([]);
    await expect
      .poll(() => listed(`/api/repos/branches?repo=${fullName}`, "name"))
      .toEqual([...branches, "trunk"].sort());
    expect(
      await api.post("/api/repos/inspect", { repo_url: `${ada.url}/${fullName}/src/branch/fix/hats` }),
    ).toMatchObject({ branch: "fix/hats", problem: null });
  });

  test("register the hook, push, deploy, report the status, delete", async () => {
    const { repo, fullName, cloneUrl } = await publish("shop");
    const app = await api.launch({ repo_url: cloneUrl });
    await registered(app);
    await api.post(`/api/apps/${app.id}/webhook/rotate`);
    await registered(app);
    expect(await hooksAt(fullName)).toMatchObject([
      { active: true, config: { url: `${keelson.url}/v1/webhooks/codeberg/${app.id}` } },
    ]);

    const good = repo.commit({ VERSION: "v2" }, "Sell hats");
    const { deployment_id: id } = await deliveryOf(app, repo, fullName, "trunk");
    expect(await api.live({ id })).toMatchObject({ commit: good, commit_message: "Sell hats" });
    expect((await send(app.url)).text).toBe("v2");
    await expect
      .poll(() => statusAt(fullName, good))
      .toMatchObject({ status: "success", target_url: `${keelson.url}/app/${app.id}/deployments/${id}` });

    // A renamed repository redirects, for git and for the API.
    await ada.call("PATCH", `/repos/${fullName}`, { name: "store" });
    const bad = repo.commit({ VERSION: "broken" });
    await ada.push(repo, "ada/store", "trunk");
    await expect.poll(() => statusAt("ada/store", bad)).toMatchObject({ status: "failure" });

    await api.ok("DELETE", `/api/apps/${app.id}`);
    await expect.poll(() => hooksAt("ada/store")).toEqual([]);
  });

  test("a push deploys only if it may have changed a watched path", async () => {
    const { repo, fullName, cloneUrl } = await publish("watched");
    const app = await api.launch({ repo_url: cloneUrl });
    await api.ok("PUT", `/api/apps/${app.id}/auto-deploy`, { watch_paths: ["VERSION"] });
    await registered(app);

    const base = repo.commit({ NOTES: "first" });
    expect((await deliveryOf(app, repo, fullName, "trunk")).reason).toBe("No watched path changed.");
    await expect.poll(keelson.db.polledCommits).toContain(base);
    expect((await api.get(`/api/apps/${app.id}/deployments`)).items).toHaveLength(1);
    repo.commit({ VERSION: "tagged" });
    expect((await deliveryOf(app, repo, fullName, "HEAD:refs/tags/v1")).reason).toBe("A tag, not a branch.");

    // Gitea lists only the last five commits of a push.
    repo.commit({ VERSION: "v2" });
    for (let count = 0; count < 6; count++) repo.commit({ NOTES: String(count) });
    await api.live({ id: (await deliveryOf(app, repo, fullName, "trunk")).deployment_id });
    expect((await send(app.url)).text).toBe("v2");

    // Nor does it list the commits that a forced push undoes, or say that it was forced.
    repo.git("reset", "--hard", base);
    repo.commit({ NOTES: "instead" });
    await ada.push(repo, fullName, "--force", "trunk");
    await expect.poll(async () => (await send(app.url)).text).toBe("v1");
    await api.ok("DELETE", `/api/apps/${app.id}`);
  });

  test("a collaborator who may not manage hooks deploys, and is told", async () => {
    const { fullName, cloneUrl } = await publish("bobs", bob);
    await bob.call("PUT", `/repos/${fullName}/collaborators/ada`, { permission: "read" });
    const app = await api.launch({ repo_url: cloneUrl });
    await expect
      .poll(() => hookOf(app))
      .toEqual({ status: "failed", error: expect.stringContaining("may not manage") });
    await expect.poll(() => api.logOf({ id: app.live_deployment_id! })).toContain("status was not reported");
    await api.ok("DELETE", `/api/apps/${app.id}`);
  });

  test("a token that is wrong, too narrow or revoked is named as that", async () => {
    const client = await keelson.createUser("bob@example.com", "--admin");
    expect((await link(client, "0".repeat(40))).body.fields.token).toContain("refused this token");
    const narrow = await link(client, await bob.token("narrow", ["write:repository"]));
    expect(narrow.body.message).toContain("read:user");

    await link(client, await bob.token("brief", scopes));
    const app = await client.launch({ repo_url: (await publish("revoked", bob)).cloneUrl });
    await bob.call("DELETE", "/users/bob/tokens/brief");
    expect((await client.ended(await client.deploy(app))).error).toContain("reconnect");
    expect((await providerFor(client)).accounts).toMatchObject([{ status: "reconnect" }]);
  });

  test("OAuth links an account, whose token is refreshed and fetches", async () => {
    const { browser, api: client } = await newPerson(keelson, "ada", "--admin");
    const callback = await ada.authorize((await browser.get("/oauth/codeberg/start")).headers.location!);
    expect((await browser.get(callback)).headers.location).toBe("/git");
    const { fullName, cloneUrl } = await publish("granted");
    for (let round = 0; round < 2; round++) {
      await keelson.db.expireGitTokens("codeberg");
      expect((await client.get("/api/repos?q=granted")).items).toHaveLength(1);
      expect(await keelson.db.countFreshGitTokens()).toBe(1);
    }
    await client.launch({ repo_url: cloneUrl });
    await expect.poll(() => hooksAt(fullName)).toHaveLength(1);
  });
});
