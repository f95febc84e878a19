import { gzipSync } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import type { Client, Json } from "../support/client";
import { backUp, calm, ended, keeperRepository, perform, sh, succeed } from "../support/data";
import { buildDatabaseImage, databaseImages, inDatabase, query, running } from "../support/databases";
import { docker, engineContents } from "../support/engine";
import { Installation } from "../support/installation";
import { newPerson } from "../support/people";
import { summary } from "../support/plans";
import { hasDocker, hasRestic } from "../support/programs";
import { quickDestination } from "../support/restic-keys";
import { eventually } from "../support/waiting";

const samples = {
  postgres: {
    fill: String.raw`create role reader; alter role app set work_mem = '7MB'; alter database app set search_path = extra, public;
      create table notes (id serial primary key, text text, bytes bytea); grant select on notes to reader;
      insert into notes (text, bytes) select 'naïve 日本語 ' || n, '\x00ff' from generate_series(1, 500) n`,
    read: "select count(*), md5(string_agg(notes::text, '' order by id)), has_table_privilege('reader', 'notes', 'select'), current_setting('work_mem'), current_setting('search_path') from notes",
    spoil: "delete from notes where id > 1",
  },
  mariadb: {
    fill: "create table notes (id int primary key, text text charset utf8mb4, bytes blob); insert into notes select seq, concat('naïve 😀 ', seq), 0x00ff from seq_1_to_500; create view few as select id from notes limit 3",
    read: "select count(*), sum(crc32(concat(id, text, hex(bytes)))), (select count(*) from few) from notes",
    spoil: "delete from notes where id > 1",
  },
  redis: {
    fill: 'set note "naïve 日本語"\nrpush list a b c',
    read: "get note\nlrange list 0 -1",
    spoil: "flushall\nset other 1",
  },
};
const engines = ["postgres", "mariadb", "redis"] as const;

/** Passes only if the server at the app's variable lets the app in. */
const redisGet = `node -e 'const { hostname, port, password } = new URL(process.env.REDIS_URL);
  net.connect(port, hostname).end("auth " + password + "\\r\\nget note\\r\\n").on("data", (answer) => process.stdout.write(answer))' | grep 日本語`;

