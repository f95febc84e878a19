import { appendFileSync, cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { withMigration } from "../compatibility/releases";
import { scratchFolder } from "../support/cleanup";
import { send } from "../support/http";
import { Command, Installation } from "../support/installation";
import { Repository, sampleApp } from "../support/repository";

test("an upgrade saves the control database first, and the older Keelson can go back to that", async () => {
  const keelson = await Installation.start();
  const app = await keelson.api.launch({
    name: "shop",
    repo_url: new Repository(sampleApp("v1")).path,
    env: { A: "b" },
  });
  const refusal = async (command: Command): Promise<string> => {
    expect(await command.exitCode).toBe(1);
    return command.stderr;
  };
  // Enough rows to outrun the disk.
  await keelson.db.addBuildLogLines(app.live_deployment_id!, 20_000);
  await keelson.server.end();

  const root = withMigration(
    "create table novelties (app_id text references apps); update apps set name = 'mangled'",
  );
  writeFileSync(keelson.path("upgrades"), "in the way");
  expect(await refusal(new Command(["serve"], keelson.env, {}, root))).toContain("could not be saved");
  rmSync(keelson.path("upgrades"));
  const newer = await new Command(["serve"], keelson.env, {}, root).running();
  expect((await keelson.api.get(`/api/apps/${app.id}`)).name).toBe("mangled");
  const save =
    (await refusal(keelson.command(["admin", "restore-database"]))).trim().split("\n").at(-1) ?? "";
  const goBack = (from = save): Command => keelson.command(["admin", "restore-database", from]);
  expect(await refusal(goBack())).toContain("Keelson is running");
  await newer.end();

  const damages = [
    (file: string) => appendFileSync(file, "half a row\n"),
    (file: string) => writeFileSync(file, `half a row\n${readFileSync(file)}`),
    rmSync,
  ];
  for (const damage of damages) {
    const damaged = scratchFolder();
    cpSync(save, damaged, { recursive: true });
    damage(path.join(damaged, "deployment_logs.copy"));
    expect(await refusal(goBack(damaged))).toContain("deployment_logs.copy cannot be loaded");
  }
  expect(await refusal(keelson.command(["serve"]))).toContain("migrated by a newer Keelson");

  const restoring = goBack();
  expect(await restoring.exitCode, restoring.stderr).toBe(0);
  await keelson.serve();
  expect((await keelson.api.get(`/api/apps/${app.id}`)).name).toBe("shop");
  expect(await keelson.db.tableNames()).not.toContain("novelties");
  expect((await keelson.db.buildLogSize()).lines).toBeGreaterThan(20_000);
  await expect.poll(async () => (await send(`${app.url}/env`)).text).toContain('"A":"b"');
});
