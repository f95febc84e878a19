import { execFileSync } from "node:child_process";
import { once } from "node:events";
import http from "node:http";
import { buffer } from "node:stream/consumers";
import { beforeAll, describe, expect, test } from "vitest";
import type { Client, Json } from "../support/client";
import {
  backUp,
  calm,
  dataVolume,
  fingerprint,
  flipByte,
  keeperRepository,
  oddFiles,
  perform,
  sh,
  succeed,
  withKit,
} from "../support/data";
import { engineContents } from "../support/engine";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { hasRestic, longSuiteRuntimes } from "../support/programs";
import { quickDestination } from "../support/restic-keys";
import { Traffic } from "../support/traffic";

describe.runIf(hasRestic).each(longSuiteRuntimes)("backups on %s", (runtime) => {
  let keelson: Installation;
  let api: Client;
  let app: Json;
  let local: Json;
  let first: Json;
  let original: string;
  const repo = keeperRepository();
  const files = "/volumes/data/files";
  const configure = (settings: object) => api.ok("PATCH", `/api/apps/${app.id}/backup-settings`, settings);

  beforeAll(async () => {
    keelson = await Installation.start({ KEELSON_RUNTIME: runtime });
    api = keelson.api;
    app = await api.launch({
      name: "keeper",
      repo_url: repo.path,
      volumes: dataVolume,
      env: { SECRET: "the-first-s3cret" },
    });
    local = await quickDestination(api);
    await sh(app, oddFiles);
    original = await fingerprint(app);
    first = await backUp(api, app);
  });

  test("write, back up, destroy, restore: the same bytes, names, links, modes and times, and no failed request", async () => {
    expect(first).toMatchObject({
      status: "succeeded",
      error: null,
      warnings: [],
      volumes: ["data"],
      commit: repo.git("rev-parse", "HEAD"),
    });
    await sh(app, "rm -rf ./* && echo later > later");
    await api.ok("PUT", `/api/apps/${app.id}/env`, { vars: { SECRET: "changed", ADDED: "1" } });
    await api.live(await api.post(`/api/apps/${app.id}/restart`));
    const traffic = new Traffic(app.url);
    const restore = await succeed(api, `/api/backups/${first.id}/restore`);
    expect((await traffic.stop()).failures).toEqual([]);
    expect(await fingerprint(app)).toBe(original);
    expect(await sh(app, 'echo "$SECRET.$ADDED"')).toBe("the-first-s3cret.");

    const undo = await succeed(api, `/api/operations/${restore.id}/undo`);
    expect(await sh(app, 'ls; echo "$SECRET.$ADDED"')).toBe("later\nchanged.1");
    await succeed(api, `/api/operations/${undo.id}/undo`);
    expect(await fingerprint(app)).toBe(original);
  });

  test("plain restic reads it with the recovery kit, and the secrets lie beside the configuration", async () => {
    const manifest = await withKit(api, local, "restic --no-cache dump latest /keelson.yaml");
    expect(manifest).toMatch(/^version: 1\napps:\n {2}- name: keeper\n[^]*- SECRET\n/);
    expect(manifest).not.toContain("s3cret");
    expect(
      JSON.parse(await withKit(api, local, "restic --no-cache dump latest /secrets.json")).apps.keeper
        .variables,
    ).toEqual({ SECRET: "the-first-s3cret" });
  });

  test("one file or folder is listed, downloaded and restored, whatever its name", async () => {
    const at = (route: string, path: string) =>
      `/api/backups/${first.id}/${route}?${new URLSearchParams({ path })}`;
    expect((await api.get(at("files", `${files}/a b/[x]`))).items).toMatchObject([
      { name: "*.bin", size: 300_000 },
      { name: "y.bin" },
    ]);
    expect((await api.call("GET", at("download", `${files}/line\nbreak`))).text).toBe("line\n");
    expect((await api.call("GET", at("download", `${files}/none`))).status).toBe(404);
    const [tar] = await once(
      http.get(keelson.url.replace("localhost", "127.0.0.1") + at("download", `${files}/a b`), {
        headers: { authorization: `Bearer ${api.token}` },
      }),
      "response",
    );
    expect(
      execFileSync("tar", ["-xO", "--wildcards", "*/y.bin"], { input: await buffer(tar), encoding: "utf8" }),
    ).toBe("other\n");

    const hash = await sh(app, "sha256sum < 'a b/[x]/*.bin'");
    await sh(app, "cd 'a b/[x]' && echo spoiled > '*.bin' && echo newer > y.bin");
    const restore = await succeed(api, `/api/backups/${first.id}/restore`, {
      path: `${files}/a b/[x]/*.bin`,
    });
    expect(await sh(app, "cd 'a b/[x]' && sha256sum < '*.bin' && cat y.bin")).toBe(`${hash}\nnewer`);
    await succeed(api, `/api/operations/${restore.id}/undo`);
    expect(await sh(app, "cat 'a b/[x]/*.bin'")).toBe("spoiled");
    await sh(app, "rm -r 'a b'");
    await succeed(api, `/api/backups/${first.id}/restore`, { path: `${files}/a b/[x]` });
    expect(await fingerprint(app)).toBe(original);
  });

  test("a restore test proves the backup, and leaves nothing behind", async () => {
    await configure({
      check_command: 'test "$(cat "$VOLUME_DATA/hard")" = dash && echo drilled > "$VOLUME_DATA/hard"',
    });
    await calm(keelson);
    const before = runtime === "docker" && (await engineContents(keelson.id));
    const { result, id } = await succeed(api, `/api/backups/${first.id}/drill`);
    expect(result).toMatchObject({
      kind: runtime === "docker" ? "full" : "data",
      volumes: [{ name: "data" }],
    });
    expect(await fingerprint(app)).toBe(original);
    if (before)
      expect(await engineContents(keelson.id)).toMatchObject({
        networks: before.networks,
        volumes: expect.toSatisfy((now: string[]) => now.every((one) => before.volumes.includes(one))),
      });
    expect((await api.get("/api/backup-overview")).items).toMatchObject([
      {
        id: app.id,
        overdue: false,
        last_backup: { id: first.id, off_machine: false },
        last_proof: { id, duration_ms: result.duration_ms },
      },
    ]);
  });

  test.runIf(runtime === "docker")(
    "a restore test rebuilds a release that has gone, reaches no live app, and fails on its check command",
    async () => {
      const address = await sh(app, 'echo "$(hostname -i) $PORT"');
      const connect = `node -e 'const [host, port] = "${address}".split(" "); net.connect({ host, port, timeout: 1500 }).on("connect", () => process.exit(0)).on("timeout", () => process.exit(9)).on("error", () => process.exit(9))'`;
      await sh(app, connect);
      await configure({ check_command: `cat VERSION; echo " $SECRET"; ${connect}` });
      repo.commit({ VERSION: "v2" });
      await keelson.db.loseBackedUpReleases();
      const drill = await perform(api, `/api/backups/${first.id}/drill`);
      expect(drill.error).toMatch(/check command ended with exit code 9[^]*v1 \[hidden\]/);
      expect((await engineContents(keelson.id)).images.join()).not.toContain(drill.id);
      await configure({ check_command: null });
    },
  );

  test("one flipped byte fails the restore test, the check and the restore, and the live data stays", async () => {
    await sh(app, "echo live > live");
    const before = await fingerprint(app);
    flipByte(local.repository);
    for (const route of [
      `/api/backups/${first.id}/drill`,
      `/api/backups/${first.id}/restore`,
      `/api/backup-destinations/${local.id}/check`,
    ])
      expect(await perform(api, route)).toMatchObject({
        status: "failed",
        error: expect.stringContaining("damaged"),
      });
    flipByte(local.repository);
    expect(await fingerprint(app)).toBe(before);
    const types = (await api.get("/api/me/activity")).items.map(({ type }: Json) => type);
    expect(types).toEqual(expect.arrayContaining(["drill.failed", "restore.failed", "destination.failed"]));
  });

  test("a copy gets the data and the commit, and starts only once it is reviewed", async () => {
    const { app_id: id } = (await succeed(api, `/api/backups/${first.id}/restore`, { mode: "new_app" }))
      .result;
    const copy = await api.get(`/api/apps/${id}`);
    expect(copy).toMatchObject({
      name: "keeper-copy",
      status: "stopped",
      awaits_review: true,
      auto_deploy: false,
    });
    for (const action of ["start", "deployments"])
      expect((await api.call("POST", `/api/apps/${id}/${action}`)).status).toBe(409);
    await api.post(`/api/apps/${id}/review`);
    await api.appBecomes(copy, "running");
    expect(await fingerprint(copy)).toBe(original);
    expect((await send(copy.url)).text).toBe("v1");
    await api.ok("DELETE", `/api/apps/${id}`);
  });

  test("hooks run around the copy, and the after-hook also when the first fails or hangs", async () => {
    const note = (word: string) => `echo ${word} >> "$VOLUME_DATA/hooks"`;
    await configure({
      before_command: `${note("before")}; echo "$SECRET"; exit 3`,
      after_command: note("after"),
      hook_timeout_seconds: 4,
    });
    const failed = await perform(api, `/api/apps/${app.id}/backups`);
    expect(failed.error).toMatch(/before-hook ended with exit code 3[^]*\[hidden\]/);
    expect((await api.call("POST", `/api/backups/${failed.id}/restore`)).body.message).toContain(
      "failed, so it holds nothing",
    );

    await configure({
      before_command: `${note("before")}; sleep 987`,
      hook_failure: "continue",
      excludes: ["*.bin", "/live"],
    });
    const backup = await backUp(api, app);
    expect(backup.warnings).toEqual([expect.stringContaining("time limit of 4 seconds")]);
    expect(
      await sh(
        app,
        "cat hooks; cat /proc/[0-9]*/cmdline 2>/dev/null | tr '\\0' ' ' | grep -c 'sleep 98[7]' || true",
      ),
    ).toBe("before\nafter\nbefore\nafter\n0");
    const listed = await withKit(api, local, "restic --no-cache ls latest");
    expect(listed).toContain(`${files}/hooks`);
    expect(listed).not.toMatch(/\.bin|files\/live/);
    await configure({ before_command: null, after_command: null, hook_failure: "stop", excludes: [] });
  });

  test("an app's own dump is a source, and one that dies halfway leaves no snapshot", async () => {
    const count = async () => (await api.get(`/api/backup-destinations/${local.id}/snapshots`)).items.length;
    const before = await count();
    await configure({ dump_command: "head -c 2000000 /dev/urandom; kill -9 $$", dump_only: true });
    expect((await perform(api, `/api/apps/${app.id}/backups`)).error).toContain("The dump command");
    expect(await count()).toBe(before);
    await configure({ dump_command: "seq 100000" });
    const backup = await backUp(api, app);
    expect(backup.volumes).toEqual([]);
    expect((await api.call("GET", `/api/backups/${backup.id}/download?path=/dumps/app.dump`)).text).toBe(
      execFileSync("seq", ["100000"], { encoding: "utf8" }),
    );
    await configure({ dump_command: null, dump_only: false });
  });

  test("a volume that the excludes leave empty is warned of, and its backup still restores", async () => {
    await configure({ excludes: ["*"] });
    const backup = await backUp(api, app);
    expect(backup).toMatchObject({
      suspect: true,
      warnings: expect.arrayContaining([expect.stringContaining("excludes leave no file")]),
    });
    await keelson.db.claimVolumeHadFiles(backup);
    await succeed(api, `/api/backups/${backup.id}/restore`, { mode: "new_volume", name: "hollow" });
    await configure({ excludes: [] });
  });

  test("an estimate counts the files, and stores nothing", async () => {
    const before = await withKit(api, local, "restic --no-cache list packs");
    await sh(app, "head -c 2000000 /dev/urandom > fresh");
    const { result } = await succeed(api, `/api/apps/${app.id}/backups/estimate`);
    expect(result.files).toBe(Number(await sh(app, "find . -type f -printf . | wc -c")));
    expect(result.new_bytes).toBeGreaterThan(2_000_000);
    expect((await withKit(api, local, "restic --no-cache list packs")).length).toBe(before.length);
  });

  test.runIf(runtime === "docker")(
    "an app that writes to SQLite throughout a paused backup restores whole, and no request fails",
    async () => {
      await api.ok("PUT", `/api/apps/${app.id}/env`, { vars: { MODE: "sqlite" } });
      await api.live(await api.post(`/api/apps/${app.id}/restart`));
      await configure({ consistency: "pause" });
      const traffic = new Traffic(app.url);
      const backup = await backUp(api, app);
      expect((await traffic.stop()).failures).toEqual([]);
      await api.post(`/api/apps/${app.id}/env/import`, { content: "", replace: true });
      await api.live(await api.post(`/api/apps/${app.id}/restart`));
      await sh(app, "rm bank.*");
      await succeed(api, `/api/backups/${backup.id}/restore`, { volume: "data" });
      const check = `const db = new (require("node:sqlite").DatabaseSync)("bank.sqlite");
      console.log(db.prepare("pragma integrity_check").get().integrity_check, db.prepare("select sum(balance) as total, sum(balance <> 100) > 0 as moved from accounts").all().flatMap(Object.values).join())`;
      expect(await sh(app, `node -e '${check}'`)).toBe("ok 200000,1");
      await calm(keelson);
      expect(await withKit(api, local, "restic --no-cache snapshots --json --tag keelson-draft")).toMatch(
        /^(\[\]|null)/,
      );
    },
  );
});
