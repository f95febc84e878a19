// Nothing here is timed. What is in the way lasts longer than any test waits, so a test passes only by getting past it.
import { rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { stringify } from "yaml";
import { rivalWorkers } from "../support/alerts";
import { scratchFolder } from "../support/cleanup";
import type { Client, Json } from "../support/client";
import { CommandLine } from "../support/command-line";
import { backUp, calm, dataVolume, ended, keeperRepository, succeed } from "../support/data";
import { buildDatabaseImage, databaseImages, running } from "../support/databases";
import { docker } from "../support/engine";
import { send } from "../support/http";
import { Installation, type Command } from "../support/installation";
import { gate, refuse } from "../support/obstacles";
import { newPerson, type Person } from "../support/people";
import { hasDocker, hasRestic } from "../support/programs";
import { Receiver } from "../support/receiver";
import { writes } from "../support/records";
import { Repository, sampleApp } from "../support/repository";
import { runChore } from "../support/usage";
import { eventually } from "../support/waiting";

const times = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_, index) => make(index));

async function crashAndReturn({ url }: { url: string }): Promise<void> {
  const before = (await send(`${url}/instance`)).text;
  await send(`${url}/exit`);
  await eventually("a new replica", async () => {
    const { status, text } = await send(`${url}/instance`);
    return status === 200 && text !== before;
  });
}

async function rollBack(api: Client, { id }: { id: string }): Promise<void> {
  const { items } = await api.get(`/api/apps/${id}/deployments`);
  const earlier = items.find(({ status }: Json) => status === "superseded");
  await api.live(await api.post(`/api/apps/${id}/rollback`, { deployment_id: earlier.id }));
}

async function expectLogs(api: Client, app: { id: string; url: string }, text: string): Promise<void> {
  await send(`${app.url}/log?text=${text}`);
  await expect.poll(() => api.lines(`/api/apps/${app.id}/logs/runtime?q=${text}`)).toEqual([`${text} 0`]);
}

