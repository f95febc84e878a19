// An installation that begins on one engine, and grows into a swarm with a registry of its own.
import { execFileSync } from "node:child_process";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, describe, expect, test } from "vitest";
import { scratchFolder } from "../support/cleanup";
import type { Client, Json } from "../support/client";
import {
  backUp,
  calm,
  dataVolume,
  ended,
  fingerprint,
  keeperRepository,
  oddFiles,
  sh,
  succeed,
} from "../support/data";
import { buildDatabaseImage, databaseImages, running } from "../support/databases";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { hasSwarm } from "../support/programs";
import type { Sshd } from "../support/sshd";
import { startRegistry } from "../support/registry";
import {
  buildRegistryImage,
  connectOverSsh,
  formSwarm,
  manager,
  outsideRegistry,
  serveOnManager,
  worker,
} from "../support/swarm";
import { Traffic } from "../support/traffic";
import { eventually } from "../support/waiting";

const redis = (
  command: string,
) => `node -e 'const { hostname, port, password } = new URL(process.env.REDIS_URL);
  net.connect(port, hostname).end("auth " + password + "\\r\\n${command}\\r\\n").on("data", (answer) => process.stdout.write(answer))'`;

describe.runIf(hasSwarm)("from docker to swarm", () => {
  let keelson: Installation;
  let api: Client;
  let app: Json;
  let original: string;
  let sshd: Sshd;
  const repo = keeperRepository();

  async function restartWith(settings: Record<string, string>) {
    await keelson.server.end();
    Object.assign(keelson.env, settings);
    await keelson.serve();
  }

  beforeAll(async () => {
    await formSwarm();
    await buildDatabaseImage();
    for (const { dockerHost } of [manager, worker])
      execFileSync("sh", [
        "-c",
        'docker save "$0" | docker --host "$1" load',
        databaseImages.KEELSON_REDIS_IMAGE,
        dockerHost,
      ]);
    keelson = await Installation.start({
      KEELSON_RUNTIME: "docker",
      DOCKER_HOST: manager.dockerHost,
      KEELSON_REGISTRY_IMAGE: buildRegistryImage(),
      ...databaseImages,
    });
    ({ api } = keelson);
    repo.commit({
      Dockerfile: 'FROM node:24-slim\nCOPY . /app\nUSER node\nCMD ["node", "/app/server.cjs"]\n',
    });
  }, 900_000);

  test("the app and its data come along", { timeout: 400_000 }, async () => {
    await keelson.server.end();
    const stop = await serveOnManager(keelson);
    app = await api.launch({ repo_url: repo.path, volumes: dataVolume });
    await running(api, await api.post("/api/databases", { engine: "redis", name: "cache", app_id: app.id }));
    await api.live(await api.post(`/api/apps/${app.id}/restart`));
    await sh(app, `${oddFiles} && ${redis("set note kept")}`);
    original = await fingerprint(app);
    await stop();

    await restartWith({ KEELSON_RUNTIME: "swarm" });
    await api.live(await api.post(`/api/apps/${app.id}/restart`));
    expect(manager.docker("service", "ls", "-q").split("\n")).toHaveLength(1);
    expect(await fingerprint(app)).toBe(original);
    await expect.poll(() => sh(app, redis("get note")).catch(String)).toContain("kept");
  });

  test("Keelson's own registry lets in nobody without its password", async () => {
    await api.live(await api.deploy(app));
    const image = manager.docker("service", "ls", "--format", "{{.Image}}");
    expect((await fetch(`http://${image.split("/")[0]}/v2/_catalog`)).status).toBe(401);
  });

  test(
    "on the worker the app reaches its database, which is backed up and restored with its volume",
    { timeout: 400_000 },
    async () => {
      ({ sshd } = await connectOverSsh(api));
      await succeed(api, `/api/apps/${app.id}/move`, { node_id: worker.id });
      expect([await fingerprint(app), await sh(app, redis("get note"))]).toEqual([
        original,
        expect.stringContaining("kept"),
      ]);
      const backup = await backUp(api, app);
      await sh(app, `rm -r 'a b' && ${redis("flushall")}`);
      await succeed(api, `/api/backups/${backup.id}/restore`);
      expect([await fingerprint(app), await sh(app, redis("get note"))]).toEqual([
        original,
        expect.stringContaining("kept"),
      ]);
      await sh(app, "echo spoiled > hard");
      await succeed(api, `/api/backups/${backup.id}/restore`, { path: "/volumes/data/files/hard" });
      expect(await sh(app, "cat hard")).toBe("dash");
    },
  );

  test("a second volume joins the first, and is writable, beside an empty file and a one-off command", async () => {
    await api.ok("PUT", `/api/apps/${app.id}/files/empty`, { path: "/etc/empty", content: "" });
    await api.ok("PUT", `/api/apps/${app.id}/files/note`, { path: "/etc/new/note", content: "noted" });
    await api.post("/api/volumes", { app_id: app.id, name: "more", path: "/more" });
    await calm(keelson);
    expect(await sh(app, "echo written > /more/file; cat /more/file /etc/empty /etc/new/note")).toBe(
      "written\nnoted",
    );
    const run = keelson.command(["run", "--app", app.name, "--", "cat", "/more/file", "/etc/new/note"], {
      KEELSON_URL: keelson.url,
      KEELSON_TOKEN: api.token,
    });
    expect([await run.exitCode, run.stdout]).toEqual([0, "written\nnoted"]);
  });

  test(
    "the firewall commands close apps' ports to containers, and leave them open to the edge",
    { timeout: 300_000 },
    async () => {
      const [{ host, port }] = await keelson.db.replicas();
      const reaches = (node: typeof manager) =>
        node.docker(
          "run",
          "--rm",
          "busybox",
          "sh",
          "-c",
          `nc -w 2 ${host} ${port} < /dev/null 2>/dev/null && echo open || true`,
        ) === "open";
      const isOpen = async () => (await api.get(`/api/admin/nodes/${worker.id}`)).has_open_ports;
      expect([reaches(manager), reaches(worker)]).toEqual([true, true]);
      await eventually("the warning", isOpen, { everyMs: 1000 });
      const { firewall_commands: commands } = await api.get("/api/admin/swarm");
      for (const node of [manager, worker, worker]) node.run(commands);
      expect([reaches(manager), reaches(worker), (await send(app.url)).status]).toEqual([false, false, 200]);
      await eventually("the warning to go", async () => (await isOpen()) === false, { everyMs: 1000 });
    },
  );

  test("a move ends a one-off command, and a dump that loses its connection is no backup", async () => {
    const env = { KEELSON_URL: keelson.url, KEELSON_TOKEN: api.token };
    const run = keelson.command(["run", "--app", app.name, "--", "sh", "-c", "echo begun; sleep 600"], env);
    await eventually("the command", () => run.stdout.includes("begun"));
    await succeed(api, `/api/apps/${app.id}/move`, { node_id: manager.id });
    expect(await run.exitCode).not.toBe(0);
    await succeed(api, `/api/apps/${app.id}/move`, { node_id: worker.id });

    const settings = `/api/apps/${app.id}/backup-settings`;
    await api.ok("PATCH", settings, { dump_command: "echo half; touch /more/begun; sleep 3; echo rest" });
    const backup = await api.post(`/api/apps/${app.id}/backups`);
    await eventually("the dump", () => sh(app, "ls /more/begun"));
    await sleep(1500);
    sshd.dropConnections();
    expect(await ended(api, backup)).toMatchObject({
      status: "failed",
      error: expect.stringContaining("was lost"),
    });
    await api.ok("PATCH", settings, { dump_command: null });
  });

  test("the platform is recovered on one machine", { timeout: 400_000 }, async () => {
    const [repository, now] = [path.join(scratchFolder(), "repository"), await fingerprint(app)];
    const single = await Installation.prepare({ KEELSON_RUNTIME: "docker", ...databaseImages });
    for (const [installation, verb] of [
      [keelson, "backup"],
      [single, "recover"],
    ] as const) {
      const command = installation.command(["admin", verb, "--repository", repository], {
        RESTIC_PASSWORD: "secret",
      });
      expect([await command.exitCode, command.stderr]).toEqual([0, ""]);
    }
    await single.serve();
    expect(
      await eventually("the app", () => fingerprint({ url: `http://${app.host}:${single.env.PORT}` })),
    ).toBe(now);
    await single.server.end();
  });

  test("a registry that is down or refuses fails the deployment, and the live release stays", async () => {
    const { address, settings } = await outsideRegistry();
    await restartWith({ ...settings, KEELSON_REGISTRY_PASSWORD: "wrong" });
    await eventually("the app", async () => (await send(app.url)).status === 200);
    const traffic = new Traffic(app.url);
    expect((await api.ended(await api.deploy(app))).error).toMatch(/could not be pushed[^]*refused/);
    await startRegistry(address);
    expect((await api.ended(await api.deploy(app))).error).toMatch(/could not be pushed[^]*unauthorized/i);
    expect((await traffic.stop()).failures).toEqual([]);
  });

  test("an engine that is no manager any more fails the deployment with the cause", async () => {
    manager.docker("swarm", "leave", "--force");
    await expect
      .poll(async () => (await api.ended(await api.deploy(app))).error)
      .toContain("not a Swarm manager");
  });
});
