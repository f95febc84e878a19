import { chmodSync, readdirSync, rmSync, statSync, truncateSync } from "node:fs";
import path from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { scratchFolder } from "../support/cleanup";
import type { Client, Json } from "../support/client";
import { Daemon } from "../support/daemons";
import {
  backUp,
  dataVolume,
  keeperRepository,
  overwritePack,
  packsOf,
  perform,
  sh,
  succeed,
} from "../support/data";
import { send } from "../support/http";
import { Installation, quietPort } from "../support/installation";
import { hasRestic } from "../support/programs";

const firstIn = (repository: string, folder: string) =>
  path.join(repository, folder, readdirSync(path.join(repository, folder))[0]!);
const files = {
  "a pack of data": (repository: string) => packsOf(repository)[0]!,
  "a pack of folders": (repository: string) => packsOf(repository).at(-1)!,
  "an index": (repository: string) => firstIn(repository, "index"),
};
const blows = {
  overwritten: (file: string) => overwritePack("", file),
  "cut short": (file: string) => truncateSync(file, statSync(file).size >> 1),
  deleted: (file: string) => rmSync(file),
};

describe.runIf(hasRestic)("a repair", () => {
  let api: Client;
  let app: Json;
  let port: number;
  const served = scratchFolder();

  beforeAll(async () => {
    ({ api } = await Installation.start({
      KEELSON_RUNTIME: "process",
      KEELSON_ALLOWED_NETWORKS: "127.0.0.1",
    }));
    app = await api.launch({ repo_url: keeperRepository().path, volumes: dataVolume });
    await sh(app, "head -c 300000 /dev/urandom > big");
    port = await quietPort();
    await new Daemon("rclone", [
      "serve",
      "restic",
      "--cache-objects=false",
      "--addr",
      `127.0.0.1:${port}`,
      served,
    ]).until(() => send(`http://127.0.0.1:${port}/`));
  });

  test.each([
    ["a pack of data", "cut short", true],
    ["a pack of data", "deleted", true],
    ["a pack of folders", "overwritten", false],
    ["a pack of folders", "deleted", false],
    ["an index", "overwritten", true],
    ["an index", "deleted", true],
  ] as const)(
    "of a REST server where %s is %s ends with all that is called good restoring",
    async (file, blow, heals) => {
      const name = `${file} ${blow}`.replaceAll(" ", "-");
      const { id } = await api.post("/api/backup-destinations", {
        name,
        repository: `rest:http://127.0.0.1:${port}/${name}`,
      });
      const old = await backUp(api, app, { destination_ids: [id] });
      const victim = files[file](path.join(served, name));
      chmodSync(victim, 0o600);
      blows[blow](victim);

      expect((await perform(api, `/api/backup-destinations/${id}/check`)).error).toContain("damaged");
      expect((await api.get(`/api/backups/${old.id}`)).health).toBe("damaged");
      const { result } = await succeed(api, `/api/backup-destinations/${id}/repair`);
      const { health } = await api.get(`/api/backups/${old.id}`);
      if (heals) expect(health).toBe("good");
      expect(result.lost.map(({ backup_id }: Json) => backup_id)).toEqual(health === "good" ? [] : [old.id]);
      if (heals) await succeed(api, `/api/backups/${old.id}/drill`);
      await succeed(api, `/api/backup-destinations/${id}/check`);
    },
  );

  test.each(["folder", "server"])(
    "of a %s with a ruined snapshot file sets it aside, or names it",
    async (kind) => {
      const folder = path.join(served, kind);
      const repository = kind === "folder" ? folder : `rest:http://127.0.0.1:${port}/${kind}`;
      const { id } = await api.post("/api/backup-destinations", { name: kind, repository });
      const old = await backUp(api, app, { destination_ids: [id] });
      const victim = firstIn(folder, "snapshots");
      overwritePack("", victim);
      expect((await perform(api, `/api/backup-destinations/${id}/check`)).error).toContain("damaged");
      expect((await api.get(`/api/backups/${old.id}`)).health).toBe("damaged");
      if (kind === "server") {
        expect((await perform(api, `/api/backup-destinations/${id}/repair`)).error).toContain(
          path.relative(folder, victim),
        );
        rmSync(victim);
      }
      expect((await succeed(api, `/api/backup-destinations/${id}/repair`)).result.lost).toMatchObject([
        { backup_id: old.id },
      ]);
    },
  );

  test("of the platform's destination ends with a fresh backup of the platform", async () => {
    const repository = path.join(scratchFolder(), "platform");
    const { id } = await api.post("/api/admin/backup-destinations", { name: "Platform", repository });
    await succeed(api, "/api/admin/backups", {});
    overwritePack(repository);
    expect((await perform(api, `/api/backup-destinations/${id}/check`)).error).toContain("damaged");
    const { result } = await succeed(api, `/api/backup-destinations/${id}/repair`);
    expect(await api.get(`/api/backups/${result.fresh[0].backup_id}`)).toMatchObject({
      subject_kind: "platform",
      health: "good",
    });
  });
});
