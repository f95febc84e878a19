import { symlinkSync } from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import type { Client } from "../support/client";
import { send } from "../support/http";
import { Installation, quietPort } from "../support/installation";
import { longSuiteRuntimes } from "../support/programs";
import { Repository, sampleApp } from "../support/repository";

describe.each(longSuiteRuntimes)("a bad release on %s", (runtime) => {
  let api: Client;
  let app: Awaited<ReturnType<Client["launch"]>>;
  let instance: string;
  const repo = new Repository(sampleApp("v1"));
  const defaults = {
    repo_url: repo.path,
    branch: "main",
    root_dir: null,
    build_command: null,
    release_command: null,
    health_path: null,
    health_timeout_seconds: 60,
  };

  beforeAll(async () => {
    ({ api } = await Installation.start({ KEELSON_RUNTIME: runtime, KEELSON_ALLOWED_NETWORKS: "127.0.0.1" }));
    repo.commit({ "docs/notes.txt": "Nothing to run.", "bad/package.json": "{ not json" });
    symlinkSync("/etc", path.join(repo.path, "escape"));
    repo.commit({});
    app = await api.launch(defaults);
    instance = (await send(`${app.url}/instance`)).text;
  });

  /** Deploys with these changes, checks that the live release was untouched, and returns the error. */
  async function errorOf(settings: object, env = "", body = {}) {
    await api.ok("PATCH", `/api/apps/${app.id}`, { ...defaults, ...settings });
    await api.post(`/api/apps/${app.id}/env/import`, { content: env, replace: true });
    const ended = await api.ended(await api.deploy(app, body));
    expect(ended.status).toBe("failed");
    expect(await api.get(`/api/apps/${app.id}`)).toMatchObject({
      status: "running",
      live_deployment_id: app.live_deployment_id,
    });
    expect((await send(`${app.url}/instance`)).text).toBe(instance);
    return ended.error;
  }

  test.each([
    ["a missing repository", { repo_url: "/nowhere/at/all" }, /no git repository at that address\. Check/],
    [
      "a private address",
      { repo_url: "https://127.0.0.2/app.git" },
      /private or local address.*KEELSON_ALLOWED_NETWORKS/,
    ],
    ["a missing branch", { branch: "nope" }, /no branch "nope"\. Choose another, such as: main/],
    ["a missing root folder", { root_dir: "nope" }, /root folder "nope" is not in the repository/],
    ["a root folder that is a link out", { root_dir: "escape" }, /leads outside the repository/],
    [
      "nothing to recognise",
      { root_dir: "docs" },
      /nothing to build in "docs", which has: notes\.txt\. Add a Dockerfile/,
    ],
    ["a broken package.json", { root_dir: "bad" }, /package\.json is not valid JSON/],
    [
      "a failing build",
      { build_command: "echo type error on line 3; exit 2" },
      /exit code 2[^]*Last lines:[^]*\ntype error on line 3/,
    ],
    [
      "a failing release command",
      { release_command: "echo table is locked; exit 9" },
      /release command ended with exit code 9[^]*table is locked/,
    ],
    [
      "a health path that is not there",
      { health_path: "/nope", health_timeout_seconds: 5 },
      /answered 404 on \/nope/,
    ],
  ])("%s", async (_, settings, expected) => {
    expect(await errorOf(settings)).toMatch(expected);
  });

  test("an unreachable host", async () => {
    expect(await errorOf({ repo_url: `http://127.0.0.1:${await quietPort()}/app.git` })).toMatch(
      /could not be reached\. Check/,
    );
  });

  test("an unknown commit", async () => {
    expect(await errorOf({}, "", { commit: "abcdef012345" })).toMatch(/no commit abcdef012345/);
  });

  test("an app that dies as it starts shows its own last lines, without its secrets", async () => {
    const error = await errorOf({}, "MODE=throw\nSECRET=correct-horse");
    expect(error).toMatch(
      /ended with exit code 1 before it was ready[^]*Error: the database refused \[hidden\]/,
    );
  });

  test("an app that answers 500", async () => {
    expect(await errorOf({ health_timeout_seconds: 5 }, "MODE=500")).toMatch(/answered 500 on \//);
  });

  test("an app that never listens", async () => {
    expect(await errorOf({ health_timeout_seconds: 2 }, "MODE=idle")).toMatch(
      /did not listen on port \d+ within 2 seconds/,
    );
  });

  test("an app that ignores PORT is told which port is open, and works with that setting", async () => {
    const port = await quietPort();
    expect(await errorOf({ health_timeout_seconds: 5 }, `LISTEN_PORT=${port}`)).toContain(
      `the app listens on port ${port}`,
    );
    const fixed = await api.launch({ repo_url: repo.path, port, env: { LISTEN_PORT: String(port) } });
    expect((await send(fixed.url)).text).toBe("v1");
  });

  test.runIf(runtime === "docker")("an app that listens on loopback only", async () => {
    expect(await errorOf({}, "LISTEN_HOST=127.0.0.1")).toMatch(/127\.0\.0\.1 only.*listen on 0\.0\.0\.0/);
  });

  test("shell syntax in a name, branch or folder stays text", async () => {
    const odd = "$(touch${IFS}pwned)`id`'\";x";
    const inert = new Repository(
      Object.fromEntries(Object.entries(sampleApp("odd")).map(([name, text]) => [`-${odd}/${name}`, text])),
      odd.replace(/[{}]/g, ""),
    );
    const launched = await api.launch({
      name: `-${odd}/..`,
      repo_url: inert.path,
      branch: odd.replace(/[{}]/g, ""),
      root_dir: `-${odd}`,
    });
    expect([launched.host, (await send(launched.url)).text]).toEqual([
      "touch-ifs-pwned-id-x-admin.localhost",
      "odd",
    ]);
  });

  test("a first deploy that fails leaves the app failed, and says why", async () => {
    const { app_id: id } = await api.attempt({ repo_url: repo.path, branch: "nope" });
    const failed = await api.get(`/api/apps/${id}`);
    expect(failed).toMatchObject({
      status: "failed",
      live_deployment_id: null,
      status_reason: expect.stringContaining("no branch"),
    });
    await expect
      .poll(() => send(failed.url))
      .toMatchObject({ status: 503, text: expect.stringContaining("not running") });
  });
});
