// The real Trivy, with a small database of made-up advisories.
import { execFile, execFileSync } from "node:child_process";
import { copyFileSync } from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { crc32 } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import { randomLetters } from "~/base/ids";
import { scratchFolder } from "../support/cleanup";
import type { Client } from "../support/client";
import { docker } from "../support/engine";
import { GitServer } from "../support/git-server";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { Jenkins, sampleJenkinsfile } from "../support/jenkins";
import { hasDocker, hasServers, hasTrivy } from "../support/programs";
import { buildImage, registryLogin, startRegistry } from "../support/registry";
import { Repository, writeFiles, type Files } from "../support/repository";
import { eventually } from "../support/waiting";
import { DatabaseMirror } from "./trivy-database";

function site(leftPad: string, extra: Files = {}): Files {
  return {
    Dockerfile: `FROM busybox\nCOPY . /\nCMD ["sh", "-c", "exec httpd -f -p $PORT -h /www"]\n`,
    "www/index.html": leftPad,
    "etc/debian_version": "12.5\n",
    "var/lib/dpkg/status":
      "Package: libold\nStatus: install ok installed\nVersion: 1.0-1\nArchitecture: all\n",
    "app/node_modules/left-pad/package.json": JSON.stringify({ name: "left-pad", version: leftPad }),
    ...extra,
  };
}

/** A zip archive of one file, stored as it is. */
function jar(name: string, content: string): Buffer {
  const words = (...values: number[]) => Buffer.from(Uint32Array.from(values).buffer);
  const facts = Buffer.concat([
    Buffer.from([20, 0, 0, 0, 0, 0]),
    words(0, crc32(content), content.length, content.length, name.length),
  ]);
  const local = Buffer.concat([words(0x04034b50), facts, Buffer.from(name + content)]);
  const central = Buffer.concat([
    words(0x02014b50),
    Buffer.from([20, 0]),
    facts,
    Buffer.alloc(14),
    Buffer.from(name),
  ]);
  return Buffer.concat([
    local,
    central,
    words(0x06054b50, 0, 0x10001, central.length, local.length),
    Buffer.alloc(2),
  ]);
}

