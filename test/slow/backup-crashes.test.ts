import { readdirSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import type { Client, Json } from "../support/client";
import { backUp, calm, dataVolume, ended, keeperRepository, sh, succeed } from "../support/data";
import { Installation } from "../support/installation";
import { gate } from "../support/obstacles";
import { hasRestic, runtimes } from "../support/programs";
import { writes } from "../support/records";
import { Traffic } from "../support/traffic";
import { eventually } from "../support/waiting";

describe.runIf(hasRestic).each(runtimes)("kill -9 on %s", (runtime) => {
  let keelson: Installation;
  let api: Client;
  let app: Json;
  let backup: Json;

  beforeAll(async () => {
    keelson = await Installation.start({ KEELSON_RUNTIME: runtime });
    api = keelson.api;
    app = await api.launch({ repo_url: keeperRepository().path, volumes: dataVolume });
    await sh(app, "echo saved > file");
    backup = await backUp(api, app);
  });

  /** A trigger holds the first write that matches, so the kill lands inside the step however short it is. */
  async function killedAt(write: string, route: string, body?: object) {
    const step = await gate(keelson, write);
    const traffic = new Traffic(app.url);
    const operation = await api.post(route, body);
    await step.reached();
    process.kill(keelson.pidOf("control"), "SIGKILL");
    await step.abort();
    const result = await ended(api, operation);
    await calm(keelson);
    expect((await traffic.stop()).failures).toEqual([]);
    expect([await keelson.db.countHeldApps(), await keelson.db.countScratchStores()]).toEqual([0, 0]);
    expect(await keelson.db.attemptsOfOperation(operation)).toBe(2);
    return result;
  }

  test.each([
    "paused",
    "Running the before-hook",
    "Running the dump command",
    "Looking at the volumes",
    "Copying while the app runs",
    "Copying what changed, with the app paused",
  ])("in a backup, at: %s", async (step) => {
    const hook = (word: string) => `echo ${word} >> "$VOLUME_DATA/hooks"`;
    await api.ok("PATCH", `/api/apps/${app.id}/backup-settings`, {
      consistency: "pause",
      before_command: hook("before"),
      after_command: hook("after"),
      dump_command: "echo dump",
    });
    await sh(app, `: > hooks; echo '${step}' > file; head -c 30000000 /dev/urandom > large`);
    const route = `/api/apps/${app.id}/backups`;
    const result =
      step === "paused"
        ? await killedWhilePaused(route)
        : await killedAt(writes.leavingOperationStep(step), route);
    expect(result.status).toBe("succeeded");
    expect(await sh(app, "cat hooks")).toBe("before\nafter\nbefore\nafter");
    expect(
      (await api.call("GET", `/api/backups/${result.id}/download?path=/volumes/data/files/file`)).text,
    ).toBe(`${step}\n`);
  });

  /** restic is at work and holds its lock, and the app is frozen. */
  async function killedWhilePaused(route: string) {
    const traffic = new Traffic(app.url);
    const operation = await api.post(route);
    const [local] = (await api.get("/api/backup-destinations")).items;
    const isFrozen = async () =>
      (await keelson.db.countHeldApps()) > 0 && readdirSync(`${local.repository}/locks`).length > 0;
    await eventually("the pause", isFrozen, { everyMs: 5 });
    process.kill(keelson.pidOf("control"), "SIGKILL");
    const result = await ended(api, operation);
    expect((await traffic.stop()).failures).toEqual([]);
    await succeed(api, `/api/backup-destinations/${local.id}/prune`);
    const { items } = await api.get(`/api/backup-destinations/${local.id}/snapshots`);
    expect(items.filter((one: Json) => !one.backup_id)).toEqual([]);
    return result;
  }

  test.each([
    "Switching to the restored data",
    "commit",
    "Fetching the backup",
    "Holding requests, and stopping the app",
    "Starting again",
  ])("in a restore, at: %s", async (step) => {
    await sh(app, "rm -f ./*; echo live > file");
    const write = step === "commit" ? writes.committingOperation : writes.leavingOperationStep(step);
    const result = await killedAt(write, `/api/backups/${backup.id}/restore`, {
      volume: "data",
    });
    expect(result.status).toBe("succeeded");
    expect(await sh(app, "cat file")).toBe("saved");
    await succeed(api, `/api/operations/${result.id}/undo`);
    expect(await sh(app, "cat file")).toBe("live");
  });

  test.each(["Copying it beside the present version", "Switching to the restored data"])(
    "in the restore of one file, at: %s",
    async (step) => {
      await sh(app, "echo live | tee file other");
      await killedAt(writes.leavingOperationStep(step), `/api/backups/${backup.id}/restore`, {
        path: "/volumes/data/files/file",
      });
      expect(await sh(app, "ls -A; cat file other")).toBe("file\nother\nsaved\nlive");
    },
  );
});
