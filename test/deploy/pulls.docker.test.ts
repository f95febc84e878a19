// Each path that pulls, with its image absent from the engine and in a slow registry that hands out tokens.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { later, scratchFolder } from "../support/cleanup";
import type { Client } from "../support/client";
import { backUp, dataVolume } from "../support/data";
import { buildDatabaseImage, databaseImages, query, running } from "../support/databases";
import { docker } from "../support/engine";
import { send } from "../support/http";
import { startHub, type Hub } from "../support/hub";
import { Installation } from "../support/installation";
import { newPerson } from "../support/people";
import { hasDocker, hasRestic, hasServers } from "../support/programs";
import { buildImage, registryLogin } from "../support/registry";
import { Repository, sampleApp, writeFiles } from "../support/repository";

const site = 'RUN mkdir /www && echo up > /www/index.html\nCMD ["httpd", "-f", "-p", "8080", "-h", "/www"]';

describe.runIf(hasDocker && hasServers && hasRestic)("pulls", () => {
  let keelson: Installation;
  let api: Client;
  let hub: Hub;

  /** The label makes it an image that the engine has never had. */
  function build(name: string, Dockerfile: string, files = {}): Promise<string> {
    const unique = `${Dockerfile}\nLABEL test=${keelson.id}-${name}`;
    return buildImage(
      writeFiles(scratchFolder(), { ...files, Dockerfile: unique }),
      `pulls-${keelson.id}/${name}`,
    );
  }

  async function publish(repository: string, Dockerfile: string, files = {}): Promise<string> {
    const local = await build(repository.replace(/\W/g, "-"), Dockerfile, files);
    const image = await hub.publish(local, repository);
    await docker.getImage(local).remove();
    await expect(docker.getImage(image).inspect()).rejects.toThrow(/no such image/i);
    later(() => Promise.allSettled([docker.getImage(image).remove({ force: true })]));
    return image;
  }

  beforeAll(async () => {
    [hub] = await Promise.all([startHub(), buildDatabaseImage()]);
    keelson = await Installation.start({
      KEELSON_RUNTIME: "docker",
      KEELSON_ALLOWED_NETWORKS: "127.0.0.1",
      KEELSON_NODE_IMAGE: `${hub.address}/node:{version}`,
      KEELSON_POSTGRES_IMAGE: `${hub.address}/postgres:17`,
      KEELSON_RESTIC_IMAGE: `${hub.address}/restic:1`,
    });
    api = keelson.api;
  }, 600_000);

  describe.concurrent("from a registry that takes 12 seconds to answer", () => {
    // BuildKit closes a session that has failed two health checks, five seconds apart.
    beforeAll(() => void (hub.delayMs = 12_000));

    test("a Dockerfile's base", async () => {
      const Dockerfile = `FROM ${await publish("base", "FROM busybox")}\n${site}`;
      const app = await api.launch({ repo_url: new Repository({ Dockerfile }).path });
      expect([(await send(app.url)).text, hub.pulled]).toEqual(["up\n", expect.arrayContaining(["base"])]);
    });

    test("a generated build's base", async () => {
      await publish("node:24", "FROM node:24-slim");
      const app = await api.launch({ repo_url: new Repository(sampleApp("v1")).path });
      expect([(await send(app.url)).text, hub.pulled]).toEqual(["v1", expect.arrayContaining(["node"])]);
    });

    test("an image app, whose log says each step once", async () => {
      const app = await api.launch({ image: await publish("site", `FROM busybox\n${site}`) });
      const steps = (await api.logOf({ id: app.live_deployment_id! })).match(/^\w{12}: .*/gm) ?? [];
      expect([(await send(app.url)).text, steps.length > 0, steps]).toEqual([
        "up\n",
        true,
        [...new Set(steps)],
      ]);
    });

    test("a database, whose parallel queries have the shared memory that they need", async () => {
      await publish("postgres:17", `FROM ${databaseImages.KEELSON_POSTGRES_IMAGE}`);
      const database = await running(
        api,
        await api.post("/api/databases", { engine: "postgres", memory_mb: 1024 }),
      );
      await query(
        keelson,
        database,
        "create table wide as select n, repeat(md5(n::text), 8) as text from generate_series(1, 300000) n; analyze wide",
      );
      const join = "select count(*) from wide a join wide b using (n) where a.text = b.text";
      expect(await query(keelson, database, `set work_mem = '64MB'; ${join}`)).toBe("300000");
      expect(hub.pulled).toContain("postgres");
    });

    test("restic", async () => {
      const restic = readFileSync(execFileSync("which", ["restic"], { encoding: "utf8" }).trim());
      const image = await publish(
        "restic:1",
        'FROM debian:bookworm-slim\nCOPY restic /usr/bin/\nRUN chmod +x /usr/bin/restic\nENTRYPOINT ["/usr/bin/restic"]',
        { restic },
      );
      const app = await api.launch({
        image: await build("keeper", `FROM busybox\n${site}`),
        volumes: dataVolume,
      });
      expect(await backUp(api, app)).toMatchObject({ status: "succeeded", volumes: ["data"] });
      expect((await docker.getImage(image).inspect()).RepoTags).toContain(image);
    });
  });

  describe("an image that the engine has already", () => {
    beforeAll(() => void (hub.delayMs = 0));

    test("deploys if it was built there, with no registry asked", async () => {
      const image = `${hub.address}/private/homemade:1`;
      await buildImage(
        writeFiles(scratchFolder(), { Dockerfile: `FROM busybox\n${site}\nLABEL test=${keelson.id}` }),
        image,
      );
      expect((await send((await api.launch({ image })).url)).text).toBe("up\n");
    });

    test("does not if it was pulled with a login that this workspace lacks", async () => {
      const image = await publish("private/secret", `FROM busybox\n${site}`);
      const pulling = await docker.pull(image, { authconfig: registryLogin });
      await pulling.toArray();
      expect((await docker.getImage(image).inspect()).RepoTags).toEqual([image]);
      expect((await api.attempt({ image })).error).toContain("could not be pulled");

      await api.post("/api/credentials", { kind: "registry", address: hub.address, ...registryLogin });
      expect((await api.launch({ image })).status).toBe("running");
    });
  });

  test("the form offers the volumes of an image that it has not pulled, and keeps what was typed", async () => {
    const image = await publish("private/notes", `FROM busybox\n${site}\nVOLUME /notes /cache`);
    const { browser, api: theirs } = await newPerson(keelson, "ada", "--admin");
    await theirs.post("/api/credentials", { kind: "registry", address: hub.address, ...registryLogin });
    const form = { intent: "add", image, name: "My notes" };
    const { text } = await browser.post("/add?index&source=image", form);
    for (const shown of ['name="keep:/notes"', 'name="keep:/cache"', 'value="My notes"'])
      expect(text).toContain(shown);
    expect((await theirs.get("/api/apps")).items).toEqual([]);

    await browser.post("/add?index&source=image", { ...form, offered_for: image, "keep:/notes": "on" });
    const [app] = (await theirs.get("/api/apps")).items;
    await theirs.live((await theirs.get(`/api/apps/${app.id}/deployments`)).items[0]);
    expect((await theirs.get("/api/volumes")).items).toMatchObject([{ name: "notes", path: "/notes" }]);
    expect((await browser.get(`/app/${app.id}`)).text).toContain("The image keeps data in /cache");
  });
});
