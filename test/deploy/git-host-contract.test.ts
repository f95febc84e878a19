import { execFile } from "node:child_process";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";
import { afterEach, describe, expect, test, vi } from "vitest";
import { providerIds } from "~/adapters/git-hosts/host";
import { gitHosts } from "~/adapters/git-hosts/hosts";
import { pushFormats } from "~/adapters/git-hosts/push";
import { guardedFetch } from "~/adapters/guarded-fetch";
import { AddressGuard } from "~/adapters/outbound";
import { startGitHost } from "../support/git-hosts";
import { listen, send } from "../support/http";
import { Repository } from "../support/repository";

const fetch = guardedFetch(new AddressGuard(["127.0.0.0/8"]));
const codeVerifier = "v".repeat(43);
const source = new Repository({ VERSION: "1" }, "trunk");
const head = source.git("rev-parse", "HEAD");
const branchNames = ["trunk", ...Array.from({ length: 120 }, (_, index) => `feature/${index}`)];
for (const name of branchNames.slice(1)) source.git("branch", name);

const stateWords = {
  github: ["pending", "success", "failure", "error"],
  gitlab: ["pending", "success", "failed", "canceled"],
  bitbucket: ["INPROGRESS", "SUCCESSFUL", "FAILED", "STOPPED"],
  codeberg: ["pending", "success", "failure", "error"],
};

const failsWith = (work, code, words = "") =>
  expect(work).rejects.toMatchObject({ code, message: expect.stringContaining(words) });

async function everyItem(read) {
  const items = [];
  for (let page = await read(undefined); ; page = await read(page.next)) {
    items.push(...page.items);
    if (!page.next) return items;
  }
}

afterEach(() => vi.useRealTimers());

