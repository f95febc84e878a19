import { beforeAll, describe, expect, test } from "vitest";
import { parse, stringify } from "yaml";
import type { Json } from "../support/client";
import { CommandLine } from "../support/command-line";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { NameServer } from "../support/name-server";
import { hasDocker, hasNetworkTools } from "../support/programs";
import { Repository, sampleApp, writeFiles } from "../support/repository";

describe.runIf(hasNetworkTools)("keelson.yaml", () => {
  let dns: NameServer;
  let first: Installation, second: Installation;
  let cli: CommandLine;
  let exported: string;

  const appOf = async (name: string): Promise<Json> =>
    (await second.api.get("/api/apps")).items.find((app) => app.name === name);
  const eventCount = (): Promise<number> => second.db.countEventsByUsers();

  /** Applies the second installation's own file, after a change to it. */
  async function applyChanged(change: (file: Json) => unknown, flags = ""): ReturnType<CommandLine["run"]> {
    const file = parse(await cli.ok("export"));
    change(file);
    return cli.run(`apply -${flags}`, { input: stringify(file) });
  }

  beforeAll(async () => {
    dns = await NameServer.start();
    // Databases are only described here, so any image that the engine has will do.
    const settings = {
      KEELSON_DNS_SERVERS: dns.address,
      KEELSON_RUNTIME: hasDocker ? "docker" : "process",
      KEELSON_REDIS_IMAGE: "busybox",
    };
    [first, second] = await Promise.all([Installation.start(settings), Installation.start(settings)]);
    cli = new CommandLine(second.api);

    const { api } = first;
    const shop = await api.launch({
      name: "shop",
      repo_url: new Repository(sampleApp("v1")).path,
      release_command: "echo one\necho 'two: #'",
      env: { SECRET: "s3cret-value", VITE_TITLE: "Shop" },
      volumes: [{ name: "uploads", path: "/data" }],
    });
    const blog = await api.post("/api/apps/empty", { name: "no", memory_mb: 128 });
    await api.ok("PUT", `/api/apps/${blog.id}/files/config.toml`, {
      path: "/etc/a.toml",
      content: "s3cret-file",
    });
    await api.ok("PUT", `/api/apps/${blog.id}/provider`, { backup_command: "true", restore_command: "true" });
    await api.ok("PATCH", `/api/apps/${shop.id}/backup-settings`, { excludes: ["*.log"] });
    await api.ok("PUT", `/api/apps/${shop.id}/alert-rules`, { rules: [{ kind: "cpu", threshold: 75 }] });
    await api.post("/api/volumes", { name: "spare" });
    if (hasDocker) await api.post("/api/databases", { engine: "redis", name: "cache", app_id: blog.id });
    await api.post("/api/backup-schedules", {
      name: "Hourly",
      cron: "0 * * * *",
      app_ids: [shop.id],
      enabled: false,
    });
    await api.post("/api/domains", { hostname: "www.shop.test", app_id: shop.id });
    const domain = await api.post("/api/domains", { hostname: "shop.test", app_id: shop.id });
    await api.ok("PATCH", `/api/domains/${domain.id}`, { primary: true });
    exported = await new CommandLine(api).ok("export");
  });

  test("it names everything, and holds no secret", () => {
    const words = [
      "SECRET",
      "uploads",
      "spare",
      "config.toml",
      "Hourly",
      "www.shop.test",
      "threshold: 75",
      "*.log",
    ];
    for (const word of words) expect(exported).toContain(word);
    expect(exported).not.toMatch(/s3cret|redis:\/\//);
  });

  test("applied to an empty installation it exports the same, and a second run changes nothing", async () => {
    const cwd = writeFiles(String(cli.env.HOME), {
      "keelson.yaml": Buffer.from(`\uFEFF${exported.replaceAll("\n", "\r\n")}`, "utf16le"),
    });
    const untouched = await cli.ok("export");
    expect(await cli.ok("apply --dry-run", { cwd })).toMatch(/\+ app shop\n[^]*changes to apply/);
    expect(await cli.ok("export")).toBe(untouched);

    expect(await cli.ok("apply", { cwd })).toContain(
      "shop has no value for SECRET, VITE_TITLE. It is not deployed",
    );
    expect(await cli.ok("export")).toBe(exported);
    const before = await eventCount();
    expect(await cli.json("apply --prune", { cwd })).toMatchObject({
      changes: [],
      kept: [],
      deployments: [],
    });
    expect(await eventCount()).toBe(before);
  });

  test("a new app is deployed once its secrets have values", async () => {
    expect((await second.api.get(`/api/apps/${(await appOf("shop")).id}/deployments`)).items).toEqual([]);
    await cli.ok("env set -a shop SECRET=other VITE_TITLE=Shop");
    expect((await cli.json("apply")).deployments).toMatchObject([{ app_name: "shop", status: "live" }]);
    expect(JSON.parse((await send(`${(await appOf("shop")).url}/env`)).text).SECRET).toBe("other");
    expect(await cli.ok("export")).toBe(exported);
    expect(await cli.json("apply")).toMatchObject({ changes: [], deployments: [] });
  });

  test("a refusal late in the file names its line, and nothing is applied", async () => {
    const text = exported
      .replace("memory_mb: 128", "memory_mb: 256")
      .replace(/- Local\n(?![^]*- Local)/, "- Elsewhere\n");
    const { code, stderr } = await cli.run("apply -", { input: text });
    const line = text.split("\n").findIndex((one) => one.includes("Elsewhere"));
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(`line ${line}, schedules\\[\\d\\]\\.destinations: .*"Elsewhere"`),
    ]);
    expect((await applyChanged((file) => (file.apps[1].replicas = 2))).stderr).toMatch(
      /line \d+, apps\[1\]\.replicas/,
    );
    expect(await cli.ok("export")).toBe(exported);
  });

  test("someone who is no administrator cannot name a path on the server through it", async () => {
    const member = await second.createUser("member@example.com");
    expect((await member.call("POST", "/api/configuration/apply", { content: exported })).status).toBe(403);
    expect((await member.get("/api/apps")).items).toEqual([]);
  });

  test("a change shows as one, and moves keep a domain's proof and a volume's data", async () => {
    const domain = (await second.api.get("/api/domains")).items.find(
      ({ hostname }) => hostname === "www.shop.test",
    );
    await dns.prove(domain);
    await second.api.post(`/api/domains/${domain.id}/verify`);
    const volumeIds = async (): Promise<string[]> =>
      (await second.api.get("/api/volumes")).items.map(({ id }) => id);
    const before = await volumeIds();
    const { code, stdout } = await applyChanged(({ apps: [blog, shop], volumes }) => {
      shop.health_path = "/health";
      blog.domains = [shop.domains.pop()];
      blog.volumes = volumes.splice(0);
    }, " --prune");
    expect([code, stdout]).toEqual([
      0,
      expect.stringContaining('~ app shop\n    health_path: (none) → "/health"'),
    ]);
    expect(stdout).not.toMatch(/^[-+]/m);
    expect(await volumeIds()).toEqual(before);
    expect(await second.api.get(`/api/domains/${domain.id}`)).toMatchObject({
      verified: true,
      app_name: "no",
    });
    const { items } = await second.api.get(`/api/apps/${(await appOf("shop")).id}/deployments`);
    expect(items.map(({ kind, status }) => `${kind} ${status}`)).toEqual([
      "restart live",
      "build superseded",
    ]);
  });

  test("an app's backup records it in the same form", async () => {
    const backup = await cli.json("backups create -a shop");
    const { text } = await second.api.call("GET", `/api/backups/${backup.id}/download?path=/keelson.yaml`);
    expect(parse(text).apps[0]).toMatchObject({
      domains: [{ hostname: "shop.test", primary: true }],
      alert_rules: [{ kind: "cpu" }],
    });
  });

  test("it deletes only when told to", async () => {
    const before = await cli.ok("export");
    const shrink = (file: Json): void => {
      const shop = { ...file.apps[1], variables: ["VITE_TITLE"], domains: null };
      Object.assign(file, { apps: [shop], databases: null, schedules: file.schedules.slice(0, 1) });
    };
    expect((await applyChanged(shrink)).stdout).toMatch(
      /! variable SECRET of shop[^]*! app no [^]*Nothing to change/,
    );
    expect(await cli.ok("export")).toBe(before);
    const { stdout } = await applyChanged(shrink, " --prune --detach");
    expect(stdout).toMatch(/- app no\n[^]*- volume spare of no\n[^]*last backup/);
    expect(stdout.includes("- database cache\n")).toBe(hasDocker);
    expect(await cli.ok("export")).not.toMatch(/SECRET|shop\.test|spare|Hourly/);
  });
});
