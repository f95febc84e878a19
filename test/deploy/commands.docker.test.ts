// A command of `keelson run` has the app's volumes, so every hold, pause and deletion must deal with it.
import { beforeAll, describe, expect, test } from "vitest";
import type { Client, Json } from "../support/client";
import { backUp, calm, dataVolume, ended, keeperRepository, sh, succeed, withKit } from "../support/data";
import { engineContents } from "../support/engine";
import { Installation } from "../support/installation";
import { hasRestic, longSuiteRuntimes } from "../support/programs";
import { eventually } from "../support/waiting";

/** Appends the time to a file in the volume, every 10 ms, for ever. */
const writer = (file: string) =>
  `exec node -e 'setInterval(() => fs.appendFileSync(process.env.VOLUME_DATA + "/${file}", Date.now() + "\\n"), 10)'`;
const timesIn = (text: string) => text.trim().split("\n").map(Number);

describe.runIf(hasRestic).each(longSuiteRuntimes)("a command beside an app on %s", (runtime) => {
  let keelson: Installation;
  let api: Client;
  let app: Json;
  const repo = keeperRepository();

  beforeAll(async () => {
    keelson = await Installation.start({ KEELSON_RUNTIME: runtime });
    api = keelson.api;
    app = await api.launch({ name: "keeper", repo_url: repo.path, volumes: dataVolume });
  });

  /** Resolves once the command writes. `ended` is all that its caller is told. */
  async function startWriter(file: string): Promise<{ ended: Promise<string>; leave(): void }> {
    const leaving = new AbortController();
    const answer = await fetch(`${keelson.url}/api/apps/${app.id}/run`, {
      method: "POST",
      headers: { authorization: `Bearer ${api.token}`, "content-type": "application/json" },
      body: JSON.stringify({ command: writer(file) }),
      signal: leaving.signal,
    });
    const ended = answer.text().catch(() => "The connection broke.");
    await eventually("the command's first write", () => sh(app, `cat ${file}`));
    return { ended, leave: () => leaving.abort() };
  }

  const lastWrite = async (file: string) => Number(await sh(app, `tail -n 1 ${file}`));

  test("it is frozen during a paused backup, and goes on afterwards", async () => {
    await api.ok("PATCH", `/api/apps/${app.id}/backup-settings`, { consistency: "pause" });
    const command = await startWriter("paused");
    const { copies } = await backUp(api, app);
    const afterBackup = Date.now();
    await expect.poll(() => lastWrite("paused")).toBeGreaterThan(afterBackup);
    command.leave();

    // Without a lock, since Keelson may be removing the first pass's snapshot meanwhile.
    const dump = `restic --no-cache --no-lock dump ${copies[0].snapshot_id} /volumes/data/files/paused`;
    const saved = timesIn(await withKit(api, { id: copies[0].destination_id }, dump));
    const live = timesIn(await sh(app, "cat paused"));
    // The snapshot ends where the command stood still for as long as restic ran, and not between two of its writes.
    const [before, next, afterNext] = live.slice(saved.length - 1) as [number, number, number];
    expect(Math.max(next - before, afterNext - next)).toBeGreaterThan(200);
  });

  test("it is ended before the next release starts, and its caller is told why", async () => {
    await api.ok("PATCH", `/api/apps/${app.id}`, {
      release_command: 'date +%s%3N > "$VOLUME_DATA/released"',
    });
    const command = await startWriter("deployed");
    const { number } = await api.live(await api.deploy(app));
    expect(await command.ended).toContain(`stopped because deployment #${number} needs the app's data`);
    expect(await lastWrite("deployed")).toBeLessThan(await lastWrite("released"));
  });

  test("it is ended by a restore", async () => {
    const backup = await backUp(api, app);
    const command = await startWriter("restored");
    await succeed(api, `/api/backups/${backup.id}/restore`);
    expect(await command.ended).toContain("stopped because the app's data is being replaced");
    expect(await sh(app, "ls")).not.toContain("restored");
  });

  test("after a crash of Keelson it is ended before the next release starts", async () => {
    await startWriter("orphaned");
    const pid = keelson.pidOf("control");
    process.kill(pid, "SIGKILL");
    await eventually("a new control plane", () => keelson.pidOf("control") !== pid);
    await keelson.healthy();
    await api.live(await api.deploy(app));
    expect(await lastWrite("orphaned")).toBeLessThan(await lastWrite("released"));
  });

  test("a failed release command does not keep the next deployment from holding the app", async () => {
    const plain = await api.launch({ name: "plain", repo_url: repo.path });
    await api.ok("PATCH", `/api/apps/${plain.id}`, { release_command: "echo migrating; sleep 4; exit 1" });
    const failing = await api.deploy(plain);
    await expect.poll(() => api.logOf(failing)).toMatch(/^migrating/m);
    await api.post("/api/volumes", { app_id: plain.id, name: "late", path: "/data" });
    expect((await api.ended(failing)).status).toBe("failed");
    await api.live((await api.get(`/api/apps/${plain.id}/deployments`)).items[0]);
    await api.ok("DELETE", `/api/apps/${plain.id}`);
  });

  test.runIf(runtime === "docker")(
    "a restart waits for a custom backup command that has its own container",
    async () => {
      const route = `/api/apps/${app.id}/provider`;
      await api.ok("PUT", route, {
        image: "busybox",
        backup_command: 'touch /data/began; sleep 4; echo "$1" > /data/backed-up',
        restore_command: 'cp /data/backed-up "/data/restored-$1"',
        backup_on_stop: false,
        restore_on_start: true,
      });
      await calm(keelson);
      const backup = await api.post(`${route}/backups`);
      await eventually("the command's start", () => sh(app, "ls began"));
      await api.live(await api.post(`/api/apps/${app.id}/restart`));
      expect((await ended(api, backup)).status).toBe("succeeded");
      expect(await sh(app, "cat backed-up")).toBe("1");

      // The healer runs the restore command for the replica that it starts.
      await sh(app, "rm -f restored-1");
      await api.post(`/api/apps/${app.id}/stop`);
      await calm(keelson);
      await api.post(`/api/apps/${app.id}/start`);
      expect(await eventually("the restore", () => sh(app, "cat restored-1"))).toBe("1");
      await api.ok("DELETE", route);
    },
  );

  test("it goes on when its app is stopped, and does not outlive the app", async () => {
    const command = await startWriter("deleted");
    await api.post(`/api/apps/${app.id}/stop`);
    await api.post(`/api/apps/${app.id}/start`);
    const afterStart = Date.now();
    await eventually("a later write", async () => (await lastWrite("deleted")) > afterStart);

    await api.ok("DELETE", `/api/apps/${app.id}`);
    expect(await command.ended).toContain("stopped because its app was deleted");
    if (runtime === "docker")
      await expect.poll(async () => (await engineContents(keelson.id)).containers).toEqual([]);
  });
});
