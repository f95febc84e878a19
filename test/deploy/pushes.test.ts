import { beforeAll, describe, expect, test } from "vitest";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { asForm, hosts } from "../support/pushes";
import { Repository, sampleApp } from "../support/repository";

let keelson: Installation;
const ref = "refs/heads/main";

beforeAll(async () => {
  keelson = await Installation.shared();
});

async function hooked(host: string, repo = new Repository(sampleApp("v1"))) {
  const { api } = keelson;
  const app = await api.launch({ repo_url: repo.path });
  const { secret } = await api.post(`/api/apps/${app.id}/webhook/rotate`);
  async function deliver(request) {
    const answer = await send(`${keelson.url}/v1/webhooks/${host}/${app.id}`, request);
    return { status: answer.status, ...JSON.parse(answer.text) };
  }
  return {
    app,
    repo,
    secret,
    deliver,
    push: (push, event?: string) =>
      deliver(hosts[host]({ ref, commit: repo.git("rev-parse", "HEAD"), ...push }, secret, event)),
    configure: (settings: object) => api.ok("PUT", `/api/apps/${app.id}/auto-deploy`, settings),
    deliveries: async () => (await api.get(`/api/apps/${app.id}/webhook/deliveries`)).items,
  };
}

describe.each(Object.keys(hosts))("%s", (host) => {
  test("a push deploys once however often it is delivered, and a late old one undoes nothing", async () => {
    const { app, repo, secret, deliver, push } = await hooked(host);
    const old = repo.commit({ VERSION: "v2" });
    const request = hosts[host]({ ref, commit: repo.commit({ VERSION: "v3" }, "Third") }, secret);
    const twice = await Promise.all([deliver(request), deliver(request)]);
    expect(twice.map(({ status }) => status).sort()).toEqual([200, 202]);
    const deployment = await keelson.api.live({
      id: twice.find(({ status }) => status === 202).deployment_id,
    });
    expect([deployment.commit_message, deployment.commit_author]).toEqual(["Third", "Test"]);
    await keelson.api.live({ id: (await push({ commit: old })).deployment_id });
    expect((await send(app.url)).text).toBe("v3");
  });

  test("whatever is signed succeeds, and says why it did not deploy", async () => {
    const { app, push, configure, deliveries } = await hooked(host);
    const answers = [
      await push({ ref: "refs/tags/main" }),
      await push({ ref: "refs/heads/main-2" }),
      await push({ ref: "refs/heads/old/main" }),
      await push({ commit: null }),
      await push({}, "ping"),
      await push({}, "issues"),
    ];
    await configure({ enabled: false });
    answers.push(await push({}));
    expect((await keelson.api.get(`/api/apps/${app.id}`)).auto_deploy).toBe(false);
    await configure({ enabled: true });
    await keelson.api.post(`/api/apps/${app.id}/stop`);
    answers.push(await push({}));
    expect(answers.map(({ status, deployment_id }) => [status, deployment_id])).toEqual(
      Array(8).fill([200, null]),
    );
    const reasons = [
      /tag/,
      /push to main-2/,
      /push to old\/main/,
      /deleted/,
      /ping/,
      /not a push/,
      /is off/,
      /is stopped/,
    ];
    expect((await deliveries()).map(({ reason }) => reason).reverse()).toEqual(
      reasons.map((reason) => expect.stringMatching(reason)),
    );
  });

  test("each app checks its own present secret, and an empty one never passes", async () => {
    const { repo, app, secret, deliver } = await hooked(host);
    const other = await hooked(host, repo);
    const signedWith = (key: string) => hosts[host]({ ref, commit: "a".repeat(40) }, key);
    await keelson.api.post(`/api/apps/${app.id}/webhook/rotate`);
    for (const key of [other.secret, secret, ""]) expect((await deliver(signedWith(key))).status).toBe(401);
    const bare = await keelson.api.post("/api/apps", { repo_url: "/nowhere" });
    for (const id of [bare.app.id, "app_aaaaaaaaaaaaaaaa", "%00"])
      expect((await send(`${keelson.url}/v1/webhooks/${host}/${id}`, signedWith(""))).status).toBe(401);
    if (host !== "gitlab")
      expect(
        (await other.deliver({ ...signedWith(other.secret), body: '{"ref": "refs/heads/main"}' })).status,
      ).toBe(401);
  });

  test("watched paths skip a push only when its list of files is whole", async () => {
    const { push, configure } = await hooked(host);
    expect((await configure({ watch_paths: ["./web/**", "package.json"] })).watch_paths).toEqual([
      "web",
      "package.json",
    ]);
    const statuses = [];
    for (const change of [
      { files: ["website/a", "docs/package.json"] },
      { files: ["web/a"] },
      { files: ["docs/a"], isCutShort: true },
    ])
      statuses.push((await push(change)).status);
    expect(statuses).toEqual([host === "bitbucket" ? 202 : 200, 202, 202]);
  });
});

test.each(["github", "codeberg"])("a push that %s sends as a form deploys", async (host) => {
  const { secret, deliver } = await hooked(host);
  expect(
    (await deliver(asForm(hosts[host]({ ref, commit: "a".repeat(40), padding: "a b+c&é" }, secret), secret)))
      .status,
  ).toBe(202);
});

test("a payload of 25 MB is taken, and a flood of wrong signatures costs no signed push", async () => {
  const { secret, push, deliver } = await hooked("github");
  expect((await push({ padding: "x".repeat(25_000_000) })).status).toBe(202);
  const from = (key: string) => {
    const request = hosts.github({ ref, commit: "a".repeat(40) }, key);
    return deliver({ ...request, headers: { ...request.headers, "x-forwarded-for": "10.7.7.7" } });
  };
  const flood = await Promise.all(Array.from({ length: 62 }, () => from("wrong")));
  expect(flood.map(({ status }) => status).sort()).toEqual([...Array(60).fill(401), 429, 429]);
  expect((await from(secret)).status).toBe(202);
});

test("polling deploys a new head once, minds watched paths, leaves a rollback alone, and says when it fails", async () => {
  const { api } = keelson;
  const { app, repo, configure, deliveries } = await hooked("github");
  async function poll() {
    await keelson.db.addJob("each_minute");
    await expect.poll(() => keelson.db.countJobsOf("each_minute", "poll_app")).toBe(0);
    return deliveries();
  }
  await configure({ poll: true, watch_paths: ["VERSION"] });
  expect(await poll()).toEqual([]);
  repo.commit({ "docs/notes": "elsewhere" });
  expect(await poll()).toMatchObject([{ source: "poll", reason: "No watched path changed." }]);
  repo.commit({ VERSION: "v2" });
  await api.live({ id: (await poll())[0].deployment_id });
  await api.live(await api.post(`/api/apps/${app.id}/rollback`, { deployment_id: app.live_deployment_id }));
  expect([(await poll()).length, (await send(app.url)).text]).toEqual([2, "v1"]);

  repo.git("branch", "--move", "renamed");
  await poll();
  expect((await poll()).map(({ reason }) => reason).slice(0, 2)).toEqual([
    expect.stringContaining('no branch "main"'),
    "Began deployment #2.",
  ]);
});
