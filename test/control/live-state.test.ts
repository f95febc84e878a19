// Pages, the API and the command line say what runs and what does not work yet, on a default installation.
import { beforeAll, describe, expect, test } from "vitest";
import { scratchFolder } from "../support/cleanup";
import type { Client, Json } from "../support/client";
import { CommandLine } from "../support/command-line";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { NameServer } from "../support/name-server";
import { newPerson, type Person } from "../support/people";
import { hosts } from "../support/pushes";
import { Receiver } from "../support/receiver";
import { Repository, sampleApp, writeFiles } from "../support/repository";
import { eventually } from "../support/waiting";

let keelson: Installation;
let ada: Person;
let api: Client;
let cli: CommandLine;

beforeAll(async () => {
  const dns = await NameServer.start("address=/localhost/127.0.0.1");
  keelson = await Installation.start({
    KEELSON_DNS_SERVERS: dns.address,
    KEELSON_ALLOWED_NETWORKS: "127.0.0.1",
  });
  ada = await newPerson(keelson, "ada", "--admin");
  api = ada.api;
  cli = new CommandLine(api);
});

/** What the page shows, without its markup and scripts. */
async function page(path: string): Promise<string> {
  const { text } = await ada.browser.get(path);
  return text.replace(/<script[^]*?<\/script>|<!--.*?-->/g, "").replace(/(<[^>]*>)+/g, " ");
}

describe("after a rollback", () => {
  const repo = new Repository(sampleApp("good"));
  const good = repo.git("rev-parse", "HEAD");
  let app: Json;
  let path: string;
  const served = async () => (await send(app.url)).text;
  const latest = async () => (await api.get(`${path}/deployments`)).items[0];
  const pending = async () =>
    (await api.get(`${path}/release`)).pending.map(({ setting, needs }: Json) => `${setting} ${needs}`);
  async function apply(change: (file: string) => string) {
    const { content } = await api.get("/api/configuration");
    const cwd = writeFiles(scratchFolder(), { "keelson.yaml": change(content) });
    const { code, stdout, stderr } = await cli.run("apply", { cwd });
    expect(code, stderr).toBe(0);
    return stdout + stderr;
  }

  beforeAll(async () => {
    app = await api.launch({ name: "shop", repo_url: repo.path });
    path = `/api/apps/${app.id}`;
    repo.commit({ VERSION: "bad" });
    const bad = await api.live(await api.deploy(app));
    expect(await api.logOf(bad)).toContain(`This ships new code in place of ${good.slice(0, 7)}`);
    // As the releases of an earlier Keelson are.
    const id = await keelson.db.forgetFirstBuildSettings();
    await api.live(await api.post(`${path}/rollback`, { deployment_id: id }));
  });

  test("a build variable is applied to the live commit, on the page", async () => {
    await api.ok("PUT", `${path}/env`, { vars: { VITE_TITLE: "Shop" } });
    await api.ok("PATCH", path, { branch: "not-pushed-yet" });
    const { text } = await ada.browser.get(`/app/${app.id}/env`);
    const intent = /name="intent" value="(\w+)"(?:(?!<form)[^])*Deploy to apply/.exec(text)![1];
    await ada.browser.post(`/app/${app.id}`, { intent });
    const rebuilt = await api.live(await latest());
    expect(rebuilt).toMatchObject({ kind: "build", commit: good, branch: "main" });
    expect(await api.logOf(rebuilt)).toContain("no new code is shipped");
    expect([await served(), await pending()]).toEqual(["good", ["branch deploy"]]);
    await api.ok("PATCH", path, { branch: "main" });
    expect(await page(`/app/${app.id}`)).toContain(
      "This ships the latest commit of main, which may be that same code",
    );
  });

  test("so is a start command, by keelson apply and keelson release, and polling ships nothing", async () => {
    await apply((file) => file.replace(/^( +)repo_url:/m, "$1start_command: MARK=1 node server.cjs\n$&"));
    expect(JSON.parse((await send(`${app.url}/env`)).text).MARK).toBe("1");
    await api.ok("PATCH", path, { start_command: null });
    expect(await cli.ok("status --app shop")).toContain(
      "Not live until keelson release. Start command: MARK=1",
    );
    await cli.ok("release --app shop");
    expect(JSON.parse((await send(`${app.url}/env`)).text).MARK).toBeUndefined();

    const { id } = await latest();
    await api.ok("PUT", `${path}/auto-deploy`, { poll: true });
    await expect.poll(() => keelson.db.countJobsOf("poll_app")).toBe(0);
    await api.ok("PUT", `${path}/auto-deploy`, { poll: false });
    expect([await served(), (await latest()).id]).toEqual(["good", id]);
  });

  test("the live release shows what runs, and apart from it what is saved", async () => {
    await api.ok("PATCH", path, { memory_mb: 777, repo_url: "/srv/other", build_command: "true" });
    expect((await api.get(`${path}/release`)).live).toMatchObject({ repo_url: repo.path, memory_mb: 512 });
    const [saved, live] = (await page(`/app/${app.id}`)).split("Live release");
    expect(saved).toMatch(/Memory \(MiB\): 512 → 777.*ships new code.*→ \/srv\/other/);
    expect(live).toContain(repo.path);
    expect(live).not.toContain("/srv/other");

    expect(await api.live(await api.post(`${path}/release`))).toMatchObject({
      kind: "restart",
      commit: good,
    });
    expect(await pending()).toEqual(["repo_url deploy", "build_command deploy"]);
    expect((await api.call("POST", `${path}/release`)).status).toBe(409);
    await api.ok("PATCH", path, { repo_url: repo.path, branch: "main", build_command: null });
    expect(await pending()).toEqual([]);
  });

  test("a commit of another branch shows that branch, and a new source says that it ships new code", async () => {
    repo.git("checkout", "--quiet", "-b", "next");
    const commit = repo.commit({ VERSION: "next" });
    expect((await api.live(await api.deploy(app, { commit }))).branch).toBe("next");
    expect(await page(`/app/${app.id}`)).toContain(`${commit.slice(0, 7)} on next`);
    expect(await pending()).toEqual([]);

    repo.commit({ VERSION: "newest" });
    expect(
      await apply((file) =>
        file.replace(/^ +branch: .*\n/m, "").replace(/^( +)repo_url:/m, "$1branch: next\n$&"),
      ),
    ).toContain("this ships new code: the latest commit of next");
    expect(await served()).toBe("newest");
  });

  test("a change of settings does not undo a deploy in progress", async () => {
    await api.ok("PATCH", path, { build_command: "sleep 1" });
    repo.commit({ VERSION: "coming" });
    await api.deploy(app);
    await api.live(await api.post(`${path}/release`));
    expect(await served()).toBe("coming");
  });
});

