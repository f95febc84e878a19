// Leaves a data folder and a backup of the platform in the folder that it is given, with every kind of record in them.
// Each release runs its own copy of this file, so it may change freely. What it leaves may only grow.
import { writeFileSync } from "node:fs";
import path from "node:path";
import { cleanUp } from "../support/cleanup";
import { startCluster } from "../support/cluster";
import { backUp, calm, dataVolume, keeperRepository, sh, succeed } from "../support/data";
import { buildDatabaseImage, databaseImages, query } from "../support/databases";
import { furnish } from "../support/furnished";
import { send } from "../support/http";
import { eventually } from "../support/waiting";
import { backupPassword, storedAnswers, type Written } from "./answers";

const [folder = ""] = process.argv.slice(2);

/** Rows here last only while some work is under way, or are a cache. */
const passing = [
  "event_outbox",
  "alert_streaks",
  "alert_watches",
  "jenkins_runs",
  "places",
  "limit_warnings",
];

async function write(): Promise<void> {
  await buildDatabaseImage();
  const settings = {
    KEELSON_RUNTIME: "docker",
    KEELSON_DATA_DIR: path.join(folder, "data"),
    ...databaseImages,
  };
  const { keelson, owner, ids, repo, host } = await furnish({ ...settings, KEELSON_SAMPLE_SECONDS: "5" });
  const { api } = owner;
  const app = await api.launch({ name: "keeper", repo_url: keeperRepository().path, volumes: dataVolume });
  await api.post(`/api/databases/${ids.databases}/apps`, { app_id: app.id });
  await api.ok("PATCH", `/api/apps/${app.id}/backup-settings`, { excludes: ["*.log"] });
  await api.ok("PUT", `/api/apps/${ids.app}/provider`, { backup_command: "true", restore_command: "true" });
  await calm(keelson);
  await succeed(api, `/api/apps/${ids.app}/provider/backups`);
  await sh(app, "echo precious > file");
  await query(keelson, { id: ids.databases, engine: "redis" }, "set note precious");
  await succeed(api, `/api/backups/${(await backUp(api, app)).id}/restore`, { volume: "data" });

  host.addRepository(`${host.organisation}/hooked`, repo, { isPrivate: true });
  const hooked = await api.launch({ repo_url: `${host.url}/${host.organisation}/hooked` });
  const { secret } = await api.post(`/api/apps/${hooked.id}/webhook/rotate`);
  const headers = {
    "x-gitlab-event": "Push Hook",
    "x-gitlab-token": secret,
    "content-type": "application/json",
  };
  const push = { ref: "refs/heads/other", after: "1".repeat(40), checkout_sha: "1".repeat(40), commits: [] };
  await send(`${keelson.url}/v1/webhooks/gitlab/${hooked.id}`, {
    method: "POST",
    headers,
    body: JSON.stringify(push),
  });

  const { settings: connection, argo } = await startCluster();
  const cluster = await api.post("/api/admin/clusters", connection);
  argo.apply(cluster.root_application);
  await api.launch({ name: "abroad", image: "busybox", start_command: "true", cluster_id: cluster.id });
  await api.post("/api/configuration/apply", {
    content: "version: 1\napps: [{ name: waiting, image: busybox, variables: [SECRET] }]",
  });
  await api.ok("PUT", "/api/admin/pages/terms", { text: "Be kind." });
  await api.ok("PUT", `/api/apps/${app.id}/alert-rules`, { rules: [{ kind: "cpu", threshold: 42 }] });
  await keelson.db.addGoogleIdentity(owner);
  await calm(keelson);

  let empty: string[] = [];
  await eventually(
    "a record of every kind",
    async () => {
      empty = (await keelson.db.emptyTables()).filter((name) => !passing.includes(name));
      return empty.length === 0;
    },
    { everyMs: 1000, timeoutMs: 30_000 },
  ).catch(() => Promise.reject(new Error(`Add a record to: ${empty.join(", ")}`)));

  const backup = keelson.command(["admin", "backup", "--repository", path.join(folder, "backup")], {
    RESTIC_PASSWORD: backupPassword,
  });
  if ((await backup.exitCode) !== 0) throw new Error(backup.stderr);
  await calm(keelson);
  const answers = await storedAnswers(api, ids);
  const written: Written = {
    settings: { ...settings, PORT: keelson.env.PORT!, KEELSON_RATE_LIMIT: "10000" },
    token: api.token,
    host: app.host,
    answers,
  };
  writeFileSync(path.join(folder, "written.json"), JSON.stringify(written));
  // What it has on the engine belongs to the data folder, so it stays.
  keelson.id = "";
}

await write().finally(cleanUp);
process.exit(0);
