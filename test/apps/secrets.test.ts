import { existsSync, readFileSync, renameSync } from "node:fs";
import { expect, test } from "vitest";
import { keyIdOf } from "~/base/crypto";
import { nameOf, sealedColumns } from "~/features/control/keys/rotate";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { codeFor, enrol, newPerson, newVisitor, password } from "../support/people";
import { Repository, sampleApp } from "../support/repository";
import { eventually } from "../support/waiting";

async function furnished(settings = {}) {
  const keelson = await Installation.start(settings);
  const ada = await newPerson(keelson, "ada", "--admin");
  const app = await ada.api.launch({
    repo_url: new Repository(sampleApp("v1")).path,
    env: { KEY: "a-private-value" },
  });
  const twoFactor = await enrol(ada);
  const keyIds = async () => [...new Set((await keelson.dump()).match(/(?<=v1\.)[0-9a-f]{16}(?=\.)/g))];
  async function expectEverythingOpens() {
    await ada.api.live(
      await ada.api.post(`/api/apps/${app.id}/rollback`, { deployment_id: app.live_deployment_id }),
    );
    expect((await send(`${app.url}/env`)).text).toContain("a-private-value");
    expect((await ada.api.get(`/api/apps/${app.id}/env`)).items[0].value).toBe("a-private-value");
    await ada.api.post("/api/me/2fa/backup-codes", { code: codeFor(twoFactor.secret, 1) });
  }
  return { keelson, ada, app, twoFactor, keyIds, expectEverythingOpens };
}

test("a dump holds no usable cookie, token, link, second factor or variable", async () => {
  const { keelson, ada, twoFactor } = await furnished();
  const pending = newVisitor(keelson);
  await pending.post("/login", { email: ada.email, password });
  const cookies = [...ada.browser.cookies.values(), ...pending.cookies.values()].map((value) =>
    JSON.parse(atob(decodeURIComponent(value))),
  );
  const invitation = (await ada.api.post("/api/workspace/invitations")).url.split("=")[1];
  const codes = twoFactor.backupCodes.flatMap((code) => [code, code.replaceAll("-", "")]);
  const dump = await keelson.dump();
  expect([dump.includes(ada.email), cookies.length]).toEqual([true, 2]);
  expect(
    [...cookies, ...codes, invitation, ada.api.token, twoFactor.secret, password, "a-private-value"].filter(
      (secret) => dump.includes(secret),
    ),
  ).toEqual([]);

  const sealed = await keelson.sql(
    `select table_name as table, column_name as column from information_schema.columns where column_name like 'sealed%' order by 1`,
  );
  expect(new Set(sealedColumns.map(nameOf))).toEqual(new Set(sealed));
});

test("the key rotates while Keelson runs, and a rotation that was killed can be run again", async () => {
  const { keelson, ada, app, keyIds, expectEverythingOpens } = await furnished();
  const keyOnDisk = () => keyIdOf(readFileSync(keelson.path("master.key"), "utf8").trim());
  const oldId = keyOnDisk();

  await keelson.sql(`create function linger() returns trigger language plpgsql as $$ begin perform pg_sleep(600); return new; end $$;
    create trigger linger before update on two_factor for each row execute function linger()`);
  const interrupted = keelson.command(["admin", "rotate-key"]);
  const held = await eventually(
    "the rotation",
    async () => (await keelson.sql("select pid from pg_stat_activity where wait_event = 'PgSleep'"))[0],
  );
  await interrupted.end("SIGKILL");
  await keelson.sql(`select pg_terminate_backend(${held.pid}); drop trigger linger on two_factor`);
  expect(await keyIds()).toHaveLength(2);
  await ada.api.ok("PUT", `/api/apps/${app.id}/env`, { vars: { MEANWHILE: "written" } });

  await keelson.server.end();
  renameSync(keelson.path("master.key.next"), keelson.path("aside"));
  const refused = keelson.command(["serve"]);
  expect([await refused.exitCode, refused.stderr]).toEqual([
    1,
    expect.stringContaining("rotation of the master key is unfinished"),
  ]);
  renameSync(keelson.path("aside"), keelson.path("master.key.next"));
  await keelson.serve();

  for (let run = 0; run < 2; run++) expect(await keelson.command(["admin", "rotate-key"]).exitCode).toBe(0);
  await expectEverythingOpens();
  expect([await keyIds(), keyOnDisk() === oldId, existsSync(keelson.path("master.key.next"))]).toEqual([
    [keyOnDisk()],
    false,
    false,
  ]);
});

test("a key from the settings rotates once the running Keelson has the new one", async () => {
  const [old, next] = ["o".repeat(32), "n".repeat(32)];
  const { keelson, keyIds, expectEverythingOpens } = await furnished({ KEELSON_SECRET: old });
  for (const [settings, words] of [
    [{}, "Set KEELSON_NEW_SECRET"],
    [{ KEELSON_NEW_SECRET: next }, "does not have the new key"],
  ] as const) {
    const early = keelson.command(["admin", "rotate-key"], settings);
    expect([await early.exitCode, early.stderr]).toEqual([1, expect.stringContaining(words)]);
  }
  async function restartWith(settings: object) {
    await keelson.server.end();
    Object.assign(keelson.env, settings);
    await keelson.serve();
  }
  await restartWith({ KEELSON_NEW_SECRET: next });
  expect(await keelson.command(["admin", "rotate-key"]).exitCode).toBe(0);
  await restartWith({ KEELSON_SECRET: next, KEELSON_NEW_SECRET: undefined });
  await expectEverythingOpens();
  expect(await keyIds()).toEqual([keyIdOf(next)]);
});
