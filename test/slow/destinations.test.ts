import { execFileSync } from "node:child_process";
import { mkdirSync, renameSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { later, scratchFolder } from "../support/cleanup";
import type { Client, Json } from "../support/client";
import { Daemon } from "../support/daemons";
import {
  backUp,
  dataVolume,
  fingerprint,
  keeperRepository,
  oddFiles,
  perform,
  restic,
  sh,
  succeed,
  withKit,
} from "../support/data";
import { send } from "../support/http";
import { Installation, quietPort } from "../support/installation";
import { hasMinio, hasRestic, hasServers, isRoot, runtimes } from "../support/programs";
import { writeFiles } from "../support/repository";
import { Sshd } from "../support/sshd";
import { selfSigned } from "../support/tls";

const route = "/api/backup-destinations";

describe.runIf(hasRestic).each(runtimes)("destinations on %s", (runtime) => {
  let keelson: Installation;
  let api: Client;
  let app: Json;
  let original: string;

  beforeAll(async () => {
    keelson = await Installation.start({ KEELSON_RUNTIME: runtime, KEELSON_ALLOWED_NETWORKS: "127.0.0.1" });
    api = keelson.api;
    app = await api.launch({ repo_url: keeperRepository().path, volumes: dataVolume });
    await sh(app, oddFiles);
    original = await fingerprint(app);
  });

  async function roundTrip(destination: Json) {
    const backup = await backUp(api, app, { destination_ids: [destination.id] });
    await sh(app, "rm -rf ./*");
    await succeed(api, `/api/backups/${backup.id}/restore`, { volume: "data" });
    expect(await fingerprint(app)).toBe(original);
    expect(await withKit(api, destination, "restic --no-cache dump latest /volumes/data/files/-rf")).toBe(
      "dash\n",
    );
  }

  const refusal = async (body: object, client = api) => {
    const answer = await client.call("POST", route, { name: "refused", password: "a password", ...body });
    return `${answer.status} ${answer.body.message}`;
  };

  test("S3 behind a private CA", async () => {
    const { cert, certFile, keyFile } = selfSigned("private", "localhost");
    const port = await quietPort();
    const flags = [
      "-a",
      "127.0.0.1",
      "-p",
      String(port),
      "-d",
      scratchFolder(),
      "--cert",
      certFile,
      "--key",
      keyFile,
      "--configure-bucket",
      "bucket",
    ];
    // It makes its paging tokens with DES.
    await new Daemon(process.execPath, [
      "--openssl-legacy-provider",
      createRequire(import.meta.url).resolve("s3rver/bin/s3rver.js"),
      ...flags,
    ]).until((said) => said.includes("listening"));
    const settings = {
      repository: `s3:https://127.0.0.1:${port}/bucket/it's`,
      env: { AWS_ACCESS_KEY_ID: "S3RVER", AWS_SECRET_ACCESS_KEY: "S3RVER" },
    };
    expect(await refusal(settings)).toMatch(/^422 The server's certificate was not accepted/);
    const destination = await api.post(route, {
      ...settings,
      name: "S3",
      password: "it's a $ecret",
      ca_certificate: cert,
    });
    expect(destination).toMatchObject({ kind: "s3", ready: true, off_machine: false });
    await roundTrip(destination);
    expect(await keelson.db.dump()).not.toMatch(/\$ecret|S3RVER/);
  });

  test.runIf(hasMinio)("MinIO, which checks each request's signature", async () => {
    const address = `127.0.0.1:${await quietPort()}`;
    const [user, secret] = ["keelson", "a $ecret/with+signs"];
    await new Daemon("minio", ["server", "--address", address, scratchFolder()], {
      HOME: scratchFolder(),
      MINIO_ROOT_USER: user,
      MINIO_ROOT_PASSWORD: secret,
      MINIO_BROWSER: "off",
      MINIO_UPDATE: "off",
    }).until(async () => (await send(`http://${address}/minio/health/cluster`)).status === 200);
    const withSecret = (key: string) => ({
      repository: `s3:http://${address}/bucket/folder`,
      env: { AWS_ACCESS_KEY_ID: user, AWS_SECRET_ACCESS_KEY: key },
    });
    expect(await refusal(withSecret("a wrong one"))).toMatch(/^422 Access was refused/);
    expect(await refusal({ ...withSecret(secret), repository: `s3:http://${address}/Not_Valid` })).toMatch(
      /^422 The bucket's name is not valid/,
    );
    // The bucket does not exist yet.
    await roundTrip(await api.post(route, { name: "MinIO", ...withSecret(secret) }));
  });

  test.runIf(hasServers)("SFTP with a generated key and a pinned host", async () => {
    const sshd = await Sshd.start();
    const destination = await api.post(route, {
      name: "SFTP",
      repository: `sftp://${sshd.user}@127.0.0.1:${sshd.port}/${scratchFolder()}/repo`,
    });
    expect(destination).toMatchObject({
      ready: false,
      host_fingerprints: [expect.stringContaining(sshd.fingerprint)],
    });
    expect((await api.call("POST", `${route}/${destination.id}/test`)).body.message).toContain(
      "Access was refused",
    );
    sshd.authorize(destination.ssh_public_key);
    // Only one of them may make the repository.
    const atOnce = await Promise.all([
      api.call("POST", `${route}/${destination.id}/test`),
      api.call("PATCH", `${route}/${destination.id}`, { name: "Over SSH" }),
    ]);
    expect(atOnce.map(({ status }) => status).sort()).toEqual([200, 409]);
    expect((await api.get(`${route}/${destination.id}`)).ready).toBe(true);
    await roundTrip(destination);
    sshd.changeHostKey();
    expect(
      (await perform(api, `/api/apps/${app.id}/backups`, { destination_ids: [destination.id] })).error,
    ).toContain("not the one that was pinned");
  });

  // A newer restic is given two minutes to find the server again.
  test("a REST server, and a report on each destination when one is down", { timeout: 360_000 }, async () => {
    const port = await quietPort();
    const flags = [
      "--addr",
      `127.0.0.1:${port}`,
      "--user",
      "me",
      "--pass",
      "p@ss/w+rd",
      "--config",
      "/dev/null",
    ];
    const server = await new Daemon("rclone", ["serve", "restic", scratchFolder(), ...flags]).until((said) =>
      said.includes("Serving"),
    );
    expect(await refusal({ repository: `rest:http://me:wrong@127.0.0.1:${port}/repo` })).toMatch(
      /^422 Access was refused/,
    );
    const rest = await api.post(route, {
      name: "REST",
      repository: `rest:http://me:p%40ss%2Fw+rd@127.0.0.1:${port}/repo`,
      password: "a password",
    });
    expect(rest.repository).toBe(`rest:http://127.0.0.1:${port}/repo`);
    await roundTrip(rest);

    await server.stop();
    const [local] = (await api.get(route)).items;
    const { id } = await perform(api, `/api/apps/${app.id}/backups`, {
      destination_ids: [local.id, rest.id],
    });
    expect(await api.get(`/api/backups/${id}`)).toMatchObject({
      status: "failed",
      error: expect.stringMatching(/^1 of 2 destinations failed. REST: The destination could not be reached/),
      restorable: true,
      copies: [
        { destination_name: "Local", status: "succeeded" },
        { destination_name: "REST", status: "failed" },
      ],
    });
  });

  test("what would run a command, read the server or reach inward is refused", async () => {
    const stranger = await keelson.createUser("stranger@example.com");
    expect(await refusal({ repository: "rclone:remote:x" })).toMatch(/^422 repository/);
    expect(await refusal({ repository: "sftp:-oProxyCommand=x@host:/x" })).toMatch(/^422 repository/);
    expect(await refusal({ repository: scratchFolder(), env: { RESTIC_PASSWORD_COMMAND: "id" } })).toMatch(
      /^422 RESTIC_PASSWORD_COMMAND/,
    );
    expect(await refusal({ repository: scratchFolder() }, stranger)).toMatch(/^403/);
    expect(await refusal({ repository: keelson.path("backups/x") })).toMatch(/^422 .*data folder/);
    expect(await refusal({ repository: "rest:http://127.0.0.2:1/x" })).toMatch(
      /^403 .*KEELSON_ALLOWED_NETWORKS/,
    );
    expect(await refusal({ repository: "s3:https://shop.s3.example.com/shop" })).toContain(
      "Use s3:https://s3.example.com/shop",
    );
  });

  test("an existing repository is connected and restored from, and what Keelson did not write is never pruned", async () => {
    const [repository, password] = [path.join(scratchFolder(), "old"), "their password"];
    const theirs = writeFiles(scratchFolder(), { "site/index.html": "theirs" });
    restic(repository, password, "init");
    restic(repository, password, "backup", theirs);
    expect(await refusal({ repository })).toMatch(/^422 The repository's password is wrong/);
    const destination = await api.post(route, { name: "Theirs", repository, password });
    const [snapshot] = (await api.get(`${route}/${destination.id}/snapshots`)).items;
    const found = await api.post(`${route}/${destination.id}/snapshots`, { snapshot_id: snapshot.id });
    expect((await api.call("DELETE", `/api/backups/${found.id}`)).status).toBe(409);
    await succeed(api, `${route}/${destination.id}/prune`);

    const [volume] = (await api.get("/api/volumes")).items;
    const restore = (folder: string) =>
      perform(api, `/api/backups/${found.id}/restore`, { path: folder, volume_id: volume.id });
    expect((await restore("/no/such")).error).toContain("gave no files in /no/such");
    expect((await restore(`${theirs}/site`)).error).toBeNull();
    expect(await sh(app, "cat *")).toBe("theirs");

    renameSync(repository, `${repository}.moved`);
    mkdirSync(repository);
    expect(
      (await perform(api, `/api/apps/${app.id}/backups`, { destination_ids: [destination.id] })).error,
    ).toContain("There is no repository");
  });

  // The engine has mounts of its own, so only a restic on this machine sees this one.
  test.runIf(isRoot && runtime === "process")(
    "a full destination fails the backup, and the earlier one still restores",
    async () => {
      const disk = scratchFolder();
      execFileSync("mount", ["-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]);
      later(() => execFileSync("umount", [disk]));
      const destination_ids = [(await api.post(route, { name: "Small", repository: `${disk}/repo` })).id];
      const earlier = await backUp(api, app, { destination_ids });
      await sh(app, "head -c 5000000 /dev/urandom > large");
      expect((await perform(api, `/api/apps/${app.id}/backups`, { destination_ids })).error).toContain(
        "is full",
      );
      await succeed(api, `/api/backups/${earlier.id}/drill`);
    },
  );
});
