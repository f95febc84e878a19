// Dumps that the engines' own tools make of a server with other names and roles.
import { gzipSync } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import type { Client, Json } from "../support/client";
import { perform, succeed } from "../support/data";
import { buildDatabaseImage, databaseImages, inDatabase, query, running } from "../support/databases";
import { Installation } from "../support/installation";
import { hasDocker, hasRestic } from "../support/programs";

/** A value that looks like the statements which an import treats apart. */
const decoy = String.raw`USE staging;\nCREATE DATABASE other;\nALTER ROLE app WITH NOLOGIN;\nutf8mb4_0900_bin naïve`;

describe.runIf(hasDocker && hasRestic)("dumps", () => {
  let keelson: Installation;
  let api: Client;
  beforeAll(async () => {
    await buildDatabaseImage();
    keelson = await Installation.start({ KEELSON_RUNTIME: "docker", ...databaseImages });
    api = keelson.api;
  }, 600_000);

  async function servers(engine: string): Promise<Json[]> {
    const made = ["source", "target"].map((name) =>
      api.post("/api/databases", { engine, name: `${engine}-${name}` }),
    );
    return Promise.all(made.map(async (one) => running(api, await one)));
  }
  const importing = ({ id }: Json, dump: Buffer | string) =>
    perform(api, `/api/databases/${id}/import`, Buffer.from(dump));
  const backUp = async ({ id }: Json) => (await succeed(api, `/api/databases/${id}/backups`)).id;

  describe("of PostgreSQL", () => {
    let source: Json, target: Json, expected: string;
    const sql = async (server: Json, database: string, text: string) =>
      (
        await inDatabase(
          keelson,
          server,
          `psql -h 127.0.0.1 -v ON_ERROR_STOP=1 -qAt -d '${database}' -c "$0"`,
          text,
        )
      )
        .toString()
        .trim();
    const dumpBy = (command: string) => inDatabase(keelson, source, `PGHOST=127.0.0.1 ${command}`);
    const contents = `select (select string_agg(users::text, '' order by id) from users), (select count(*) from sales.orders),
      (select count(*) from big), (select string_agg(roles::text, '') from pg_policies), (select last_value from users_id_seq)`;

    beforeAll(async () => {
      [source, target] = await servers("postgres");
      await sql(source, "app", `create role shopkeeper login; create role "Auditor"; create role web_anon`);
      await sql(source, "app", "create database shop owner shopkeeper");
      await sql(
        source,
        "shop",
        `set role shopkeeper; create schema sales;
        create table users (id serial primary key, note text); insert into users (note) values (E'${decoy}'), (null);
        create table sales.orders as select n, 1 as user_id from generate_series(1, 300) n;
        alter table sales.orders add foreign key (user_id) references users;
        create view big as select * from sales.orders where n > 100;
        grant select on users to web_anon with grant option;
        create policy audit on users to "Auditor", web_anon using (id > 0)`,
      );
      expected = await sql(source, "shop", contents);
    });

    async function expectLoaded(dump: Buffer | string): Promise<void> {
      await query(keelson, target, "drop table if exists users cascade");
      expect(await importing(target, dump)).toMatchObject({ error: null, result: { holds: "2 tables" } });
      expect(await query(keelson, target, contents)).toBe(expected);
    }

    test.each([
      "pg_dump --create --clean shop",
      "pg_dump --clean --inserts --no-acl shop",
      "pg_dump --format=tar shop",
      "pg_dump --format=custom --create shop",
    ])("%s loads", async (command) => expectLoaded(await dumpBy(command)));

    test("pg_dumpall loads, and leaves the role app its password and its rights", async () => {
      const dump = (await dumpBy("pg_dumpall --clean")).toString();
      await expectLoaded(
        gzipSync(dump.replace("ALTER ROLE app WITH SUPERUSER", "ALTER ROLE app WITH NOSUPERUSER")),
      );
      const { url } = await api.post(`/api/databases/${target.id}/reveal`);
      const asApp = await inDatabase(keelson, target, `psql "$0" -Atc 'show is_superuser'`, url);
      expect(asApp.toString()).toBe("on\n");
    });

    test("what a newer pg_dump and a cloud's server add is no obstacle", async () => {
      const additions = [
        "SET transaction_timeout = 0;",
        "CREATE SCHEMA public;",
        "REVOKE ALL ON SCHEMA public FROM rdsadmin;",
        "GRANT ALL ON SCHEMA public TO cloudsqlsuperuser;",
        "ALTER DEFAULT PRIVILEGES FOR ROLE cloud_admin IN SCHEMA public GRANT ALL ON TABLES TO neon_superuser WITH GRANT OPTION;",
      ];
      const dump = (await dumpBy("pg_dump shop")).toString();
      await expectLoaded(dump.replace("SET lock_timeout = 0;", (line) => [line, ...additions].join("\n")));
    });

    test("what cannot load is refused with the next step, and changes nothing", async () => {
      const custom = await dumpBy("pg_dump --format=custom shop");
      const plain = (await dumpBy("pg_dump shop")).toString();
      for (const [dump, words] of [
        [custom.subarray(0, -200), /damaged or cut short/],
        [
          Buffer.concat([custom.subarray(0, 6), Buffer.of(99), custom.subarray(7)]),
          /newer PostgreSQL.*pg_dump --no-owner/,
        ],
        [
          plain.replace("CREATE SCHEMA", "CREATE EXTENSION absent;\nCREATE SCHEMA"),
          /KEELSON_POSTGRES_IMAGE[^]*absent/,
        ],
        [plain.replace("\n7\t1\n", "\nseven\t1\n"), /pg_dump --no-owner[^]*invalid input syntax/],
      ] as const)
        expect((await importing(target, dump)).error).toMatch(words);
      expect(await query(keelson, target, contents)).toBe(expected);
    });

    test("with several databases, an import is refused with their names, and a backup holds them all", async () => {
      await sql(source, "app", 'create database "my stats=1"');
      const inStats = (text: string) =>
        inDatabase(keelson, source, `PGDATABASE='my stats=1' psql -h 127.0.0.1 -Atc "$0"`, text);
      await inStats("create table users as select 7 as n");
      await sql(source, "postgres", "create table stray as select 8 as n");
      expect((await importing(target, await dumpBy("pg_dumpall"))).error).toContain(
        "several databases: my stats=1, postgres, shop.",
      );

      const backupId = await backUp(source);
      await sql(source, "app", "drop database shop");
      await succeed(api, `/api/backups/${backupId}/restore`);
      expect(await sql(source, "shop", contents)).toBe(expected);
      expect([String(await inStats("table users")), await sql(source, "postgres", "table stray")]).toEqual([
        "7\n",
        "8",
      ]);
    });
  });

  describe("of MariaDB", () => {
    let source: Json, target: Json, expected: string;
    const asRoot = (server: Json, command: string, argument?: string) =>
      inDatabase(
        keelson,
        server,
        `export MYSQL_PWD="$MARIADB_PASSWORD"; ${command} -h 127.0.0.1 -u root --default-character-set=utf8mb4`,
        argument,
      );
    const sql = async (text: string) => (await asRoot(source, 'mariadb -NBe "$0"', text)).toString().trim();
    const dumpBy = (options: string) => asRoot(source, `mariadb-dump --routines --events ${options}`);
    const contents =
      "select (select group_concat(hex(note), hex(bytes)) from users), (select count(*) from big), twice(2)";

    beforeAll(async () => {
      [source, target] = await servers("mariadb");
      // A routine from before a change of collation makes the dump say ALTER DATABASE.
      await sql(`create database shop collate latin1_swedish_ci; use shop;
        create user keeper@'%' identified by 'own'; create role clerk; grant all on shop.* to clerk; grant clerk to keeper@'%'; set default role clerk for keeper@'%';
        grant execute, select on shop.* to keeper@'%';
        create definer = keeper@'%' function twice(n int) returns int deterministic return n * 2;
        alter database shop collate utf8mb4_bin;
        create table users (id int primary key, note text, bytes blob); insert into users values (1, '${decoy}', 0x00ff0a1a5c27);
        create table orders select seq as n from seq_1_to_300;
        create definer = keeper@'%' view big as select * from orders where n > 100`);
      expected = await sql(`use shop; ${contents}`);
    });

    async function expectLoaded(dump: Buffer | string): Promise<void> {
      await query(keelson, target, "drop table if exists users");
      expect(await importing(target, dump)).toMatchObject({ error: null, result: { holds: "3 tables" } });
      expect(await query(keelson, target, contents)).toBe(expected);
    }

    test.each(["--skip-extended-insert shop", "--all-databases --add-drop-database"])(
      "mariadb-dump %s loads",
      async (options) => {
        const dump = await dumpBy(options);
        expect(dump.toString()).toContain("ALTER DATABASE `shop`");
        await expectLoaded(dump);
      },
    );

    test("what MySQL 8 and a cloud's server add is no obstacle", async () => {
      const additions = [
        "SET @MYSQLDUMP_TEMP_LOG_BIN = @@SESSION.SQL_LOG_BIN;\nSET @@SESSION.SQL_LOG_BIN= 0;",
        "SET @@GLOBAL.GTID_PURGED=/*!80000 '+'*/ '3e11fa47-71ca-11e1-9e33-c80aa9429562:1-5,\n4e11fa47-71ca-11e1-9e33-c80aa9429562:1-9';",
        "CHANGE REPLICATION SOURCE TO SOURCE_LOG_FILE='binlog.000002', SOURCE_LOG_POS=157;",
        "CREATE DATABASE /*!32312 IF NOT EXISTS*/ `shop` /*!40100 DEFAULT CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci */ /*!80016 DEFAULT ENCRYPTION='N' */;",
        "USE `shop`;",
      ];
      const dump = (await dumpBy("--hex-blob shop"))
        .toString()
        .replaceAll("COLLATE=utf8mb4_bin", "COLLATE=utf8mb4_0900_ai_ci");
      await expectLoaded(dump.replace("DROP TABLE", (start) => [...additions, start].join("\n")));
    });

    test("with several databases, an import is refused with their names, and a backup holds them all", async () => {
      await sql(
        "create database `staging 2`; create table `staging 2`.users select 7 as n; grant select on `staging 2`.* to app@'%'",
      );
      expect((await importing(target, await dumpBy("--databases shop 'staging 2'"))).error).toContain(
        "several databases: shop, staging 2.",
      );
      expect(await query(keelson, target, contents)).toBe(expected);

      const backupId = await backUp(source);
      await sql("drop database shop; drop database `staging 2`; drop user keeper; drop role clerk");
      await succeed(api, `/api/backups/${backupId}/restore`);
      const asKeeper = await inDatabase(
        keelson,
        source,
        'mariadb -h 127.0.0.1 -u keeper -pown -NBe "create table own (n int); $0" shop',
        contents,
      );
      expect([
        asKeeper.toString().trim(),
        await query(keelson, source, "select n from `staging 2`.users"),
      ]).toEqual([expected, "7"]);
    });
  });
});
