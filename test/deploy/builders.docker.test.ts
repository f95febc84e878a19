// Whole deployments through Jenkins and the scan, on a real engine and registry. test/slow has the real Trivy.
import { execFileSync } from "node:child_process";
import { copyFileSync } from "node:fs";
import path from "node:path";
import { beforeAll, beforeEach, describe, expect, test } from "vitest";
import { randomLetters } from "~/base/ids";
import type { AppView } from "~/features/apps/apps/view-schemas";
import { scratchFolder } from "../support/cleanup";
import type { Client } from "../support/client";
import { engineContents } from "../support/engine";
import { GitServer } from "../support/git-server";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { Jenkins, type Build } from "../support/jenkins";
import { hasDocker, hasServers } from "../support/programs";
import { buildImage, pushImage, registryLogin, startRegistry } from "../support/registry";
import { Repository, writeFiles, type Files } from "../support/repository";
import { eventually } from "../support/waiting";

const finding = {
  VulnerabilityID: "CVE-2000-0001",
  PkgName: "libold",
  InstalledVersion: "1",
  FixedVersion: "2",
};

function site(version: string, ...severities: string[]): Files {
  const Vulnerabilities = severities.map((Severity) => ({ ...finding, Severity }));
  const Results = [{ Target: "package-lock.json", Vulnerabilities }];
  return {
    Dockerfile: `FROM busybox\nCOPY . /\nCMD ["sh", "-c", "exec httpd -f -p $PORT -h /www"]\n`,
    "www/index.html": version,
    Procfile: "release: echo migrated-$((1 + 1))",
    REPORT: JSON.stringify({ SchemaVersion: 2, ArtifactType: "container_image", Results }),
  };
}

async function buildAndPush({ parameters }: Build) {
  const folder = scratchFolder();
  execFileSync("git", ["clone", "--quiet", repo.path, folder]);
  execFileSync("git", ["checkout", "--quiet", parameters.KEELSON_COMMIT], { cwd: folder });
  await pushImage(await buildImage(folder, parameters.KEELSON_IMAGE));
}

const repo = new Repository(site("v1"));

