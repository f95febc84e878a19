// A destructive action shows its plan, and does only that. Databases and members have theirs in their own suites.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, rmSync, writeFileSync } from "node:fs";
import http from "node:http";
import { json } from "node:stream/consumers";
import { beforeAll, describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { scratchFolder } from "../support/cleanup";
import type { Client, Json } from "../support/client";
import { CommandLine } from "../support/command-line";
import { backUp, calm, dataVolume, ended, keeperRepository, sh, succeed } from "../support/data";
import { Installation } from "../support/installation";
import { newPerson, type Person } from "../support/people";
import { digestOn, summary, wordsOn } from "../support/plans";
import { hasRestic } from "../support/programs";
import { writeFiles } from "../support/repository";
import { quickDestination } from "../support/restic-keys";
import { eventually } from "../support/waiting";

let keelson: Installation;
let ada: Person;
let api: Client;
let cli: CommandLine;
const repo = keeperRepository();
const setVariables = (app: Json, vars: object) => api.ok("PUT", `/api/apps/${app.id}/env`, { vars });
const gate = `${scratchFolder()}/gate`;
const archive = (text: string) =>
  execFileSync("tar", ["-c", "-C", writeFiles(scratchFolder(), { note: text }), "."]);
const awaitGate = `for n in $(seq 1200); do [ -e ${gate} ] || break; sleep 0.1; done`;

beforeAll(async () => {
  keelson = await Installation.start({ KEELSON_RATE_LIMIT: "10000" });
  ada = await newPerson(keelson, "ada", "--admin");
  api = ada.api;
  cli = new CommandLine(api);
});

describe.runIf(hasRestic)("data", () => {
  let shop: Json;
  let blog: Json;
  let volume: Json;
  let backup: Json;
  let route: string;

  async function giveVolumeTo(app: Json) {
    await api.ok("PATCH", `/api/volumes/${volume.id}`, { app_id: null });
    await calm(keelson);
    await api.ok("PATCH", `/api/volumes/${volume.id}`, { app_id: app.id });
  }

  /** Keeps the shop's operations waiting behind a backup, until `work` has ended. */
  async function whileQueued<T>(work: () => Promise<T>): Promise<T> {
    writeFileSync(gate, "");
    const { id } = await api.post(`/api/apps/${shop.id}/backups`);
    await eventually("the backup", async () => (await api.get(`/api/backups/${id}`)).status === "running");
    return work().finally(() => rmSync(gate));
  }

  beforeAll(async () => {
    await quickDestination(api);
    shop = await api.launch({
      name: "shop",
      repo_url: repo.path,
      volumes: dataVolume,
      env: { KEY: "s3cret-old" },
    });
    blog = await api.post("/api/apps/empty", { name: "blog" });
    [volume] = (await api.get("/api/volumes")).items;
    await api.ok("PATCH", `/api/apps/${shop.id}/backup-settings`, { before_command: awaitGate });
    await sh(shop, "echo saved > note");
    backup = await backUp(api, shop);
    route = `/api/backups/${backup.id}/restore`;
  });

  test("a restore is refused once its plan is stale, and its page says what it restored, from which backup", async () => {
    const stale = await api.post(`${route}/plan`);
    expect(summary(stale)).toEqual(["replace volume data of shop", "replace configuration of shop"]);
    await api.ok("PATCH", `/api/apps/${shop.id}`, { drain_seconds: 7 });
    expect(summary(await api.post(`${route}/plan`))).toContain("update setting drain_seconds of shop");
    await setVariables(shop, { KEY: "s3cret-new" });
    await sh(shop, "echo newer > note");
    const refusal = await api.call("POST", route, { plan: stale.digest });
    expect([refusal.status, summary(refusal.body.plan).at(-1)]).toEqual([409, "update variable KEY of shop"]);
    expect(refusal.text).not.toContain("s3cret");
    const typed = await cli.run(`backups restore ${backup.id} --yes --plan ${stale.digest}`);
    expect([typed.code, typed.stderr]).toEqual([
      1,
      expect.stringMatching(/~ variable KEY of shop[^]*Nothing was done/),
    ]);
    expect(await sh(shop, "cat note")).toBe("newer");

    const restore = await succeed(api, route, { plan: refusal.body.plan.digest });
    expect(restore.result.changes).toEqual(refusal.body.plan.changes);
    expect(await sh(shop, "cat note; echo $KEY")).toBe("saved\ns3cret-old");
    const words = wordsOn(await ada.browser.get(`/operations/${restore.id}`));
    const exact = (time: string) => `${time.slice(0, 19).replace("T", " ")} UTC`;
    for (const said of [
      "Replaced volume data of shop",
      `Backup taken ${exact(backup.taken_at)}`,
      `Ended ${exact(restore.finished_at)}`,
      "Read from Local",
    ])
      expect(words).toContain(said);
    await calm(keelson);
  });

  test("twenty identical restores at once are one, but one that follows another restore is its own", async () => {
    const spares = keelson.db.countReplacedStores;
    const before = await spares();
    const [repeats, other, last] = await whileQueued(async () => [
      await Promise.all(Array.from({ length: 20 }, () => api.post(route, { volume: "data" }))),
      await api.post(route, { path: "/volumes/data/files/note" }),
      await api.post(route, { volume: "data" }),
    ]);
    expect(new Set(repeats.map(({ id }: Json) => id)).size).toBe(1);
    expect(last.id).not.toBe(repeats[0].id);
    for (const { id } of [other, last]) await api.call("POST", `/api/operations/${id}/cancel`);
    expect((await ended(api, repeats[0])).status).toBe("succeeded");
    await calm(keelson);
    expect(await spares()).toBe(before + 1);
  });

  test("a queued restore fails untouched if a variable is added while it waits", async () => {
    await sh(shop, "echo newer > note");
    const queued = await whileQueued(async () => {
      const restore = await api.post(route, { plan: (await api.post(`${route}/plan`)).digest });
      await setVariables(shop, { ADDED: "later" });
      return restore;
    });
    expect((await ended(api, queued)).error).toMatch(/further than was confirmed: variable ADDED of shop/);
    expect(await sh(shop, "cat note")).toBe("newer");
    expect((await api.get(`/api/apps/${shop.id}/env`)).items).toMatchObject([
      { key: "ADDED" },
      { key: "KEY" },
    ]);
    await calm(keelson);
  });

  test("undoing an upload after its volume has moved names the app that has it now", async () => {
    const uploads = `/api/volumes/${volume.id}/upload`;
    const { digest } = await api.post(`${uploads}/plan`);
    const upload = await succeed(api, `${uploads}?plan=${digest}`, archive("uploaded"));
    await calm(keelson);
    const page = `/operations/${upload.id}/undo`;
    const shown = await ada.browser.get(page);
    expect(wordsOn(shown)).toContain("Replace volume data of shop");

    // Even with no digest, a file does not follow the volume to another app while it arrives.
    const slow = http.request(keelson.url + uploads, {
      method: "POST",
      headers: { authorization: `Bearer ${api.token}` },
    });
    const bytes = archive("slow");
    slow.write(bytes.subarray(0, 4096));
    await eventually("the upload to begin", keelson.db.countStoresBeingUploaded);
    await giveVolumeTo(blog);
    const [answer] = await once(slow.end(bytes.subarray(4096)), "response");
    expect((await ended(api, (await json(answer)) as Json)).error).toContain(
      "further than was confirmed: volume data of blog",
    );
    await calm(keelson);

    expect((await api.call("POST", `${uploads}?plan=${digest}`, archive("late"))).status).toBe(409);
    const refusal = await ada.browser.post(page, { plan: digestOn(shown) });
    expect([refusal.status, wordsOn(refusal)]).toEqual([
      409,
      expect.stringMatching(/Nothing was done.*Replace volume data of blog/),
    ]);
    const { location = "" } = (await ada.browser.post(page, { plan: digestOn(refusal) })).headers;
    expect(summary((await ended(api, { id: location.split("/").at(-1)! })).result)).toEqual([
      "replace volume data of blog",
    ]);
    expect(wordsOn(await ada.browser.get(location))).toContain("Replaced volume data of blog");
    expect(wordsOn(await ada.browser.get(`/operations/${upload.id}`))).toContain("This was reversed later");
  });
});

describe("a rollback after a leaked key was replaced", () => {
  let app: Json;
  let route: string;
  let target: { deployment_id: string };
  const running = () => sh(app, 'echo "$KEY,$ADDED,$SAME"');

  beforeAll(async () => {
    app = await api.launch({
      name: "pay",
      volumes: dataVolume,
      repo_url: repo.path,
      env: { KEY: "s3cret-leaked", SAME: "same" },
    });
    [route, target] = [`/api/apps/${app.id}/rollback`, { deployment_id: app.live_deployment_id }];
    await setVariables(app, { KEY: "s3cret-new" });
    await api.ok("PATCH", `/api/apps/${app.id}`, { memory_mb: 600 });
    await api.live(await api.post(`/api/apps/${app.id}/restart`));
  });

  test("names the variables that differ, never their values, and can keep the present ones", async () => {
    const page = `/app/${app.id}/deployments/${target.deployment_id}/rollback`;
    const shown = await ada.browser.get(page);
    expect(wordsOn(shown)).toMatch(
      /Memory in MiB: 600 → 512.*Change variable KEY of pay.*Keep the present variables/,
    );
    expect(shown.text).not.toMatch(/s3cret|SAME/);
    const { location = "" } = (await ada.browser.post(page, { plan: digestOn(shown), keep_variables: "on" }))
      .headers;
    await api.live({ id: location.split("/").at(-1)! });
    expect(await running()).toBe("s3cret-new,,same");

    const { stderr } = await cli.run("rollback 1 --app pay --keep-variables");
    expect([stderr, await running()]).toEqual([
      expect.stringContaining("= variable KEY of pay"),
      "s3cret-new,,same",
    ]);
    expect(await cli.ok("rollback 1 --app pay --dry-run")).toMatch(/~ variable KEY of pay[^]*--plan \w+/);
  });

  test("is refused with a stale plan, or with that of keeping the variables", async () => {
    const keeping = await api.post(`${route}/plan`, { ...target, keep_variables: true });
    expect((await api.call("POST", route, { ...target, plan: keeping.digest })).status).toBe(409);
    const { digest } = await api.post(`${route}/plan`, target);
    await setVariables(app, { ADDED: "later" });
    const { status, body } = await api.call("POST", route, { ...target, plan: digest });
    expect([status, summary(body.plan)]).toEqual([
      409,
      ["replace release of pay", "delete variable ADDED of pay", "update variable KEY of pay"],
    ]);
  });

  test("puts back only what differed when it was asked for", async () => {
    // An upload holds the app until the request in flight has ended, and the rollback waits for that.
    await calm(keelson);
    const inFlight = sh(app, `touch ${gate}; ${awaitGate}`);
    await eventually("the request", () => existsSync(gate));
    const [volume] = (await api.get("/api/volumes")).items.filter(({ app_id }: Json) => app_id === app.id);
    await api.post(`/api/volumes/${volume.id}/upload`, archive("uploaded"));
    await eventually("the hold", keelson.db.countHeldApps);
    const rollback = await api.post(route, target);
    await setVariables(app, { SAME: "replaced" });
    rmSync(gate);
    await inFlight;
    await api.live(rollback);
    expect(await running()).toBe("s3cret-leaked,,replaced");
  });
});

test("a database's page says that a downloaded dump holds only `app`", async () => {
  const { id } = await keelson.db.addDatabaseRecord((await api.get("/api/me")).workspace, "main", "postgres");
  const words = wordsOn(await ada.browser.get(`/databases/${id}`));
  await keelson.db.removeDatabaseRecord({ id });
  expect(words).toContain("A downloaded dump holds only the database app");
});

describe("configuration", () => {
  const form = async (fields: Record<string, string>) =>
    ada.browser.post("/configuration", { form_id: "apply", ...fields });
  const names = async () => (await api.get("/api/apps")).items.map(({ name }: Json) => name);

  test("an apply with pruning deletes what its preview listed, or nothing", async () => {
    const kept = await api.post("/api/apps/empty", { name: "kept" });
    const { content } = await api.get("/api/configuration");
    await api.post("/api/apps/empty", { name: "doomed" });
    const file = { content, prune: "on" };
    const unseen = await form({ ...file, intent: "apply", confirm: "delete" });
    expect([unseen.status, wordsOn(unseen)]).toEqual([422, expect.stringContaining("Remove app doomed")]);
    const preview = await form({ ...file, intent: "preview" });

    await api.post("/api/apps/empty", { name: "newcomer" });
    await setVariables(kept, { FRESH: "s3cret" });
    const refusal = await form({ ...file, intent: "apply", confirm: "delete", plan: digestOn(preview) });
    expect(refusal.status).toBe(409);
    for (const said of ["Nothing was done", "Remove app newcomer", "Remove variable FRESH of kept"])
      expect(wordsOn(refusal)).toContain(said);
    const typed = await cli.run(`apply - --prune --plan ${digestOn(preview)}`, { input: content });
    expect([typed.code, typed.stderr]).toEqual([1, expect.stringContaining("Nothing was done")]);
    expect(await names()).toEqual(expect.arrayContaining(["doomed", "newcomer"]));

    const applied = await form({ ...file, intent: "apply", confirm: "delete", plan: digestOn(refusal) });
    expect(wordsOn(applied)).toMatch(/Applied 3 changes.*Removed app newcomer/);
    expect(await names()).not.toContain("newcomer");
  });

  test("a stale tab's text is not applied before its plan has been shown", async () => {
    const app = await api.post("/api/apps/empty", { name: "stale" });
    const { content } = await api.get("/api/configuration");
    const shown = /name="shown" value="(\w+)"/.exec((await ada.browser.get("/configuration")).text)![1]!;
    await api.ok("PATCH", `/api/apps/${app.id}`, { health_path: "/up" });
    const refusal = await form({ content, shown, intent: "apply" });
    expect([refusal.status, wordsOn(refusal)]).toEqual([409, expect.stringContaining("health_path")]);
    expect((await api.get(`/api/apps/${app.id}`)).health_path).toBe("/up");
  });

  test("another app under a name that the preview listed is not deleted in its place", async () => {
    const { content } = await api.get("/api/configuration");
    const first = await api.post("/api/apps/empty", { name: "twin" });
    const { plan } = await api.post("/api/configuration/apply", { content, prune: true, dry_run: true });
    await api.ok("DELETE", `/api/apps/${first.id}`);
    await api.post("/api/apps/empty", { name: "twin" });
    const { status, body } = await api.call("POST", "/api/configuration/apply", {
      content,
      prune: true,
      plan: plan.digest,
    });
    expect([status, summary(body.plan)]).toEqual([409, ["delete app twin"]]);
  });

  test("the file can be downloaded, and holds polling, which an older file leaves as it is", async () => {
    const app = await api.post("/api/apps/empty", { name: "polled" });
    const settings = `/api/apps/${app.id}/auto-deploy`;
    await api.ok("PUT", settings, { poll: true, watch_paths: ["web"] });
    const download = await ada.browser.get("/configuration/export");
    expect(download.headers["content-disposition"]).toBe('attachment; filename="keelson.yaml"');
    const entry = parse(download.text).apps.find(({ name }: Json) => name === "polled");
    expect(entry).toMatchObject({ poll: true, watch_paths: ["web"] });

    const apply = (changed: object) =>
      api.post("/api/configuration/apply", {
        content: stringify({ version: 1, apps: [{ ...entry, ...changed }] }),
      });
    expect((await apply({ poll: undefined, watch_paths: undefined })).changes).toEqual([]);
    expect((await apply({ poll: false, watch_paths: [] })).plan.changes).toMatchObject([
      { subject: "app polled", details: ["poll: true → false", 'watch_paths: ["web"] → []'] },
    ]);
    expect(await api.get(settings)).toMatchObject({ poll: false, watch_paths: [] });
  });
});
