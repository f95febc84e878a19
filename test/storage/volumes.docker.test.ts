import { execFileSync } from "node:child_process";
import { beforeAll, describe, expect, test } from "vitest";
import { scratchFolder } from "../support/cleanup";
import type { Client, Json } from "../support/client";
import { backUp, calm, dataVolume, ended, keeperRepository, sh, succeed } from "../support/data";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { hasRestic, longSuiteRuntimes } from "../support/programs";
import { writeFiles } from "../support/repository";
import { quickDestination } from "../support/restic-keys";
import { Traffic } from "../support/traffic";
import { eventually } from "../support/waiting";

describe.runIf(hasRestic).each(longSuiteRuntimes)("volumes on %s", (runtime) => {
  let keelson: Installation;
  let api: Client;
  let app: Json;
  let volume: Json;
  const repo = keeperRepository();

  beforeAll(async () => {
    keelson = await Installation.start({ KEELSON_RUNTIME: runtime, KEELSON_MAX_UPLOAD_MB: "5" });
    api = keelson.api;
    await quickDestination(api);
    app = await api.launch({
      name: "keeper",
      repo_url: repo.path,
      volumes: dataVolume,
      env: { MODE: "heartbeat" },
    });
    [volume] = (await api.get(`/api/apps/${app.id}/volumes`)).items;
  });

  test("data outlives a deploy and a broken release, with no failed request and never two writers", async () => {
    await sh(app, "echo kept > note");
    await api.ok("PATCH", `/api/apps/${app.id}`, {
      release_command: 'echo migrated >> "$VOLUME_DATA/beats"',
    });
    const traffic = new Traffic(app.url);
    repo.commit({ VERSION: "v2" });
    await api.live(await api.deploy(app));
    repo.commit({ VERSION: "broken" });
    expect((await api.ended(await api.deploy(app))).error).toContain("this version is broken");
    expect(await sh(app, "cat note")).toBe("kept");
    expect((await traffic.stop()).failures).toEqual([]);
    expect((await send(app.url)).text).toBe("v2");

    const turns = (await sh(app, "uniq beats")).split("\n");
    const writers = turns.filter((one) => one !== "migrated");
    expect(turns.map((one) => one === "migrated")).toEqual([false, true, false, true, false]);
    expect(new Set(writers).size).toBe(3);
    repo.commit({ VERSION: "v3" });
    await api.ok("PATCH", `/api/apps/${app.id}`, { release_command: null });
    await api.post(`/api/apps/${app.id}/env/import`, { content: "", replace: true });
  });

  test("what would let two copies write, or hide a mount, is refused", async () => {
    const refusal = async (method: string, route: string, body: object) => {
      const answer = await api.call(method, route, body);
      return `${answer.status} ${answer.body.message}`;
    };
    expect(await refusal("PATCH", `/api/apps/${app.id}`, { replicas: 2 })).toMatch(/^422 .*one replica/);
    expect(
      await refusal("POST", "/api/apps", { repo_url: repo.path, replicas: 2, volumes: dataVolume }),
    ).toMatch(/^409 .*one replica/);
    expect(await refusal("POST", "/api/volumes", { app_id: app.id, name: "DATA", path: "/other" })).toMatch(
      /^409 .*VOLUME_DATA/,
    );
    expect(
      await refusal("POST", "/api/volumes", { app_id: app.id, name: "more", path: "/x/../data/" }),
    ).toMatch(/^409 .*at \/data/);
    for (const path of ["/", "/proc/1", "data", "/a/.."])
      expect(await refusal("POST", "/api/volumes", { name: "more", path })).toMatch(/^422 path/);
    expect(await refusal("POST", "/api/volumes", { name: "../x" })).toMatch(/^422 name/);
    expect(await refusal("DELETE", `/api/volumes/${volume.id}`, {})).toMatch(/^409 keeper uses/);
    expect((await api.get("/api/volumes")).items).toHaveLength(1);
  });

  test("a file is stored encrypted, and mounted read-only", async () => {
    await api.ok("PUT", `/api/apps/${app.id}/files/hello.sh`, {
      path: "/etc/hello.sh",
      content: "#!/bin/sh\necho file-s3cret\n",
      executable: true,
    });
    await calm(keelson);
    expect(await sh(app, '"$FILE_HELLO_SH"')).toBe("file-s3cret");
    if (runtime === "docker")
      await expect(sh(app, "echo x >> /etc/hello.sh")).rejects.toThrow(/Read-only|denied/);
    expect(await keelson.db.dump()).not.toContain("file-s3cret");
  });

  test("an uploaded archive replaces the content, can be written by the app, and can be undone", async () => {
    const folder = writeFiles(scratchFolder(), {
      "deep/brought.txt": "brought",
      large: Buffer.alloc(3_000_000, "x"),
    });
    const upload = (bytes: Buffer) => api.call("POST", `/api/volumes/${volume.id}/upload`, bytes);
    const tar = (flags: string) => execFileSync("tar", [flags, "-C", folder, "."], { maxBuffer: 1e8 });
    expect((await upload(Buffer.from("no archive".repeat(200)))).body.message).toContain(
      "could not be unpacked",
    );
    expect((await upload(tar("-c").subarray(0, 1_000_000))).status).toBe(422);
    expect((await upload(Buffer.alloc(0))).body.message).toContain("empty");
    expect((await upload(Buffer.concat([tar("-c"), Buffer.alloc(4_000_000)]))).body).toMatchObject({
      error: "too_large",
      message: expect.stringContaining("5 MiB"),
    });
    expect(await sh(app, "cat note")).toBe("kept");

    const fill = await succeed(api, `/api/volumes/${volume.id}/upload`, tar("-cz"));
    expect(
      await sh(app, "echo ' more' >> deep/brought.txt && touch deep/new && ls && cat deep/brought.txt"),
    ).toBe("deep\nlarge\nbrought more");
    await eventually(
      "its size",
      async () => (await api.get(`/api/volumes/${volume.id}`)).size_bytes > 3_000_000,
    );
    await succeed(api, `/api/operations/${fill.id}/undo`);
    expect(await sh(app, "cat note")).toBe("kept");
    expect((await api.call("POST", `/api/operations/${fill.id}/undo`)).status).toBe(409);
  });

  test("a volume that is found empty at a start is refilled, if it is set to be", async () => {
    await backUp(api, app);
    await api.ok("PATCH", `/api/volumes/${volume.id}`, { refill: true });
    await sh(app, "rm -rf ./*");
    const restart = await api.live(await api.post(`/api/apps/${app.id}/restart`));
    expect(await sh(app, "cat note")).toBe("kept");
    expect(await api.logOf(restart)).toContain("is filled from the backup");
  });

  test.each(runtime === "docker" ? [null, "busybox"] : [null])(
    "a provider with the image %s gets each number as its only argument",
    async (image) => {
      const route = `/api/apps/${app.id}/provider`;
      const save =
        'echo "backup $# $1" >> "$VOLUME_DATA/calls" && cp "$VOLUME_DATA/state" "$VOLUME_DATA/saved-$1"';
      const settings = {
        image,
        backup_command: save,
        restore_command:
          'echo "restore $# $1" >> "$VOLUME_DATA/calls" && cp "$VOLUME_DATA/saved-$1" "$VOLUME_DATA/state"',
      };
      await api.ok("PUT", route, settings);
      await sh(app, "echo one > state; : > calls");
      const { number } = (await succeed(api, `${route}/backups`)).result;
      await sh(app, "echo two > state");
      await api.live({ id: (await api.post(`${route}/restore`, { number })).deployment_id });
      expect(await sh(app, "cat state calls")).toBe(
        `one\nbackup 1 ${number}\nbackup 1 ${number + 1}\nrestore 1 ${number}`,
      );

      await api.ok("PUT", route, { ...settings, backup_command: "echo no room; exit 4; :" });
      const instance = await sh(app, "echo $PPID $HOSTNAME");
      expect((await api.ended(await api.post(`/api/apps/${app.id}/restart`))).error).toMatch(
        /exit code 4[^]*no room/,
      );
      expect(await sh(app, "echo $PPID $HOSTNAME")).toBe(instance);

      await api.ok("PUT", route, { ...settings, interval_minutes: 60 });
      await keelson.db.runCustomBackupsNow();
      await eventually(
        "the interval's backup",
        async () => (await api.get(route)).latest_number === number + 3,
      );
      await api.post(`/api/apps/${app.id}/stop`);
      await calm(keelson);
      await api.post(`/api/apps/${app.id}/start`);
      await api.appBecomes(app, "running");
      expect(await sh(app, "tail -n 2 calls")).toBe(`backup 1 ${number + 4}\nrestore 1 ${number + 4}`);
      expect(
        (await api.get(route)).backups.slice(0, 3).map((one: Json) => `${one.reason} ${one.status}`),
      ).toEqual(["stop succeeded", "interval succeeded", "stop failed"]);
      await api.ok("DELETE", route);
    },
  );

  test("a deleted app's volume is kept, and a deleted volume comes back from its safety backup", async () => {
    await api.ok("DELETE", `/api/apps/${app.id}`);
    expect(await api.get(`/api/volumes/${volume.id}`)).toMatchObject({ app_id: null });
    const deletion = await ended(api, await api.ok("DELETE", `/api/volumes/${volume.id}`));
    expect(deletion.status).toBe("succeeded");
    expect((await api.get("/api/volumes")).items).toEqual([]);
    expect((await api.get(`/api/backups/${deletion.backup_id}`)).reason).toBe("safety");

    const [id] = (await succeed(api, `/api/backups/${deletion.backup_id}/restore`)).result.volume_ids;
    expect((await api.get("/api/backup-overview")).items).toMatchObject([{ id, last_backup: null }]);
    const heir = await api.launch({ repo_url: repo.path });
    await api.ok("PATCH", `/api/volumes/${id}`, { app_id: heir.id });
    await calm(keelson);
    expect(await sh(heir, "cat note")).toBe("kept");

    await api.ok("DELETE", `/api/apps/${heir.id}?volumes=delete`);
    await eventually("the volume to go", async () => (await api.get("/api/volumes")).items.length === 0);
  });
});
