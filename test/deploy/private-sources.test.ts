import { createHash, randomBytes } from "node:crypto";
import { existsSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import path from "node:path";
import { json } from "node:stream/consumers";
import { beforeAll, describe, expect, test } from "vitest";
import { docker } from "../support/engine";
import { serveGit } from "../support/git-server";
import { listen, send } from "../support/http";
import { Installation } from "../support/installation";
import { hasDocker, hasServers } from "../support/programs";
import { pushImage, registryLogin, startRegistry } from "../support/registry";
import { Repository, sampleApp } from "../support/repository";
import { Sshd } from "../support/sshd";

const login = { username: "deploy", password: "pässword with: everything" };
const authorization = `Basic ${Buffer.from(`${login.username}:${login.password}`).toString("base64")}`;

/** A password-guarded repository with an LFS store. `tamper` changes what the store answers. */
async function serveGuarded(repo: Repository, large = Buffer.alloc(0)) {
  const served = { url: "", downloads: 0, tamper: {} as { href?: string; content?: string } };
  const server = createServer(async (request, response) => {
    const { pathname } = new URL(request.url!, "http://host");
    if (pathname === "/object" && request.headers["x-ticket"] === "one") {
      served.downloads++;
      response.end(served.tamper.content ?? large);
    } else if (request.headers.authorization !== authorization)
      response.writeHead(401, { "www-authenticate": "Basic" }).end();
    else if (pathname === "/shop.git/info/lfs/objects/batch") {
      const { objects } = (await json(request)) as { objects: object[] };
      const download = { href: served.tamper.href ?? `${served.url}/object`, header: { "x-ticket": "one" } };
      response.end(
        JSON.stringify({ objects: objects.map((object) => ({ ...object, actions: { download } })) }),
      );
    } else await serveGit(repo, pathname.replace(/^\/shop(\.git)?/, ""), request, response);
  });
  served.url = `http://127.0.0.1:${await listen(server)}`;
  return served;
}

function pointerTo(content: Buffer) {
  return `version https://git-lfs.github.com/spec/v1\noid sha256:${createHash("sha256").update(content).digest("hex")}\nsize ${content.length}\n`;
}

describe("git", () => {
  let keelson: Installation;
  beforeAll(async () => {
    keelson = await Installation.shared();
  });

  test("a user name and password, and LFS when it is turned on", async () => {
    const { api } = keelson;
    const large = Buffer.from(randomBytes(100_000).toString("hex"));
    const repo = new Repository(sampleApp(pointerTo(large)));
    const served = await serveGuarded(repo, large);
    const { app, deployment } = await api.post("/api/apps", { repo_url: `${served.url}/shop` });
    expect((await api.ended(deployment)).error).toContain("Git page");
    await api.post("/api/credentials", {
      kind: "password",
      address: served.url,
      ...login,
      password: "wrong",
    });
    expect((await api.ended(await api.deploy(app))).error).toContain("refused the password");
    await api.post("/api/credentials", { kind: "password", address: `${served.url}/`, ...login });
    await api.live(await api.deploy(app));
    expect((await send(app.url)).text).toContain("git-lfs.github.com");

    await api.ok("PATCH", `/api/apps/${app.id}`, { lfs: true });
    served.tamper = { href: "http://127.0.0.2:1/object" };
    expect((await api.ended(await api.deploy(app))).error).toContain("private or local address");
    served.tamper = { content: "something else" };
    expect((await api.ended(await api.deploy(app))).error).toContain("checksum");
    Object.assign(served, { tamper: {}, downloads: 0 });
    await api.live(await api.deploy(app));
    await api.live(await api.deploy(app));
    expect((await send(app.url)).text).toBe(large.toString());
    expect(served.downloads).toBe(1);
    expect(await keelson.db.dump()).not.toMatch(/everything|ZGVwbG95/);
  });

  test.skipIf(!hasServers)("a deploy key against a real sshd, whose key is pinned", async () => {
    const { api } = keelson;
    const sshd = await Sshd.start();
    const repo = new Repository(sampleApp(pointerTo(Buffer.from("over ssh"))));
    const store = await serveGuarded(repo, Buffer.from("over ssh"));
    const answer = JSON.stringify({ href: `${store.url}/shop.git/info/lfs`, header: { authorization } });
    writeFileSync(path.join(sshd.folder, "git-lfs-authenticate"), `#!/bin/sh\necho '${answer}'\n`, {
      mode: 0o755,
    });
    const address = sshd.addressOf(repo.path);
    const key = await api.post("/api/credentials", { kind: "ssh_key", address });
    expect(key.host_fingerprints).toEqual([`ssh-ed25519 ${sshd.fingerprint}`]);
    const { app, deployment } = await api.post("/api/apps", { repo_url: address, lfs: true });
    expect((await api.ended(deployment)).error).toContain("refused the deploy key");
    sshd.authorize(key.public_key);
    await api.live(await api.deploy(app));
    expect((await send(app.url)).text).toBe("over ssh");
    expect(existsSync(keelson.path("cache", app.id, "git", "ssh"))).toBe(false);
    expect(await keelson.db.dump()).not.toContain("PRIVATE KEY");

    sshd.changeHostKey();
    expect((await api.ended(await api.deploy(app))).error).toContain("not the one that was pinned");
    await api.post(`/api/credentials/${key.id}/pin`);
    await api.live(await api.deploy(app));
    const guarded = await api.call("POST", "/api/credentials", {
      kind: "ssh_key",
      address: "git@127.0.0.2:a/b",
    });
    expect(guarded.body.fields.address).toContain("private or local address");
  });
});

test.skipIf(!hasDocker || !hasServers)(
  "a private registry serves only the workspace that has its login",
  async () => {
    const { address } = await startRegistry();
    const image = `${address}/team/base`;
    await docker.getImage("busybox").tag({ repo: image });
    await pushImage(image);

    const keelson = await Installation.start({
      KEELSON_RUNTIME: "docker",
      KEELSON_ALLOWED_NETWORKS: "127.0.0.1",
    });
    const [{ api }, stranger] = [keelson, await keelson.createUser("stranger@example.com", "--admin")];
    const start_command = "echo hello > /tmp/index.html && httpd -f -p $PORT -h /tmp";
    const based = new Repository({ Dockerfile: `FROM ${image}\nRUN true\n` });
    expect((await api.attempt({ image, start_command })).error).toContain("Git page");
    await api.post("/api/credentials", {
      kind: "registry",
      address: `https://${address}/v2/`,
      ...registryLogin,
    });
    for (const source of [{ image }, { repo_url: based.path }]) {
      expect((await send((await api.launch({ ...source, start_command })).url)).text).toBe("hello\n");
      expect((await stranger.attempt({ ...source, start_command })).status).toBe("failed");
    }
  },
);
