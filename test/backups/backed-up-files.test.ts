// The files that real apps have, with whichever restic is on PATH.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import type { Client, Json } from "../support/client";
import { backUp, calm, dataVolume, keeperRepository, sh, succeed } from "../support/data";
import { Installation } from "../support/installation";
import { hasRestic } from "../support/programs";
import { quickDestination } from "../support/restic-keys";

describe.runIf(hasRestic)("the files in a backup", () => {
  let keelson: Installation;
  let api: Client;
  let app: Json;
  const files = "/volumes/data/files";
  const at = (backup: Json, route: string, path: string) =>
    `/api/backups/${backup.id}/${route}?${new URLSearchParams({ path })}`;

  beforeAll(async () => {
    keelson = await Installation.start({ KEELSON_ALLOWED_NETWORKS: "127.0.0.1/32" });
    api = keelson.api;
    await quickDestination(api);
    app = await api.launch({ repo_url: keeperRepository().path, volumes: dataVolume, env: { MODE: "busy" } });
  });

  test("an app that makes and removes files all the time is backed up", async () => {
    await sh(app, "echo kept > kept && mkdir spool");
    const backups = [await backUp(api, app), await backUp(api, app)];
    await sh(app, "mv spool quiet && rm -r quiet");
    for (const backup of backups) expect(backup).toMatchObject({ status: "succeeded", warnings: [] });
    expect((await api.call("GET", at(backups[1], "download", `${files}/kept`))).text).toBe("kept\n");
  });

  test("names that are not UTF-8 are told apart, downloaded and restored", async () => {
    await sh(
      app,
      String.raw`mkdir $'d\xff' && cd $'d\xff' && echo one > $'caf\xe8\n' && echo two > $'caf\xe9\n' && echo real > $'caf\xef\xbf\xbd\n'`,
    );
    const backup = await backUp(api, app);
    const folder = (await api.get(at(backup, "files", files))).items.find(
      ({ name }: Json) => name === "d\\xFF",
    );
    const { items } = await api.get(at(backup, "files", folder.path));
    expect(items.map(({ name }: Json) => name)).toEqual(["caf\\xE8\n", "caf\\xE9\n", "caf\uFFFD\n"]);
    const downloads = items.map(({ path }: Json) => api.call("GET", at(backup, "download", path)));
    expect((await Promise.all(downloads)).map(({ text }) => text)).toEqual(["one\n", "two\n", "real\n"]);

    await sh(app, 'for file in d?/*; do echo spoiled > "$file"; done');
    await succeed(api, `/api/backups/${backup.id}/restore`, { path: items[1].path });
    expect(await sh(app, "LC_ALL=C; cat d?/*")).toBe("spoiled\ntwo\nspoiled");
  });

  test("a sparse file comes back the same, and sparse where restic can", async () => {
    await sh(app, "truncate -s 64M sparse && echo end >> sparse");
    const hash = await sh(app, "cksum sparse");
    const backup = await backUp(api, app);
    await sh(app, "rm sparse");
    await succeed(api, `/api/backups/${backup.id}/restore`);
    expect(await sh(app, "cksum sparse")).toBe(hash);
    const canBeSparse = execFileSync("restic", ["restore", "--help"]).includes("--sparse");
    expect(parseInt(await sh(app, "du -k sparse"))).toBeLessThan(canBeSparse ? 1024 : 66 * 1024);
  });

  test("a bucket that does not exist, and may not be made, is named as the cause", async () => {
    const server = http.createServer((request, response) => {
      const [status, code, message] =
        request.method === "PUT"
          ? [403, "AccessDenied", "Access Denied."]
          : [404, "NoSuchBucket", "The specified bucket does not exist"];
      response.writeHead(status).end(`<Error><Code>${code}</Code><Message>${message}</Message></Error>`);
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close());
    const { status, text } = await api.call("POST", "/api/backup-destinations", {
      name: "mistyped",
      repository: `s3:http://127.0.0.1:${(server.address() as AddressInfo).port}/bukcet`,
      env: { AWS_ACCESS_KEY_ID: "key", AWS_SECRET_ACCESS_KEY: "secret-key" },
    });
    expect(`${status} ${text}`).toMatch(/^422 .*The bucket does not exist/);
  });

  test("the safety backup of a deleted app's volume holds what the app wrote as it stopped", async () => {
    await sh(app, "touch slow-to-stop");
    await api.ok("DELETE", `/api/apps/${app.id}?volumes=delete`);
    await calm(keelson);
    const safety = await keelson.db.safetyBackup();
    expect((await api.call("GET", at(safety, "download", `${files}/last-words`))).text).toBe("written late");
    expect((await api.get("/api/volumes")).items).toEqual([]);
  });
});