describe("an app that was added by its address", () => {
  let app: Json;
  beforeAll(async () => {
    app = await api.launch({ name: "blog", repo_url: new Repository(sampleApp("v1")).path });
  });

  test("Auto-deploy says what is missing until a push arrives, and lists the last refused ones", async () => {
    const [path, tab] = [`/api/apps/${app.id}`, `/app/${app.id}/auto-deploy`];
    const push = (secret: string) =>
      send(
        `${keelson.url}/v1/webhooks/github/${app.id}`,
        hosts.github({ ref: "refs/tags/v1", commit: "a".repeat(40) }, secret),
      );
    expect(await page(tab)).toMatch(
      /Pushes do not deploy yet.*Turn on polling.*each push to main \(not working yet\)/,
    );
    const { secret } = await api.post(`${path}/webhook/rotate`);
    await push(secret);
    expect((await api.get(`${path}/auto-deploy`)).missing).toBeNull();

    for (const _ of [1, 2]) {
      for (let count = 0; count < 12; count++) expect((await push("wrong")).status).toBe(401);
      await keelson.db.backdatePushDeliveries("2 minutes");
    }
    const { items } = await api.get(`${path}/webhook/deliveries`);
    expect(items.map(({ refused }: Json) => refused)).toEqual([...Array(10).fill(true), false]);
    expect(await page(tab)).toMatch(
      /Replace the webhook.*secret\? The old one stops working.*Refused: it was not signed/,
    );
    await api.post(`${path}/webhook/rotate`);
    expect((await api.get(`${path}/auto-deploy`)).missing).not.toBeNull();
  });

  test("a domain gets no record that leads to the visitor's own machine, and advice that can work", async () => {
    const output = await cli.ok("domains add blog.example.test --app blog");
    expect(output).toContain("Keelson listens on this machine only");
    expect(output).not.toContain(".localhost");
    const domain = await eventually("the look-up", async () =>
      (await api.get("/api/domains")).items.find(({ checking }: Json) => !checking),
    );
    expect(JSON.stringify(domain.records)).not.toMatch(/localhost|127\.0\.0\.1/);
    const hasAddress = domain.records.length > 1;
    expect(
      (await page(`/domains/${domain.id}`)).includes("the IP address that your hosting provider shows"),
    ).toBe(!hasAddress);
  });

  test("a channel for a deleted app tells nobody", async () => {
    const gone = await api.post("/api/apps/empty", { name: "gone" });
    await api.post("/api/webhooks", {
      name: "Pager",
      url: (await Receiver.start()).url,
      events: ["alert.*"],
      app_id: gone.id,
    });
    expect(await page("/alerts")).toContain("Nobody is notified of an alert about blog");
    await api.ok("DELETE", `/api/apps/${gone.id}`);
    expect(await page("/alerts")).toContain("Nobody is notified when an alert fires");
    expect(await page(`/app/${app.id}/alerts`)).toContain(
      "Nobody is notified when an alert about blog fires",
    );
  });

  test("crashes with calm minutes between them reach the alerts, the activity, the overview and keelson status", async () => {
    const crashCount = () => keelson.db.crashCount(app);
    async function stayUp() {
      await expect.poll(() => keelson.db.replicaStates(app)).toContain("ready");
      await keelson.db.backdateReadiness(app, "100 seconds");
      await expect.poll(crashCount).toBe(0);
    }
    for (const _ of [1, 2, 3]) {
      await eventually("an answer", async () => (await send(`${app.url}/exit`)).status === 200);
      await expect.poll(crashCount).toBe(1);
      await stayUp();
    }
    await expect.poll(() => keelson.db.alertKindsOf(app), { timeout: 90_000 }).toContain("crashloop");
    expect((await api.get(`/api/apps/${app.id}`)).status_reason).toMatch(/crashed 3 times.*code 3/);
    expect(await page("/")).toContain("One app needs attention");
    expect(await page("/activity")).toContain("blog keeps crashing");
    for (const command of ["status", "status --app blog"])
      expect(await cli.ok(command)).toMatch(
        /unresolved alerts? \(1 critical\)[^]*Alert \(critical\): blog keeps crashing[^]*Nobody is notified/,
      );

    await keelson.db.backdateCrashes(app);
    await api.appBecomes(app, "running");
    expect(await page("/activity")).toContain("blog has recovered");
  });
});