describe.skipIf(!hasDocker || !hasServers || !hasTrivy)("with Trivy", () => {
  let keelson: Installation;
  let api: Client;
  let mirror: DatabaseMirror;

  beforeAll(async () => {
    const scanner = writeFiles(scratchFolder(), {
      Dockerfile: "FROM node:24-slim\nCOPY trivy /usr/local/bin/\n",
    });
    copyFileSync(execFileSync("which", ["trivy"], { encoding: "utf8" }).trim(), path.join(scanner, "trivy"));
    mirror = await DatabaseMirror.start();
    keelson = await Installation.start({
      KEELSON_RUNTIME: "docker",
      KEELSON_ALLOWED_NETWORKS: "127.0.0.1",
      KEELSON_BUILD_NETWORK: "host",
      KEELSON_TRIVY_IMAGE: await buildImage(scanner, `stand-in-trivy:${randomLetters(8)}`),
      KEELSON_TRIVY_DB_REPOSITORY: `${mirror.host}/db:2`,
      KEELSON_TRIVY_JAVA_DB_REPOSITORY: `${mirror.host}/java:1`,
    });
    api = keelson.api;
  });

  async function scanned(files: Files, settings: object) {
    const deployment = await api.attempt({ repo_url: new Repository(files).path, ...settings });
    return { deployment, scan: await api.get(`/api/deployments/${deployment.id}/scan`) };
  }

  test("without a database nothing is clean: a threshold stops the release, and a report says that it failed", async () => {
    mirror.isDown = true;
    const stopped = await scanned(site("1.3.0"), { scan: "critical" });
    expect(stopped.deployment.error).toMatch(/not released. Trivy could not update its database[^]*FATAL/);
    expect(await scanned(site("1.3.0"), { scan: "report" })).toMatchObject({
      deployment: { status: "live" },
      scan: { status: "failed", counts: null },
    });
    mirror.isDown = false;
  });

  test("two scans at once share one download, and find what is in the system and in the app", async () => {
    const [old, updated] = await Promise.all([
      scanned(site("1.0.0", { ".trivyignore": "CVE-2000-0002" }), { scan: "critical" }),
      scanned(site("1.3.0"), { scan: "high", scan_ignore_unfixed: true }),
    ]);
    expect(mirror.downloads).toEqual(["db"]);
    expect(old.deployment.error).toContain("1 vulnerability of critical severity: CVE-2000-0002 in left-pad");
    expect(old.scan.findings).toMatchObject([
      {
        id: "CVE-2000-0002",
        severity: "critical",
        title: "left-pad: pads without end",
        blocks: true,
        installed_version: "1.0.0",
        fixed_version: "1.3.0",
        location: "app/node_modules/left-pad/package.json",
      },
      {
        id: "CVE-2000-0001",
        severity: "high",
        package: "libold",
        fixed_version: null,
        location: "debian 12.5",
      },
    ]);
    expect(updated).toMatchObject({
      deployment: { status: "live" },
      scan: { status: "passed", counts: { critical: 0, high: 1 } },
    });
  });

  test("the index of Java archives is fetched for the first image that has one", async () => {
    const archive = jar(
      "META-INF/maven/test/old/pom.properties",
      "groupId=test\nartifactId=old\nversion=1.0\n",
    );
    const { scan } = await scanned(site("1.3.0", { "app/old-1.0.jar": archive }), { scan: "medium" });
    expect(scan.findings).toContainEqual(
      expect.objectContaining({ id: "CVE-2000-0003", package: "test:old" }),
    );
    expect(mirror.downloads).toEqual(["db", "java"]);

    // Once it is out of date, it is kept current like the other.
    const Binds = [`keelson-${keelson.id}-trivy:/cache`];
    const outdate = ["sh", "-c", `echo '{"Version":1}' >/cache/java-db/metadata.json`];
    await docker.run("busybox", outdate, process.stdout, {
      HostConfig: { Binds, AutoRemove: true, NetworkMode: "none" },
    });
    await scanned(site("1.3.0"), { scan: "critical" });
    expect(mirror.downloads).toEqual(["db", "java", "java"]);
  });

  test("an image in which it knows nothing says so, and a scan survives kill -9 without a second build", async () => {
    const repo = new Repository({ Dockerfile: site("").Dockerfile, "www/index.html": "bare" });
    const { deployment } = await api.post("/api/apps", { repo_url: repo.path, scan: "low" });
    await api.reaches(deployment, ({ step }) => step === "scan");
    const pid = keelson.pidOf("control");
    process.kill(pid, "SIGKILL");
    await eventually("a new control plane", () => keelson.pidOf("control") !== pid);
    await api.live(deployment);
    expect((await api.logOf(deployment)).match(/Fetching|takes this deployment up again/g)).toHaveLength(2);
    expect((await api.get(`/api/deployments/${deployment.id}/scan`)).warnings).toEqual([
      expect.stringContaining("nothing to check"),
    ]);
  });

  test("the shell steps of the sample Jenkinsfile build, scan and push", async () => {
    const [jenkins, registry, git] = await Promise.all([
      Jenkins.start(),
      startRegistry().then(({ address }) => address),
      GitServer.start(),
    ]);
    const steps = [...sampleJenkinsfile.matchAll(/sh '''([^]*?)'''/g)].map(([, script]) => script);
    const agent = {
      ...process.env,
      REGISTRY_USER: registryLogin.username,
      REGISTRY_PASSWORD: registryLogin.password,
      TRIVY_CACHE_DIR: scratchFolder(),
      TRIVY_DB_REPOSITORY: `${mirror.host}/db:2`,
      TRIVY_SKIP_VERSION_CHECK: "true",
      TRIVY_DISABLE_TELEMETRY: "true",
    };
    jenkins.pipeline = async (build) => {
      const options = { cwd: scratchFolder(), env: { ...agent, ...build.parameters } };
      const run = async (script = "") =>
        build.say((await promisify(execFile)("sh", ["-xec", script], options)).stderr);
      try {
        for (const script of steps.slice(0, -1)) await run(script);
      } finally {
        await run(steps.at(-1));
      }
    };
    const login = { registry_username: registryLogin.username, registry_password: registryLogin.password };
    await api.post("/api/admin/builders", { ...jenkins.connection(registry), ...login });
    const inFolder = (files: Files) =>
      Object.fromEntries(Object.entries(files).map(([name, content]) => [`web site/${name}`, content]));
    const repo = new Repository(inFolder(site("1.3.0")));
    const app = await api.launch({ repo_url: git.publish(repo), root_dir: "web site", builder: "ci" });
    repo.commit(inFolder(site("1.0.0")));
    const refused = await api.ended(await api.deploy(app));
    expect(refused.error).toContain("build #2 failed");
    expect(await api.logOf(refused)).toMatch(/ERROR: Command failed[^]*trivy image/);
    expect((await send(app.url)).text).toBe("1.3.0");
  });
});