describe.skipIf(!hasDocker || !hasServers)("on Docker", () => {
  let keelson: Installation;
  let api: Client;
  let jenkins: Jenkins;
  let registry: string;
  let builderPath: string;
  let app: AppView;

  beforeAll(async () => {
    const scanner = writeFiles(scratchFolder(), {
      Dockerfile: "FROM node:24-slim\nCOPY trivy /usr/local/bin/\n",
    });
    copyFileSync(new URL("../fixtures/trivy.sh", import.meta.url), path.join(scanner, "trivy"));
    const KEELSON_TRIVY_IMAGE = `stand-in-trivy:${randomLetters(8)}`;
    [keelson, jenkins, registry] = await Promise.all([
      Installation.start({
        KEELSON_RUNTIME: "docker",
        KEELSON_ALLOWED_NETWORKS: "127.0.0.1",
        KEELSON_TRIVY_IMAGE,
      }),
      Jenkins.start(),
      startRegistry().then(({ address }) => address),
      buildImage(scanner, KEELSON_TRIVY_IMAGE),
    ]);
    api = keelson.api;
  });
  beforeEach(() => void Object.assign(jenkins, { pipeline: undefined, intercept: undefined, state: "up" }));

  const serves = async (version: string) => expect((await send(app.url)).text).toBe(version);
  const change = (settings: object) => api.ok("PATCH", `/api/apps/${app.id}`, settings);
  const queued = () => eventually("an item in the queue", () => jenkins.waiting[0]);
  const logged = (deployment: { id: string }, words: string) =>
    eventually(words, async () => (await api.logOf(deployment)).includes(words));

  async function killControlPlane(meanwhile = () => {}) {
    const pid = keelson.pidOf("control");
    process.kill(pid, "SIGKILL");
    meanwhile();
    await eventually("a new control plane", () => keelson.pidOf("control") !== pid);
  }

  test("an administrator connects a server whose job can take a build, and its secrets stay hidden", async () => {
    const settings = {
      ...jenkins.connection(`${registry}/apps`),
      password: jenkins.password,
      registry_username: registryLogin.username,
      registry_password: registryLogin.password,
    };
    const refusal = async (changes: object) =>
      (await api.call("POST", "/api/admin/builders", { ...settings, ...changes })).body.message;
    expect(await refusal({ password: "wrong" })).toContain("refused the credentials");
    expect(await refusal({ job: "a/../b" })).toContain("job:");
    expect(await refusal({ url: "http://127.0.0.2:1" })).toContain(
      "url: 127.0.0.2 is a private or local address",
    );
    expect(await refusal({ image_prefix: "no-host/apps" })).toContain("image_prefix:");
    builderPath = `/api/admin/builders/${(await api.post("/api/admin/builders", settings)).id}`;
    expect(await refusal({})).toContain('called "ci" already');
    expect(await api.post(`${builderPath}/check`)).toEqual({ ignored_parameters: [] });
    const moved = await api.call("PATCH", builderPath, {
      url: jenkins.url.replace("127.0.0.1", "localhost"),
    });
    expect(moved.body.fields.password).toContain("again");
    const stored = (await keelson.db.dump()) + JSON.stringify(await api.get("/api/admin/builders"));
    for (const secret of [jenkins.password, registryLogin.password]) expect(stored).not.toContain(secret);
  });

  test("Jenkins builds the commit, and its image is scanned and released", async () => {
    const source = { name: "Shop $1", repo_url: (await GitServer.start()).publish(repo), port: 8080 };
    expect((await api.call("POST", "/api/apps", { ...source, builder: "cj" })).body.fields.builder).toContain(
      "one of: ci",
    );
    jenkins.pipeline = (build) => (build.say("token is s3cret-of-the-app"), buildAndPush(build));
    app = await api.launch({ ...source, builder: "ci", scan: "high", env: { KEY: "s3cret-of-the-app" } });
    await serves("v1");
    const id = app.live_deployment_id!;
    expect(jenkins.builds[0].parameters).toEqual({
      KEELSON_REPOSITORY: source.repo_url,
      KEELSON_BRANCH: "main",
      KEELSON_COMMIT: repo.git("rev-parse", "HEAD"),
      KEELSON_APP: "shop-1",
      KEELSON_PORT: "8080",
      KEELSON_WORKSPACE: (await api.get("/api/me")).workspace.id,
      KEELSON_IMAGE: `${registry}/apps/${app.host.split(".")[0]}-${app.id}:${id}`,
      KEELSON_ROOT_DIR: "",
      KEELSON_DOCKERFILE: "",
    });
    const log = await api.logOf({ id });
    expect(log).toContain("migrated-2");
    expect(log).toContain("token is [hidden]\nFinished: SUCCESS");
    expect(log).toContain("sockets: 0, networks: 0, database: read-only");
    expect(await api.get(`/api/deployments/${id}/scan`)).toMatchObject({ status: "passed", findings: [] });

    expect((await api.attempt({ image: jenkins.builds[0].parameters.KEELSON_IMAGE })).error).toContain(
      "belongs to an app",
    );
    expect((await api.call("DELETE", builderPath)).body.message).toContain("builds an app");
  });

  test("keelson.yaml has the builder by name, and the scan", async () => {
    await api.ok("PATCH", builderPath, { name: "main-ci" });
    const { content } = await api.get("/api/configuration");
    expect(content).toMatch(/builder: main-ci\n +scan: high\n/);
    const apply = (from: string, to: string) =>
      api.call("POST", "/api/configuration/apply", { content: content.replace(from, to), dry_run: true });
    expect((await apply("scan: high", "scan: low")).body.changes).toMatchObject([
      { fields: [{ name: "scan", from: "high", to: "low" }] },
    ]);
    expect((await apply("main-ci", "ci")).body.message).toMatch(/builder.*No Jenkins server is called "ci"/);
    await change({ scan: null });
  });

  test("a Jenkins that is down, refuses, fails or pushes nothing fails the deployment, and the live release stays", async () => {
    const error = async () => (await api.ended(await api.deploy(app))).error;
    jenkins.state = "down";
    expect(await error()).toMatch(/Jenkins at .* could not be reached/);
    jenkins.state = "up";
    jenkins.intercept = (_, response) => Boolean(response.writeHead(401).end());
    expect(await error()).toContain("refused the credentials of keelson");
    jenkins.intercept = undefined;
    jenkins.pipeline = () => Promise.reject(new Error("3 tests failed"));
    expect(await error()).toMatch(/build #2 failed[^]*ERROR: 3 tests failed/);
    jenkins.pipeline = () => undefined;
    expect(await error()).toMatch(
      /build succeeded, but .* could not be pulled[^]*(manifest unknown|not found)/,
    );
    jenkins.pipeline = undefined;
    const failing = error();
    (await queued()).cancelled = true;
    expect(await failing).toContain("cancelled in Jenkins's queue");
    await serves("v1");
  });

  test("cancelling or deleting takes the item from the queue, or stops the build, even after Jenkins was down", async () => {
    const waiting = await api.deploy(app);
    const item = await queued();
    await api.post(`/api/deployments/${waiting.id}/cancel`);
    await expect.poll(() => item.cancelled).toBe(true);

    const doomed = await api.post("/api/apps", { repo_url: repo.path, builder: "main-ci" });
    const orphan = jenkins.begin(await queued());
    await api.ok("DELETE", `/api/apps/${doomed.app.id}`);
    await expect.poll(() => orphan.result).toBe("ABORTED");

    const running = await api.deploy(app);
    const build = jenkins.begin(await queued());
    await logged(running, "Started by user");
    jenkins.state = "down";
    await api.post(`/api/deployments/${running.id}/cancel`);
    await eventually("a try", () => keelson.records.some(({ msg }) => msg.includes("could not be stopped")));
    jenkins.state = "up";
    build.yieldsTo = "term";
    // In place of the waits between tries.
    await keelson.db.useUpJenkinsStops();
    await expect.poll(() => build.stops).toEqual(["term"]);
    expect(build.result).toBe("ABORTED");
  });

  test("after kill -9, Keelson picks up the same build, whether or not it had heard of it", async () => {
    repo.commit(site("v2"));
    const asked = jenkins.items.length;
    let killed: Promise<void> | undefined;
    jenkins.intercept = (address, { req: request }) => {
      // The request with the crumb is the one that counts.
      if (address.endsWith("buildWithParameters") && request.headers.cookie) killed ??= killControlPlane();
      return false;
    };
    const deployment = await api.deploy(app);
    const build = jenkins.begin(await queued());
    expect(killed).toBeDefined();
    await killed;
    repo.commit(site("not deployed"));
    build.say("before");
    await eventually("the offset", () => keelson.db.hasReadJenkinsLog(deployment, build.log.length));
    await killControlPlane(() => build.say("meanwhile"));
    await buildAndPush(build);
    build.end("SUCCESS");
    await api.live(deployment);
    await serves("v2");
    expect(jenkins.items).toHaveLength(asked + 1);
    expect((await api.logOf(deployment)).match(/^(before|meanwhile)$/gm)).toEqual(["before", "meanwhile"]);
  });

  test("a finding at the chosen severity stops the release, and so does a scan that fails", async () => {
    await change({ builder: null, scan: "high" });
    repo.commit(site("v3", "LOW", "HIGH"));
    const blocked = await api.ended(await api.deploy(app));
    expect(blocked).toMatchObject({
      status: "failed",
      step: "scan",
      error: expect.stringContaining("CVE-2000-0001 in libold"),
    });
    expect(await api.get(`/api/deployments/${blocked.id}/scan`)).toMatchObject({
      status: "blocked",
      counts: { high: 1, low: 1 },
      findings: [
        { severity: "high", blocks: true },
        { severity: "low", blocks: false },
      ],
    });
    repo.commit({ REPORT: "LOST" });
    expect((await api.ended(await api.deploy(app))).error).toContain("cannot save one of the image's layers");
    repo.commit({ REPORT: null });
    const unscanned = await api.ended(await api.deploy(app));
    expect(unscanned.error).toMatch(/could not be scanned[^]*FATAL unable to open/);
    expect(await api.get(`/api/deployments/${unscanned.id}/scan`)).toMatchObject({
      status: "failed",
      counts: null,
    });
    await serves("v2");
  });

  test("a pulled image is scanned too, and with `report` it is released whatever is found", async () => {
    const image = await buildImage(
      writeFiles(scratchFolder(), site("v4", "CRITICAL")),
      `scanned:${randomLetters(8)}`,
    );
    await change({ repo_url: null, image, scan: "report" });
    const { id } = await api.live(await api.deploy(app));
    const restart = await api.live(await api.post(`/api/apps/${app.id}/restart`));
    expect(await api.get(`/api/deployments/${restart.id}/scan`)).toMatchObject({
      deployment_id: id,
      status: "passed",
      counts: { critical: 1 },
    });
    await expect.poll(async () => (await engineContents(keelson.id)).containers).toHaveLength(1);
    await api.ok("DELETE", builderPath);
    expect((await api.get("/api/builders")).items).toEqual([]);
  });
});