describe.each(providerIds)("%s", (id) => {
  const adapter = gitHosts[id];

  async function setUp() {
    const host = await startGitHost(id);
    const site = { baseUrl: host.url, fetch };
    const app = { ...host.oauthApp, redirectUri: "http://127.0.0.1/callback" };
    const access = { token: host.issueToken(), method: "token", email: host.email };
    const client = adapter.connect(site, access);
    const { cloneUrl } = host.addRepository("acme/shop", source, { isPrivate: true });
    const approve = async () => {
      const { headers } = await send(adapter.authorizeUrl(host.url, app, { state: "a&b", codeVerifier }));
      const back = new URL(headers.location).searchParams;
      expect(back.get("state")).toBe("a&b");
      return { code: back.get("code"), codeVerifier };
    };
    const link = async () => adapter.exchangeCode(site, app, await approve());
    const accessOf = (grant) => ({ token: grant.accessToken, method: "oauth", email: null });
    const clientOf = (grant) => adapter.connect(site, accessOf(grant));
    const names = async (query) =>
      (await everyItem((cursor) => client.repositories({ ...query, cursor })))
        .map((row) => row.fullName)
        .sort();
    const shop = await client.repository("acme/shop");
    return { host, site, app, access, client, cloneUrl, shop, approve, link, accessOf, clientOf, names };
  }

  test("an approval links the account, once, and only with its verifier", async () => {
    const { host, site, app, approve, clientOf, shop } = await setUp();
    host.tokenLifetimeSeconds = 600;
    const proof = await approve();
    const grant = await adapter.exchangeCode(site, app, proof);
    expect((grant.expiresAt - Date.now()) / 1000).toBeCloseTo(600, -2);
    expect(await clientOf(grant).user()).toEqual({ id: expect.any(String), login: host.login });
    expect(await clientOf(grant).repository("acme/shop")).toEqual(shop);
    await failsWith(adapter.exchangeCode(site, app, proof), "forbidden", "Link the account again");
    if (id === "bitbucket") return;
    await failsWith(
      adapter.exchangeCode(site, app, { ...(await approve()), codeVerifier: "x" }),
      "forbidden",
    );
  });

  test("a token may have no end", async () => {
    const { host, link } = await setUp();
    host.tokenLifetimeSeconds = null;
    expect(await link()).toMatchObject({ refreshToken: null, expiresAt: null });
  });

  test("a refresh rotates, and only a dead grant asks to reconnect", async () => {
    const { host, site, app, client, link, clientOf } = await setUp();
    const first = await link();
    host.expireTokens();
    await failsWith(clientOf(first).user(), "unauthenticated", "Reconnect");
    const wrongApp = { ...app, clientSecret: "wrong" };
    await failsWith(adapter.refresh(site, wrongApp, first.refreshToken), "unavailable", "administrator");
    const second = await adapter.refresh(site, app, first.refreshToken);
    expect((await clientOf(second).user()).login).toBe(host.login);
    await failsWith(adapter.refresh(site, app, first.refreshToken), "unauthenticated", "Reconnect");
    expect(host.refreshCount).toBe(1);
    host.revokeTokens();
    await failsWith(adapter.refresh(site, app, second.refreshToken), "unauthenticated");
    await failsWith(client.user(), "unauthenticated");
  });

  test("git reads a private repository with either kind of token, and not without", async () => {
    const { access, cloneUrl, shop, link, accessOf } = await setUp();
    expect(shop).toMatchObject({ fullName: "acme/shop", cloneUrl, defaultBranch: "trunk", isPrivate: true });
    const read = (each) => {
      const basic = btoa(`${adapter.gitUsername(each)}:${each.token}`);
      const args = ["-c", `http.extraHeader=Authorization: Basic ${basic}`, "ls-remote", cloneUrl, "HEAD"];
      return promisify(execFile)("git", args, { env: { PATH: process.env.PATH, GIT_TERMINAL_PROMPT: "0" } });
    };
    for (const each of [access, accessOf(await link())]) expect((await read(each)).stdout).toContain(head);
    await expect(read({ ...access, token: "wrong" })).rejects.toThrow(/Username|Authentication/);
  });

  test("lists page to the end, and hold no stranger's repository", async () => {
    const { host, client, shop, names } = await setUp();
    const own = host.addEmptyRepositories(230);
    const shared = ["acme/shop", ...host.addEmptyRepositories(110, "acme")];
    const teams = Array.from({ length: 101 }, (_, index) => `team-${index}`);
    host.addRepository("stranger/shop", null, { isMember: false });
    expect(await names({})).toEqual([...own, ...shared].sort());
    expect(await names({ org: "acme" })).toEqual(shared.sort());
    expect(await names({ org: host.login })).toEqual(own.sort());
    expect(await names({ org: "stranger" })).toEqual([]);
    expect((await everyItem((cursor) => client.branches(shop, { cursor }))).sort()).toEqual(
      branchNames.toSorted(),
    );
    for (const team of teams) host.addEmptyRepositories(1, team);
    const slugs = (await client.organisations()).map(({ slug }) => slug);
    expect(slugs).toEqual(expect.arrayContaining([host.organisation, ...teams]));
  });

  test("a search finds the last of many on its first page", async () => {
    const { host, client, names } = await setUp();
    host.addEmptyRepositories(1100);
    host.addRepository("grace/zq-Needle", null);
    host.addRepository("stranger/needle", null, { isMember: false });
    expect(await client.repositories({ search: " NEEDLE " })).toMatchObject({
      items: [{ fullName: "grace/zq-Needle" }],
      next: null,
    });
    expect(await names({ search: "zq" })).toEqual(["grace/zq-Needle"]);
    expect(await names({ search: "acme/sh" })).toEqual(["acme/shop"]);
    expect(await names({ org: "acme", search: "needle" })).toEqual([]);
    expect(await names({ search: 'a" OR \\ &x=' })).toEqual([]);
  });

  test("an empty repository has no branch, and a hidden one is not found", async () => {
    const { host, client } = await setUp();
    const empty = await client.repository(host.addEmptyRepositories(1)[0]);
    expect(empty.defaultBranch).toBeNull();
    expect(await client.branches(empty, {})).toEqual({ items: [], next: null });
    host.addRepository("stranger/secret", null, { isMember: false, isPrivate: true });
    for (const name of ["stranger/secret", "acme/shop/hooks", "../user", "acme/..", "acme/shop?", ""]) {
      await failsWith(client.repository(name), "not_found");
    }
  });

  test("a cursor picks a page of its own list and nothing else", async () => {
    const { host, client, shop } = await setUp();
    const encoded = [`${host.url}/user?`, "/user?page=1", "/../user?"].map((text) => btoa(text));
    for (const cursor of ["2", host.url, ...encoded, (await client.branches(shop, {})).next]) {
      await failsWith(client.repositories({ cursor }), "validation_failed", "cursor");
    }
  });

  test("a hook is put, given a new secret and removed, and others are left alone", async () => {
    const { host, client, shop } = await setUp();
    const format = pushFormats.get(id);
    const seen = [];
    const receiver = createServer(async (request, response) => {
      const delivery = { headers: new Headers(request.headers), body: await buffer(request) };
      seen.push(...format.payload.parse(JSON.parse(delivery.body)));
      response.writeHead(format.isSigned(delivery, "new") ? 202 : 401).end();
    });
    const url = `http://127.0.0.1:${await listen(receiver)}/hook`;
    await client.putHook(shop, { url, secret: "old" });
    expect(await host.announcePush("acme/shop")).toEqual([401]);
    await client.putHook(shop, { url, secret: "new" });
    expect(host.hooks("acme/shop")).toEqual([{ url, secret: "new" }]);
    expect(await host.announcePush("acme/shop", "feature/1")).toEqual([202]);
    expect(seen.at(-1)).toMatchObject({ branch: "feature/1", commit: head });
    const other = { url: `${url}/other`, secret: "theirs" };
    await client.putHook(shop, other);
    await client.removeHook(shop, url);
    await client.removeHook(shop, url);
    expect(host.hooks("acme/shop")).toEqual([other]);
  });

  test("a hook takes an administrator", async () => {
    const { host, client } = await setUp();
    host.addRepository("acme/theirs", null, { canAdminister: false });
    const hook = { url: "http://127.0.0.1/hook", secret: "s3cret" };
    await failsWith(client.putHook(await client.repository("acme/theirs"), hook), "forbidden");
  });

  test("statuses use the host's words, can be repeated, and fit its limits", async () => {
    const { host, client, shop } = await setUp();
    const status = { context: `keelson/${"long-".repeat(12)}`, url: "http://127.0.0.1/deployment" };
    for (const state of ["pending", "success", "failure", "cancelled"]) {
      await client.setStatus(shop, head, { ...status, state, description: "🚀 ".repeat(200) });
      await client.setStatus(shop, head, { ...status, state, description: "Again" });
    }
    const statuses = host.statuses("acme/shop", head);
    expect([...new Set(statuses.map(({ state }) => state))]).toEqual(stateWords[id]);
    expect(statuses.at(-1)).toMatchObject({ ...status, description: "Again" });
  });

  test("a renamed repository still takes hooks and statuses", async () => {
    const { host, client, shop } = await setUp();
    host.renameRepository("acme/shop", "acme/store");
    const url = "http://127.0.0.1/hook";
    await client.putHook(shop, { url, secret: "s3cret" });
    await client.setStatus(shop, head, { state: "success", context: "keelson", description: "Live", url });
    expect(host.hooks("acme/store")).toEqual([{ url, secret: "s3cret" }]);
    expect(host.statuses("acme/store", head)).toHaveLength(1);
  });

  test("a host in trouble is named, with the cause and the next step", async () => {
    const { host, site, app, client } = await setUp();
    const name = new URL(host.url).host;
    for (const call of [() => client.user(), () => adapter.refresh(site, app, "refresh-token")]) {
      host.trouble = "rate-limited";
      const limited = await call().catch((error) => error);
      expect(limited.code).toBe("rate_limited");
      expect(limited.message).toContain(`${name} is rate-limiting requests. Try again in`);
      expect(limited.retryAfterSeconds).toBeCloseTo(id === "bitbucket" ? 60 : 90, -1);
      host.trouble = "down";
      await failsWith(call(), "unavailable", `${name} is down`);
      host.trouble = "slow";
      vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
      const slow = failsWith(call(), "unavailable", `${name} did not answer within 15 seconds`);
      await vi.advanceTimersByTimeAsync(15_000);
      await slow;
      vi.useRealTimers();
    }
  });

  describe("at its own address, with answers made up", () => {
    const access = { token: "the-token", method: "oauth", email: null };
    const app = { clientId: "id", clientSecret: "the-secret", redirectUri: "http://127.0.0.1/" };
    const siteOf = (answer) => ({ baseUrl: adapter.defaultBaseUrl, fetch: vi.fn(async () => answer()) });

    test.each([
      ["a web page", () => new Response("<html>Sign in</html>")],
      ["a web page", () => new Response("<html>Sign in</html>", { status: 401 })],
      ["something else", () => Response.json({ hello: "world" })],
      [
        "more than 8 MiB",
        () => new Response(new ReadableStream({ pull: (to) => to.enqueue(new Uint8Array(2 ** 20)) })),
      ],
      ["could not be reached (bad ***)", () => Promise.reject(new Error("bad the-token"))],
      ["(no ***)", () => Response.json({ error: "no the-token" }, { status: 400 })],
    ])("a strange answer says: %s", async (words, answer) => {
      const site = siteOf(answer);
      for (const call of [
        () => adapter.connect(site, access).user(),
        () => adapter.refresh(site, app, "the-token"),
      ]) {
        await failsWith(call(), "unavailable", words);
        await failsWith(call(), "unavailable", adapter.name);
      }
    });

    test("the token goes only to the API, whatever a link or redirect says", async () => {
      const elsewhere = "http://127.0.0.1/elsewhere?page=2";
      const rows = id === "bitbucket" ? { values: [], next: elsewhere } : [];
      const answers = [
        Response.json(rows, { headers: { link: `<${elsewhere}>; rel="next"` } }),
        Response.redirect(elsewhere, 307),
      ];
      const site = siteOf(() => answers.shift());
      await failsWith(adapter.connect(site, access).organisations(), "unavailable", "redirects");
      const list = {
        github: "https://api.github.com/user/orgs",
        gitlab: "https://gitlab.com/api/v4/groups",
        bitbucket: "https://api.bitbucket.org/2.0/user/workspaces",
        codeberg: "https://codeberg.org/api/v1/user/orgs",
      }[id];
      const calls = site.fetch.mock.calls.map(([url, init]) => [url.origin + url.pathname, init.redirect]);
      expect(calls).toEqual([
        [list, "manual"],
        [list, "manual"],
      ]);
    });

    test("a token that no header can hold is not sent", async () => {
      const site = siteOf(() => Response.json({}));
      await failsWith(adapter.connect(site, { ...access, token: "a\nb" }).user(), "unauthenticated");
      expect(site.fetch).not.toHaveBeenCalled();
    });
  });
});
