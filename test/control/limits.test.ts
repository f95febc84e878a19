import { execFileSync } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { later } from "../support/cleanup";
import { EngineLink } from "../support/engine";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { hasDocker, isRoot, runtimes } from "../support/programs";
import { Repository, sampleApp } from "../support/repository";

describe.each(runtimes)("on %s", (runtime) => {
  test("an endless build is stopped at its time limit", async () => {
    const { api } = await Installation.start({
      KEELSON_RUNTIME: runtime,
      KEELSON_BUILD_TIMEOUT_SECONDS: "3",
    });
    const ended = await api.attempt({
      repo_url: new Repository(sampleApp("v1")).path,
      build_command: "sleep 600",
    });
    expect(ended).toMatchObject({
      status: "failed",
      error: expect.stringContaining("time limit of 3 seconds"),
    });
  });
});

test("a build log stops at its limit, and still shows how the build ended", async () => {
  const keelson = await Installation.start();
  const flood = `node -e 'for (let n = 0; n < 20000; n++) console.log("x".repeat(999))'; echo the real cause; exit 1`;
  const ended = await keelson.api.attempt({
    repo_url: new Repository(sampleApp("v1")).path,
    build_command: flood,
  });
  expect(ended.error).toMatch(/\nthe real cause$/);
  const { bytes } = await keelson.db.buildLogSize();
  expect(bytes).toBeLessThan(5.1 * 1024 * 1024);
  expect(await keelson.api.lines(`/api/deployments/${ended.id}/logs?q=left+out`)).toHaveLength(1);
});

test.runIf(isRoot)("a full disk fails the deploy in plain words, and the next one works", async () => {
  const keelson = await Installation.start();
  const repo = new Repository(sampleApp("v1"));
  const app = await keelson.api.launch({ repo_url: repo.path });
  const work = keelson.path("work");
  execFileSync("mount", ["-t", "tmpfs", "-o", "size=70m", "tmpfs", work]);
  later(() => execFileSync("umount", [work]));

  // Full before the build begins, and then filled by the build itself.
  writeFileSync(`${work}/filler`, Buffer.alloc(60_000_000));
  expect((await keelson.api.ended(await keelson.api.deploy(app))).error).toMatch(
    /^The disk is full.*Free some space/,
  );
  rmSync(`${work}/filler`);
  repo.commit({ huge: Buffer.alloc(80_000_000, "x") });
  expect((await keelson.api.ended(await keelson.api.deploy(app))).error).toMatch(
    /^The disk is full.*Free some space/,
  );
  expect((await send(app.url)).text).toBe("v1");

  repo.commit({ huge: null, VERSION: "v2" });
  await keelson.api.live(await keelson.api.deploy(app));
  expect((await send(app.url)).text).toBe("v2");
});

test.runIf(hasDocker)(
  "an engine that is down fails deploys, and never moves apps onto the host",
  async () => {
    const link = await new EngineLink().open();
    const keelson = await Installation.start({ KEELSON_RUNTIME: undefined, DOCKER_HOST: link.address });
    const { api } = keelson;
    const app = await api.launch({ repo_url: new Repository(sampleApp("v1")).path });
    link.cut();
    await keelson.server.end();
    await keelson.serve();

    expect(JSON.parse((await send(`${keelson.url}/health`)).text)).toMatchObject({
      status: "degraded",
      checks: { runtime: "down" },
    });
    for (const action of ["deployments", "restart"]) {
      const ended = await api.ended(await api.post(`/api/apps/${app.id}/${action}`));
      expect(ended).toMatchObject({
        status: "failed",
        error: expect.stringMatching(/Docker engine is not answering.*Start it/),
      });
    }
    expect((await send(app.url)).text).toBe("v1");

    await link.open();
    await api.live(await api.deploy(app));
    await expect.poll(() => keelson.db.replicaStates()).toEqual(["ready"]);
  },
);
