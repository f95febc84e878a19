import { beforeAll, describe, expect, test } from "vitest";
import { scratchFolder } from "../support/cleanup";
import type { Client, Json } from "../support/client";
import { calm, dataVolume, ended, keeperRepository, restic, sh, succeed } from "../support/data";
import { Installation } from "../support/installation";
import { hasRestic } from "../support/programs";
import { quickDestination } from "../support/restic-keys";
import { eventually } from "../support/waiting";

describe.runIf(hasRestic)("schedules and retention", () => {
  let keelson: Installation;
  let api: Client;
  let app: Json;
  let schedule: Json;
  const repository = `${scratchFolder()}/repo`;
  const stored = async () =>
    (await api.get(`/api/apps/${app.id}/backups`)).items
      .filter((one: Json) => one.restorable && one.schedule_id === schedule.id)
      .map(({ id }: Json) => id);
  const run = async () => {
    const backup = await ended(api, (await api.post(`/api/backup-schedules/${schedule.id}/run`)).items[0]);
    await calm(keelson);
    return backup;
  };

  beforeAll(async () => {
    keelson = await Installation.start();
    api = keelson.api;
    app = await api.launch({ repo_url: keeperRepository().path, volumes: dataVolume });
    await sh(app, "echo data > file");
  });

  test("a new workspace backs up all its data daily and tests a restore weekly, and missed runs are made up once", async () => {
    const { items } = await api.get("/api/backup-schedules");
    expect(items.map(({ kind }: Json) => kind).sort()).toEqual(["backup", "check", "drill", "prune"]);
    await api.post("/api/volumes", { name: "unattached" });
    await api.post(`/api/apps/${app.id}/stop`);
    await keelson.db.makeBackupsOverdue("5 days");
    await eventually("the run", async () => (await api.get("/api/backups")).items.length > 0);
    await calm(keelson);
    expect((await api.get("/api/backups")).items).toMatchObject([
      { name: "unattached", status: "succeeded", warnings: [] },
      { app_id: app.id, status: "succeeded", reason: "schedule" },
    ]);
    const daily = await api.get(
      `/api/backup-schedules/${items.find(({ kind }: Json) => kind === "backup").id}`,
    );
    expect(Date.parse(daily.next_run_at)).toBeGreaterThan(Date.parse(daily.last_run_at));

    await api.post(`/api/backup-schedules/${items.find(({ kind }: Json) => kind === "drill").id}/run`);
    await calm(keelson);
    expect((await api.get("/api/backup-overview")).items).toMatchObject([
      { last_proof: { kind: "data" } },
      { last_proof: { kind: "data" } },
    ]);
    await api.post(`/api/apps/${app.id}/start`);
    await api.appBecomes(app, "running");
  });

  test("a backup is overdue by the age of the last good one", async () => {
    await keelson.db.backdateAppBackups("3 days");
    expect((await api.get("/api/backup-overview")).items.map(({ overdue }: Json) => overdue)).toEqual([
      true,
      false,
    ]);
  });

  test("a schedule shows its next run, and keeps its destination from being deleted", async () => {
    const destination = await api.post("/api/backup-destinations", {
      name: "Disk",
      repository,
      password: "a password",
    });
    await quickDestination(api, destination);
    const settings = {
      name: "Nightly",
      cron: "59 23 * * *",
      time_zone: "Europe/Istanbul",
      app_ids: [app.id],
      destination_ids: [destination.id],
    };
    for (const wrong of [
      { cron: "0 0 31 2 *" },
      { cron: "* * * * * *" },
      { time_zone: "Mars/Base" },
      { retention: { last: 0 } },
    ])
      expect((await api.call("POST", "/api/backup-schedules", { ...settings, ...wrong })).status).toBe(422);
    schedule = await api.post("/api/backup-schedules", { ...settings, retention: { last: 2 } });
    expect(schedule.next_run_at).toContain("T20:59:00");
    await keelson.db.disableSchedules();
    expect((await api.call("DELETE", `/api/backup-destinations/${destination.id}`)).body).toMatchObject({
      error: "conflict",
      message: expect.stringContaining('"Nightly"'),
    });
  });

  test("neither a failed backup nor one that is suddenly empty pushes a good one out", async () => {
    const [one, two] = [await run(), await run()];
    const preview = await api.post(`/api/backup-schedules/${schedule.id}/retention-preview`, {
      retention: { last: 1 },
    });
    expect(preview).toMatchObject({ kept: 1, removed: [{ backup_id: one.id }] });
    await api.ok("PATCH", `/api/backup-schedules/${schedule.id}`, { retention: { last: 1 } });

    await api.ok("PATCH", `/api/apps/${app.id}/backup-settings`, { before_command: "false" });
    expect((await run()).status).toBe("failed");
    expect(await stored()).toEqual([two.id, one.id]);

    await api.ok("PATCH", `/api/apps/${app.id}/backup-settings`, { before_command: null });
    await sh(app, "rm file");
    const empty = await run();
    expect(empty).toMatchObject({ status: "succeeded", warnings: [expect.stringContaining("is empty now")] });
    expect(await stored()).toEqual([empty.id, two.id]);
    expect((await api.call("DELETE", `/api/backups/${two.id}`)).body.message).toContain("newest good backup");

    await api.post(`/api/backups/${empty.id}/accept`);
    const last = await run();
    expect(last.warnings).toEqual([]);
    expect(await stored()).toEqual([last.id]);
    expect(JSON.parse(restic(repository, "a password", "snapshots", "--json"))).toMatchObject([
      { tags: expect.arrayContaining([`backup=${last.id}`]) },
    ]);
  });

  test("a check notices a snapshot that something else has removed", async () => {
    const check = `/api/backup-destinations/${schedule.destination_ids[0]}/check`;
    await succeed(api, check);
    restic(repository, "a password", "forget", "latest");
    expect((await ended(api, await api.post(check))).error).toContain("no longer in its repository");
    expect(await stored()).toEqual([]);
  });

  test("a running backup can be cancelled, and its after-hook still runs", async () => {
    await api.ok("PATCH", `/api/apps/${app.id}/backup-settings`, {
      before_command: 'touch "$VOLUME_DATA/begun"; sleep 600',
      after_command: 'touch "$VOLUME_DATA/after"',
    });
    const [running, waiting] = [
      await api.post(`/api/apps/${app.id}/backups`),
      await api.post(`/api/apps/${app.id}/backups`),
    ];
    await eventually("the hook", () => sh(app, "ls begun"));
    expect((await api.get(`/api/backups/${waiting.id}`)).status).toBe("queued");
    for (const { id } of [waiting, running])
      expect((await ended(api, await api.post(`/api/operations/${id}/cancel`))).error).toBe(
        "Cancelled by admin@example.com.",
      );
    expect(await sh(app, "ls")).toBe("after\nbegun");
  });
});