describe("beside a busy workspace", { timeout: 300_000 }, () => {
  let keelson: Installation;
  let busy: Person, other: Person;
  let ownApp: Json, otherApp: Json;
  const source = { repo_url: new Repository(sampleApp("v1")).path };
  const health = async (): Promise<Json> => JSON.parse((await send(`${keelson.url}/health`)).text);
  const apply = (apps: object[], options = {}) =>
    busy.api.call("POST", "/api/configuration/apply", {
      content: stringify({ version: 1, apps }),
      ...options,
    });

  /** A command that lasts until `end`. */
  function lasting(): { command: string; end(): void } {
    const file = path.join(scratchFolder(), "wait");
    writeFileSync(file, "");
    return { command: `while test -e ${file}; do sleep 0.5; done`, end: () => rmSync(file) };
  }

  beforeAll(async () => {
    keelson = await Installation.start({ KEELSON_ALLOWED_NETWORKS: "127.0.0.1", KEELSON_RATE_LIMIT: "1000" });
    [busy, other] = await Promise.all([
      newPerson(keelson, "busy", "--admin"),
      newPerson(keelson, "other", "--admin"),
    ]);
    [ownApp, otherApp] = await Promise.all(
      [busy, other].map(async ({ api }) => {
        const app = await api.launch({ name: "shop", ...source });
        await api.live(await api.post(`/api/apps/${app.id}/restart`));
        return app;
      }),
    );
  });

  test("16 slow release commands hold up no healing and no rollback, and those that wait say why", async () => {
    const slow = { ...source, release_command: "sleep 400" };
    const created = await Promise.all(times(16, () => busy.api.post("/api/apps", slow)));
    const read = () =>
      Promise.all(created.map(({ deployment }) => busy.api.get(`/api/deployments/${deployment.id}`)));
    const why = "Waiting for this workspace's other releases: it runs as many at once as it may.";
    await expect
      .poll(async () => (await read()).map((one) => one.waiting_for ?? one.step).sort(), {
        interval: 1000,
        timeout: 150_000,
      })
      .toEqual([...times(4, () => why), ...times(12, () => "release_command")]);

    await Promise.all([crashAndReturn(otherApp), crashAndReturn(ownApp)]);
    await Promise.all([rollBack(other.api, otherApp), rollBack(busy.api, ownApp)]);
    await other.api.live(await other.api.deploy(otherApp));

    const waiting = (await read()).find((one) => one.waiting_for);
    const page = await busy.browser.get(`/app/${waiting.app_id}/deployments/${waiting.id}`);
    expect(page.text).toContain(`<p>${why.replace("'", "&#x27;")}</p>`);
    const restart = new CommandLine(busy.api).start("restart --app shop");
    await expect.poll(() => restart.stderr).toContain(why);

    for (const { app } of created) await busy.api.ok("DELETE", `/api/apps/${app.id}`);
    expect(await restart.exitCode).toBe(0);
  });

  test("slow builds leave another workspace a place, and a free place goes to the shorter line", async () => {
    const [first, rest] = [lasting(), lasting()];
    const build = async (api: Client, { command }: { command: string }) =>
      (await api.post("/api/apps", { ...source, build_command: command })).deployment;
    const building = (api: Client, one: Json) => api.reaches(one, ({ status }) => status === "building");
    const waiting = async (api: Client, one: Json) =>
      (await api.reaches(one, (now) => now.waiting_for !== null)).waiting_for;
    const ends = [];
    for (const command of [first, first]) ends.push(await building(busy.api, await build(busy.api, command)));
    const backlog = [];
    for (let count = 0; count < 3; count++) {
      backlog.push(await build(busy.api, rest));
      expect(await waiting(busy.api, backlog[count])).toMatch(/this workspace's other builds/);
    }
    const second = await building(other.api, await build(other.api, rest));
    const third = await build(keelson.api, rest);
    expect(await waiting(keelson.api, third)).toMatch(/other builds: this installation runs/);

    first.end();
    await building(keelson.api, third);
    for (const { app_id } of [...ends, ...backlog]) await busy.api.ok("DELETE", `/api/apps/${app_id}`);
    await other.api.ok("DELETE", `/api/apps/${second.app_id}`);
    await keelson.api.ok("DELETE", `/api/apps/${third.app_id}`);
  });

  test.runIf(hasRestic)(
    "six backups with a slow hook hold up no restore, and those that wait say why",
    async () => {
      const keeper = { repo_url: keeperRepository().path, volumes: dataVolume };
      const kept = await other.api.launch(keeper);
      const backup = await backUp(other.api, kept);
      const hook = lasting();
      const apps = await Promise.all(
        times(6, (index) => busy.api.launch({ ...keeper, name: `slow-${index}` })),
      );
      const backups: Json[] = [];
      for (const { id } of apps) {
        await busy.api.ok("PATCH", `/api/apps/${id}/backup-settings`, { before_command: hook.command });
        backups.push(await busy.api.post(`/api/apps/${id}/backups`));
      }
      const again = await busy.api.post(`/api/apps/${apps[0]!.id}/backups`);
      const why =
        "Waiting for this workspace's other backups, restore tests, uploads and moves: it runs as many at once as it may.";
      const list = async (): Promise<Json[]> => (await busy.api.get("/api/backups")).items;
      await expect
        .poll(async () => (await list()).map((one) => one.waiting_for ?? one.status).sort())
        .toEqual(["Waiting for the backup of slow-0 to end.", why, why, ...times(4, () => "running")]);
      expect((await busy.browser.get(`/backup/${again.id}`)).text).toContain(
        "<p>Waiting for the backup of slow-0 to end.</p>",
      );

      await succeed(other.api, `/api/backups/${backup.id}/restore`);
      await backUp(other.api, kept);

      // A cancellation needs no place, and the place that it frees goes to the one that still waits.
      const [dropped, last] = (await list()).filter((one) => one.waiting_for === why);
      for (const { id } of [dropped, again, backups[1]]) {
        await busy.api.post(`/api/operations/${id}/cancel`);
        expect((await ended(busy.api, { id })).error).toMatch(/^Cancelled/);
      }
      await expect.poll(async () => (await busy.api.get(`/api/backups/${last.id}`)).status).toBe("running");
      hook.end();
      for (const { id } of apps) await busy.api.ok("DELETE", `/api/apps/${id}`);
      await calm(keelson);
    },
  );

  test("nobody else waits for a dry run of 200 new apps, nor for what queues behind it", async () => {
    const end = await gate(keelson, writes.addingDomain("last.example.org"));
    onTestFinished(end.open);
    const fresh = times(200, (index) => ({ name: `new-${index}`, ...source }));
    const domains = [{ hostname: "first.example.org" }, { hostname: "last.example.org" }];
    const dryRun = apply([...fresh, { name: "shop", ...source, replicas: 2, domains }], { dry_run: true });
    await end.reached();
    // More than there are connections, and each needs the lock on an app that the dry run has. So does the reconciler.
    const queued = times(12, () => busy.api.call("PATCH", `/api/apps/${ownApp.id}`, { drain_seconds: 20 }));
    await send(`${ownApp.url}/exit`);

    const added = await other.api.launch({ name: "new-0", ...source });
    await expectLogs(other.api, added, "meanwhile");
    await crashAndReturn(otherApp);
    await rollBack(other.api, otherApp);
    await other.api.post("/api/domains", { hostname: "first.example.org", app_id: added.id });
    await other.api.ok("DELETE", `/api/apps/${added.id}`);
    await keelson.createUser("newcomer@example.com");

    await end.open();
    expect((await dryRun).body).toMatchObject({ applied: false });
    expect((await Promise.all(queued)).map(({ status }) => status)).toEqual(times(12, () => 200));
    await expect.poll(async () => (await send(ownApp.url)).status).toBe(200);
  });

  test("an apply that changes a kind and adds an app succeeds while apps are created elsewhere", async () => {
    const unbuildable = { repo_url: new Repository({ README: "" }).path };
    await apply([{ name: "turncoat" }]);
    for (let round = 0; round < 10; round++) {
      const turncoat = { name: "turncoat", kind: round % 2 ? "web" : "worker" };
      const answers = await Promise.all([
        apply([turncoat, { name: `added-${round}` }]),
        ...times(2, () => other.api.call("POST", "/api/apps", unbuildable)),
      ]);
      expect(answers.map(({ status }) => status)).toEqual([200, 201, 201]);
    }
  });

  test("an app that an apply prunes leaves the edge, and its replica ends", async () => {
    expect((await apply([], { prune: true })).status).toBe(200);
    await expect.poll(async () => (await send(ownApp.url)).status).toBe(404);
    await expect.poll(() => keelson.db.replicas(ownApp)).toEqual([]);
  });

  test("a chore's step that fails skips no other, and is shown", async () => {
    const allow = await refuse(keelson, writes.deletingSessions, "sessions are stuck");
    await keelson.db.addExpiredRateLimit("spent");
    await runChore(keelson, "tidy");
    expect(await keelson.db.rateLimitKeys()).not.toContain("spent");
    const shown = async () => (await other.browser.get("/admin")).text;
    await expect
      .poll(shown, { interval: 500 })
      .toContain("Pruning sessions has failed once: sessions are stuck");
    expect((await health()).status).toBe("ok");
    await allow();
    await runChore(keelson, "tidy");
    await expect.poll(shown, { interval: 500 }).not.toContain("sessions are stuck");
  });

  test("events and jobs that keep failing hold up no others, show in /health and raise an alert", async () => {
    const pager = await Receiver.start();
    await other.api.post("/api/webhooks", { name: "Pager", url: pager.url, events: ["alert.*", "app.*"] });
    const doomed = await busy.api.launch(source);
    const allowEvents = await refuse(keelson, writes.sendingAddedEvents, "a bad event");
    const allowReplicas = await refuse(keelson, writes.addingReplicaOf(doomed), "a bad app");
    await keelson.db.addUnsentEvents(250);
    await send(`${doomed.url}/exit`);
    await other.api.ok("PATCH", `/api/apps/${otherApp.id}`, { drain_seconds: 21 });
    await pager.gets("app.updated", { app_id: otherApp.id });
    await crashAndReturn(otherApp);

    const checks = { database: "ok", worker: "ok", runtime: "ok" };
    await expect
      .poll(health, { timeout: 200_000, interval: 500 })
      .toEqual({ status: "degraded", checks: { ...checks, reconciler: "down", jobs: "down" } });
    const evaluate = await rivalWorkers(keelson);
    await evaluate(1);
    const { body } = await pager.gets("alert.fired", { kind: "background_work" });
    expect(body.data.reason).toMatch(/has failed \d+ times in a row: a bad/);

    await allowEvents();
    await allowReplicas();
    await keelson.db.notify("events");
    await expect.poll(health, { timeout: 200_000, interval: 500 }).toMatchObject({ status: "ok" });
    await evaluate(1);
    await pager.gets("alert.resolved", { kind: "background_work" });
    expect((await send(doomed.url)).status).toBe(200);
  });
});

describe.runIf(hasDocker)("with containers", () => {
  let keelson: Installation;
  let worker: Command;
  let api: Client;
  const idler = {
    image: "busybox",
    kind: "worker",
    start_command: "echo awake; exec sleep 1000",
    memory_mb: 64,
  };
  const startWorker = async () => (worker = await keelson.command(["serve", "--only", "worker"]).running());

  beforeAll(async () => {
    await docker.getImage(databaseImages.KEELSON_REDIS_IMAGE).inspect().catch(buildDatabaseImage);
    keelson = await Installation.prepare({
      KEELSON_RUNTIME: "docker",
      KEELSON_RATE_LIMIT: "1000",
      ...databaseImages,
    });
    await keelson.serve("--only", "edge,web");
    await startWorker();
    keelson.id = await keelson.db.installationId();
    api = await keelson.createUser("admin@example.com", "--admin");
  }, 600_000);

  test("16 restarts that wait for one database go live, also from jobs that an earlier release queued", async () => {
    const database = await running(api, await api.post("/api/databases", { engine: "redis", name: "cache" }));
    const apps = await Promise.all(
      times(16, (index) => api.post("/api/apps", { ...idler, name: `idler-${index}` })),
    );
    for (const { deployment } of apps) await api.live(deployment);
    await worker.end();
    const restarts = [];
    for (const { app } of apps) {
      await api.post(`/api/databases/${database.id}/apps`, { app_id: app.id });
      restarts.push(await api.post(`/api/apps/${app.id}/restart`));
    }
    await api.ok("PATCH", `/api/databases/${database.id}`, { memory_mb: 200 });
    expect((await api.get(`/api/deployments/${restarts[0].id}`)).waiting_for).toMatch(
      /worker: none is running/,
    );
    // As the first release wrote them, with the database's last.
    for (const { app } of apps) await keelson.db.addJobAsFirstRelease("release_app", app);
    await keelson.db.addJobAsFirstRelease("sync_database", database);
    const queued = await keelson.db.untriedJobIds();

    const start = await gate(keelson, writes.finishingDatabaseStart);
    await startWorker();
    await start.reached();
    await api.reaches(restarts[0], (now) => now.waiting_for === "Waiting for the database cache to start.");
    await start.open();
    for (const restart of restarts) await api.live(restart);
    await expect.poll(() => keelson.db.countJobsAmong(queued)).toBe(0);
    for (const { app } of apps) await api.ok("DELETE", `/api/apps/${app.id}`);
  }, 300_000);

  test("an account is erased after a kill during keelson run, and while that fails others get their logs", async () => {
    const leaver = await newPerson(keelson, "leaver");
    await leaver.api.launch({ ...idler, name: "left" });
    const run = new CommandLine(leaver.api).start([
      "run",
      "--app",
      "left",
      "--",
      "sh",
      "-c",
      "echo begun; sleep 1000",
    ]);
    await expect.poll(() => run.stdout).toContain("begun");
    const pid = keelson.pidOf("control");
    process.kill(pid, "SIGKILL");
    await eventually("the control plane", () => keelson.pidOf("control") !== pid);
    await keelson.healthy();

    const id = await keelson.db.personalWorkspaceOf(leaver);
    const allow = await refuse(keelson, writes.deletingWorkspace, "it will not go");
    expect((await leaver.browser.call("DELETE", "/api/me", { confirm: leaver.email })).status).toBe(204);
    await expect
      .poll(keelson.db.workerFaults)
      .toContainEqual(
        expect.objectContaining({ what: "Erasing a workspace", item: id, message: "it will not go" }),
      );
    const newcomer = await api.launch({ ...idler, name: "newcomer" });
    await expect.poll(() => api.lines(`/api/apps/${newcomer.id}/logs/runtime`)).toContain("awake");

    await allow();
    await expect.poll(keelson.db.workspaceIds).not.toContain(id);
    expect(await docker.listNetworks({ filters: { label: [`dev.keelson.workspace=${id}`] } })).toEqual([]);
  });
});
