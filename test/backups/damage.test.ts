import { existsSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { scratchFolder } from "../support/cleanup";
import type { Client, Json } from "../support/client";
import {
  backUp,
  calm,
  canSalvage,
  dataVolume,
  ended,
  keeperRepository,
  overwritePack,
  perform,
  restic,
  sh,
  succeed,
} from "../support/data";
import { Installation } from "../support/installation";
import { hasRestic } from "../support/programs";
import { quickDestination } from "../support/restic-keys";

// The rules are the same on both, and the process runtime starts restic several times faster.
describe.runIf(hasRestic).each(process.env.KEELSON_TEST_SLOW ? ["docker"] : ["process"])(
  "damage on %s",
  (runtime) => {
    let keelson: Installation;
    let api: Client;
    let app: Json;
    let local: Json;
    const at = (destination: Json, action = "") =>
      `/api/backup-destinations/${destination.id}${action && `/${action}`}`;
    const standing = async () =>
      (await api.get("/api/backup-overview")).items.find(({ id }: Json) => id === app.id);
    const problems = async () => (await standing()).problems.map(({ kind }: Json) => kind);
    const health = async ({ id }: Json) => (await api.get(`/api/backups/${id}`)).health;
    const alerts = async () =>
      (await api.get("/api/alerts?status=unresolved")).items.map(({ kind }: Json) => kind).sort();

    beforeAll(async () => {
      keelson = await Installation.start({ KEELSON_RUNTIME: runtime });
      api = keelson.api;
      app = await api.launch({
        name: "keeper",
        repo_url: keeperRepository().path,
        volumes: [{ ...dataVolume[0], refill: true }],
      });
      local = await quickDestination(api);
      await keelson.db.runSchedulesIn("1 day");
    });

    test("64 overwritten bytes raise an alert, fail the backups that lean on them, and are repaired", async () => {
      await sh(app, "echo small > small");
      const sound = await backUp(api, app);
      await sh(app, "head -c 300000 /dev/urandom > big");
      const hash = await sh(app, "sha256sum big");
      const hit = await backUp(api, app);
      expect((await api.call("POST", at(local, "repair"))).body.message).toContain("No damage is known");
      overwritePack(local.repository);

      expect((await perform(api, at(local, "check"))).error).toContain("damaged");
      expect([await health(sound), await health(hit)]).toEqual(["in_doubt", "damaged"]);
      expect(await standing()).toMatchObject({
        level: "in_trouble",
        last_backup: null,
        data: [{ last_backup: null }],
      });
      await expect.poll(alerts).toEqual(["destination_damaged"]);
      expect((await perform(api, `/api/apps/${app.id}/backups`)).error).toContain("could not be read back");
      expect((await perform(api, at(local, "prune"))).error).toContain("Repair it first");

      const plan = await api.post(at(local, "repair/plan"));
      expect(plan.changes).toMatchObject([{ action: "delete", id: hit.id }]);
      expect((await api.call("POST", at(local, "repair"), { plan: "stale" })).status).toBe(409);
      const repair = await api.post(at(local, "repair"), { plan: plan.digest });
      expect((await api.call("POST", at(local, "repair"))).status).toBe(409);
      const { error, result } = await ended(api, repair);
      expect(error).toBeNull();
      // The file is still in the volume, so a restic that can take the damaged pack apart loses nothing.
      expect(result.lost.map(({ backup_id }: Json) => backup_id)).toEqual(canSalvage() ? [] : [hit.id]);
      expect([await health(sound), await health(hit)]).toEqual(["good", canSalvage() ? "good" : "lost"]);
      const fresh = result.fresh[0].backup_id;
      expect(await standing()).toMatchObject({
        level: "on_this_machine",
        problems: [],
        last_backup: { id: fresh },
      });
      await expect.poll(alerts).toEqual([]);
      await sh(app, "rm big");
      await succeed(api, `/api/backups/${canSalvage() ? hit.id : fresh}/restore`);
      expect(await sh(app, "sha256sum big")).toBe(hash);
    });

    test("a restore that meets damage marks it, a backup that reads back is good, and a repair removes only what it listed", async () => {
      await sh(app, "rm big && head -c 900000 /dev/urandom > passing");
      const hit = await backUp(api, app);
      await sh(app, "rm passing");
      overwritePack(local.repository);
      expect((await perform(api, `/api/backups/${hit.id}/restore`)).error).toContain("damaged");
      await calm(keelson);
      expect(await health(hit)).toBe("damaged");
      await expect.poll(alerts).toEqual(["destination_damaged", "drill_failed"]);
      expect((await backUp(api, app)).health).toBe("good");

      await keelson.db.doubtFoundDamage();
      expect((await perform(api, at(local, "repair"))).error).toContain(
        "1 backup that the plan did not list",
      );
      expect(await health(hit)).toBe("damaged");
      expect((await succeed(api, at(local, "repair"))).result.lost).toMatchObject([
        { backup_id: hit.id, is_elsewhere: false },
      ]);
      expect((await api.get(`/api/apps/${app.id}/backups`)).items).toContainEqual(
        expect.objectContaining({ id: hit.id, health: "lost", restorable: false }),
      );
      expect((await api.call("POST", `/api/backups/${hit.id}/restore`)).body.message).toContain("is lost");
      await expect.poll(alerts).toEqual([]);
    });

    test("a disk that comes back clears the alarm, and a ruined built-in repository is replaced", async () => {
      const { last_backup: last } = await standing();
      renameSync(local.repository, `${local.repository}-away`);
      expect((await perform(api, at(local, "check"))).error).toContain("The repository is gone");
      expect(await health(last)).toBe("damaged");
      renameSync(`${local.repository}-away`, local.repository);
      await succeed(api, at(local, "check"));
      expect([await health(last), await problems()]).toEqual(["good", []]);

      rmSync(path.join(local.repository, "config"));
      writeFileSync(path.join(local.repository, "config"), "x".repeat(200));
      expect((await perform(api, at(local, "check"))).error).toContain("its key cannot be read");
      const { result, warnings } = await succeed(api, at(local, "repair"));
      expect(result).toMatchObject({ kept: 0, fresh: [{ name: "keeper" }] });
      expect([await health(last), await problems()]).toEqual(["lost", []]);
      expect(readdirSync(/kept in (\S+)\./.exec(warnings[0])![1]!)).toContain("data");
    });

    test("a repository that comes back after a new one was created in its place keeps its snapshots", async () => {
      const repository = path.join(scratchFolder(), "disk");
      const disk = await api.post("/api/backup-destinations", {
        name: "Disk",
        repository,
        password: "a password",
      });
      await quickDestination(api, disk);
      const old = await backUp(api, app, { destination_ids: [disk.id] });
      renameSync(repository, `${repository}-unmounted`);
      await perform(api, at(disk, "check"));
      expect((await api.post(at(disk, "repair/plan"))).changes).toMatchObject([
        { action: "create", details: [expect.stringContaining("not mounted")] },
        { action: "delete", id: old.id },
      ]);
      await succeed(api, at(disk, "repair"));
      rmSync(repository, { recursive: true });
      renameSync(`${repository}-unmounted`, repository);
      await succeed(api, at(disk, "prune"));
      expect(restic(repository, "a password", "snapshots", "--json")).toContain(old.id);
      expect((await perform(api, at(disk, "check"))).error).toContain("another is in its place");
      await api.ok("DELETE", at(disk));
      await backUp(api, app);
    });

    test("with one of two destinations dead, the other is trimmed and refills the newest data", async () => {
      const repository = path.join(scratchFolder(), "shelf");
      const shelf = await quickDestination(
        api,
        await api.post("/api/backup-destinations", { name: "Shelf", repository }),
      );
      const schedule = await api.post("/api/backup-schedules", {
        name: "Both",
        cron: `0 ${(new Date().getUTCHours() + 12) % 24} * * *`,
        destination_ids: [local.id, shelf.id],
        retention: { last: 1 },
      });
      const run = async (version: string) => {
        await sh(app, `echo ${version} > version`);
        return ended(api, (await api.post(`/api/backup-schedules/${schedule.id}/run`)).items[0]);
      };
      const states = async ({ id }: Json) =>
        (await api.get(`/api/backups/${id}`)).copies.map(({ state }: Json) => state);
      const first = await run("v1");
      renameSync(repository, `${repository}-away`);
      const [second, third] = [await run("v2"), await run("v3")];
      expect([await states(first), await states(second), await states(third)]).toEqual([
        ["expired", "good"],
        ["expired", "failed"],
        ["good", "failed"],
      ]);
      expect(await standing()).toMatchObject({
        last_backup: { id: third.id },
        problems: [{ kind: "backup_failed" }],
      });
      await sh(app, "rm ./*");
      await api.live(await api.post(`/api/apps/${app.id}/restart`));
      expect(await sh(app, "cat version")).toBe("v3");

      await api.post(at(shelf, "pause"));
      expect(
        (await api.call("POST", `/api/apps/${app.id}/backups`, { destination_ids: [shelf.id] })).body.message,
      ).toContain("Shelf is paused");
      // A restore that waits its turn names the backup that the next run would expire.
      await api.ok("PATCH", `/api/apps/${app.id}/backup-settings`, {
        before_command: 'until [ -e "$VOLUME_DATA/go" ]; do sleep 0.1; done',
      });
      const [fourth] = (await api.post(`/api/backup-schedules/${schedule.id}/run`)).items;
      await expect.poll(async () => (await api.get(`/api/backups/${fourth.id}`)).status).toBe("running");
      const restore = await api.post(`/api/backups/${third.id}/restore`, { volume: "data" });
      expect((await api.call("DELETE", `/api/backups/${third.id}`)).status).toBe(409);
      await sh(app, "touch go");
      expect((await ended(api, restore)).error).toBeNull();
      expect(await states(fourth)).toEqual(["good"]);
      await expect.poll(alerts).toEqual(["destination_paused"]);
      expect(existsSync(repository)).toBe(false);
      await api.ok("PATCH", `/api/apps/${app.id}/backup-settings`, { before_command: null });
      await api.ok("DELETE", `/api/backup-schedules/${schedule.id}`);
      await api.post(at(shelf, "resume"));
      await expect.poll(alerts).toEqual([]);
    });

    test("a failed custom backup command shows until it succeeds, whatever other backups do", async () => {
      const provider = `/api/apps/${app.id}/provider`;
      const commands = {
        backup_command: 'test -e "$VOLUME_DATA/well" # $1',
        restore_command: "true",
        backup_on_stop: false,
      };
      await api.ok("PUT", provider, commands);
      await calm(keelson);
      expect(await standing()).toMatchObject({ level: "not_backed_up", provider: { last_backup_at: null } });
      expect((await perform(api, `${provider}/backups`)).status).toBe("failed");
      await backUp(api, app);
      expect(await problems()).toEqual(["provider_failed"]);
      await expect.poll(alerts).toEqual(["backup_failed"]);
      await sh(app, "touch well");
      await succeed(api, `${provider}/backups`);
      expect(await problems()).toEqual([]);
      await expect.poll(alerts).toEqual([]);
    });

    test("a deleted app is still listed with its backups", async () => {
      const { last_backup: last } = await standing();
      expect((await api.get("/api/backup-overview/deleted")).items).toEqual([]);
      await api.ok("DELETE", `/api/apps/${app.id}`);
      expect((await api.get("/api/backup-overview/deleted")).items).toMatchObject([
        { kind: "app", name: "keeper", last_backup: { id: last.id, health: "good" } },
      ]);
    });
  },
);