describe.runIf(hasDocker && hasRestic)("databases", () => {
  let keelson: Installation;
  let api: Client;
  let app: Json;
  let backup: Json;
  const databases: Record<string, Json> = {};
  const readAll = (all = databases) =>
    Promise.all(engines.map((engine) => query(keelson, all[engine], samples[engine].read)));
  let original: string[];

  beforeAll(async () => {
    await buildDatabaseImage();
    keelson = await Installation.start({ KEELSON_RUNTIME: "docker", ...databaseImages });
    api = keelson.api;
    await quickDestination(api);
    const created = await api.post("/api/apps", { repo_url: keeperRepository().path });
    app = created.app;
    for (const engine of engines)
      databases[engine] = await api.post("/api/databases", {
        engine,
        app_id: app.id,
        ...(engine === "mariadb" && { variable: "MYSQL_URL" }),
      });
    for (const engine of engines)
      await query(keelson, await running(api, databases[engine]), samples[engine].fill);
    await calm(keelson);
    original = await readAll();
    backup = await backUp(api, app);
  }, 600_000);

  test("an app gets each address, and no database has a port on the machine", async () => {
    expect(await sh(app, redisGet)).toContain("naïve");
    expect(await sh(app, "echo $DATABASE_URL")).toBe(
      (await api.post(`/api/databases/${databases.postgres.id}/reveal`)).url,
    );
    const { NetworkSettings } = await docker
      .getContainer(`keelson-${keelson.id}-${databases.postgres.id}`)
      .inspect();
    expect(Object.values(NetworkSettings.Ports ?? {}).filter(Boolean)).toEqual([]);
    expect(await keelson.db.dump()).not.toContain(new URL(await sh(app, "echo $REDIS_URL")).password);
    expect(
      (await api.call("POST", "/api/databases", { engine: "postgres", app_id: app.id })).body.message,
    ).toContain("DATABASE_URL already");
  });

  test("write, back up, destroy, restore: the same rows in each engine", async () => {
    expect(original).toEqual([
      expect.stringMatching(/^500\|\w{32}\|t\|7MB\|extra, public$/),
      expect.stringMatching(/^500\t\d+\t3$/),
      "naïve 日本語\na\nb\nc",
    ]);
    for (const engine of engines) await query(keelson, databases[engine], samples[engine].spoil);
    expect((await readAll()).filter((rows, index) => rows === original[index])).toEqual([]);
    expect((await succeed(api, `/api/backups/${backup.id}/restore`)).warnings).toEqual([]);
    expect(await readAll()).toEqual(original);
    expect(await sh(app, redisGet)).toContain("naïve");
  });

  test("a restore names the databases that its backup lacks, and the apps that share a server", async () => {
    const { postgres, mariadb } = databases;
    const asRoot = (text: string) =>
      inDatabase(
        keelson,
        mariadb,
        'MYSQL_PWD="$MARIADB_PASSWORD" mariadb -h 127.0.0.1 -u root --default-character-set=utf8mb4 -e "$0"',
        text,
      );
    const sharer = await api.post("/api/apps/empty", { name: "sharer" });
    await api.post(`/api/databases/${postgres.id}/apps`, { app_id: sharer.id });
    await query(keelson, postgres, "create database analytics");
    await asRoot("create database `año 1`");
    const newer = await backUp(api, app);
    const planOf = ({ id }: Json, choices = {}) => api.post(`/api/backups/${id}/restore/plan`, choices);
    const lossesIn = (plan: Json) => summary(plan).filter((line) => line.startsWith("delete"));
    const [lostInMariadb, lostInPostgres] = [
      "año 1 on the server mariadb",
      "analytics on the server postgres",
    ].map((name) => `delete database ${name}`);
    expect(lossesIn(await planOf(newer))).toEqual([]);
    // Version 0.1.0 dumped only `app`, and recorded no other names.
    await keelson.db.forgetOtherDatabases(backup);
    expect(lossesIn(await planOf(backup))).toEqual([lostInMariadb, lostInPostgres]);
    expect(lossesIn(await api.post(`/api/databases/${postgres.id}/import/plan`))).toEqual([lostInPostgres]);

    const plan = await planOf(backup, { database: "postgres" });
    expect(summary(plan)).toEqual([
      expect.stringMatching(/^replace database postgres of .*sharer/),
      lostInPostgres,
    ]);
    expect(plan.changes[0].apps.map(({ id }: Json) => id).sort()).toEqual([app.id, sharer.id].sort());
    const restore = await succeed(api, `/api/backups/${backup.id}/restore`, {
      database: "postgres",
      plan: plan.digest,
    });
    expect(restore).toMatchObject({
      result: { changes: plan.changes },
      warnings: [expect.stringContaining("analytics")],
    });
    await query(keelson, postgres, "create database since");
    expect(lossesIn(await api.post(`/api/operations/${restore.id}/undo/plan`))).toEqual([
      "delete database since on the server postgres",
    ]);
    await query(keelson, postgres, "drop database since");
    await asRoot("drop database `año 1`");
    await api.ok("DELETE", `/api/apps/${sharer.id}`);
    await calm(keelson);
  });

  test("the app in a restore test finds copies at its usual addresses", async () => {
    await query(keelson, databases.redis, "set note live");
    await api.ok("PATCH", `/api/apps/${app.id}/backup-settings`, { check_command: redisGet });
    expect((await succeed(api, `/api/backups/${backup.id}/drill`)).result).toMatchObject({
      kind: "full",
      databases: [
        { name: "mariadb", holds: "2 tables" },
        { name: "postgres", holds: "1 table" },
        { name: "redis", holds: "2 keys" },
      ],
    });
    expect(await query(keelson, databases.redis, "get note")).toBe("live");
  });

  test("dumps are imported plain, gzipped or custom, and a broken one changes nothing", async () => {
    const { postgres } = databases;
    const route = `/api/databases/${postgres.id}/import`;
    const plain = await inDatabase(keelson, postgres, "pg_dump -h 127.0.0.1");
    const custom = await inDatabase(keelson, postgres, "pg_dump -h 127.0.0.1 -Fc");
    const rows = () => query(keelson, postgres, "select count(*) from notes");
    await api.ok("DELETE", `/api/databases/${postgres.id}/apps/${app.id}`);
    await query(keelson, postgres, samples.postgres.spoil);
    expect(
      (await perform(api, route, plain.subarray(0, plain.lastIndexOf("\n", plain.length / 2) + 1))).error,
    ).toContain("cut short");
    expect(await rows()).toBe("1");
    for (const dump of [gzipSync(plain), custom]) {
      await succeed(api, route, dump);
      expect(await rows()).toBe("500");
      await query(keelson, postgres, samples.postgres.spoil);
    }
  });

  test("a downloaded dump imports again, and a deleted database comes back from its safety backup", async () => {
    const { mariadb } = databases;
    await api.ok("DELETE", `/api/databases/${mariadb.id}/apps/${app.id}`);
    const dump = await api.call("GET", `/api/databases/${mariadb.id}/dump`);
    await query(keelson, mariadb, samples.mariadb.spoil);
    await succeed(api, `/api/databases/${mariadb.id}/import`, Buffer.from(dump.text));
    const deletion = await ended(api, await api.ok("DELETE", `/api/databases/${mariadb.id}`));
    expect((await api.call("GET", `/api/databases/${mariadb.id}`)).status).toBe(404);
    const [id] = (await succeed(api, `/api/backups/${deletion.backup_id}/restore`)).result.database_ids;
    expect(await query(keelson, await running(api, { id }), samples.mariadb.read)).toBe(original[1]);
  });

  test("a copy of an app gets databases of its own, and a removed server is started again", async () => {
    await query(keelson, databases.redis, 'set note "日本語 again"');
    const { result } = await succeed(api, `/api/backups/${(await backUp(api, app)).id}/restore`, {
      mode: "new_app",
    });
    const own = await running(api, { id: result.database_ids[0] });
    expect((await api.get(`/api/apps/${result.app_id}/env`)).items).toMatchObject([
      { key: "REDIS_URL", value: (await api.post(`/api/databases/${own.id}/reveal`)).url },
    ]);
    expect(own.host).not.toBe(databases.redis.host);
    await docker.getContainer(`keelson-${keelson.id}-${own.id}`).remove({ force: true });
    expect(await eventually("the server", () => query(keelson, own, "get note"))).toBe("日本語 again");
  });

  test("an older configuration, restored or rolled back to, leaves the app with the database that it has now", async () => {
    const successor = await api.post("/api/databases", { engine: "redis", name: "successor" });
    await api.ok("DELETE", `/api/databases/${databases.redis.id}/apps/${app.id}`);
    await api.post(`/api/databases/${successor.id}/apps`, { app_id: app.id });
    await succeed(api, `/api/backups/${backup.id}/restore`, { configuration: true });
    expect(await sh(app, "echo $REDIS_URL")).toContain(successor.host);
    await calm(keelson);
    const { items } = await api.get(`/api/apps/${app.id}/deployments`);
    await api.live(await api.post(`/api/apps/${app.id}/rollback`, { deployment_id: items.at(-1).id }));
    expect(await sh(app, "echo $REDIS_URL")).toContain(successor.host);
  });

  test("the Storage tab adds MariaDB after PostgreSQL, and attaches what exists", async () => {
    const { api, browser } = await newPerson(keelson, "storer", "--admin");
    const create = async (name: string) => (await api.post("/api/apps", { repo_url: "/nowhere", name })).app;
    const [first, second] = [await create("first"), await create("second")];
    const post = async ({ id }: Json, form: Record<string, string>) =>
      expect((await browser.post(`/app/${id}/storage`, form)).status).toBe(200);
    const variables = async ({ id }: Json) =>
      (await api.get(`/api/apps/${id}/env`)).items.map(({ key, value }) => `${key} ${value.split(":")[0]}`);
    for (const engine of ["postgres", "mariadb"]) await post(first, { intent: "add_database", engine });
    expect(await variables(first)).toEqual([
      expect.stringMatching(/^DATABASE_URL postgres/),
      expect.stringMatching(/^MARIADB_URL (mysql|mariadb)/),
    ]);

    const { items } = await api.get("/api/databases");
    for (const database of items) await running(api, database);
    const volume = await api.post("/api/volumes", { name: "spare", path: "/spare" });
    const tab = (await browser.get(`/app/${second.id}/storage`)).text;
    for (const { id } of [...items, volume]) expect(tab).toContain(`<option value="${id}"`);
    await post(second, { intent: "attach_database", database_id: items[0].id, variable: "" });
    await post(second, { intent: "attach_database", database_id: items[1].id, variable: "OTHER" });
    await post(second, { intent: "attach_volume", volume_id: volume.id });
    expect((await variables(second)).join()).toMatch(/^DATABASE_URL \w+,OTHER \w+$/);
    expect((await api.get(`/api/volumes/${volume.id}`)).app_id).toBe(second.id);
  });

  test("a deleted workspace leaves nothing on the engine", async () => {
    await keelson.db.deleteAllWorkspaces();
    await eventually(
      "the workspace to go",
      async () => (await keelson.db.workspaceIds()).length + (await keelson.db.countExpiredStores()) === 0,
    );
    expect(await engineContents(keelson.id)).toEqual({
      containers: [],
      images: [],
      networks: [],
      volumes: [],
    });
  });
});
