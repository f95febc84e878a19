import { isDeepStrictEqual } from "node:util";
import { eq } from "drizzle-orm";
import { findApp } from "~/features/apps/apps/access";
import { changeSettings, checkSource, insertApp } from "~/features/apps/apps/configure";
import { changedFields, settingsOf, type AppSettings } from "~/features/apps/apps/schemas";
import type { App } from "~/features/apps/apps/tables";
import { removeVariable, setForBuild } from "~/features/apps/variables/edit";
import { readVariables } from "~/features/apps/variables/store";
import { defaultBackupSettings } from "~/features/backups/backups/schemas";
import { readBackupSettings, updateBackupSettings } from "~/features/backups/backups/settings";
import { readPushSettings } from "~/features/deploy/auto-deploy/secrets";
import { changeAutoDeploy } from "~/features/deploy/auto-deploy/settings";
import { latestUpload } from "~/features/deploy/deployments/archives";
import { sourceSettings } from "~/features/deploy/deployments/build-settings";
import { queueSameCode } from "~/features/deploy/deployments/pending";
import { runSettings } from "~/features/deploy/deployments/pending-changes";
import { latestCodeOf } from "~/features/deploy/deployments/pending-wording";
import type { PendingChange } from "~/features/deploy/deployments/release-schemas";
import { deployApp } from "~/features/deploy/deployments/requests";
import { defaultRules, ruleKinds } from "~/features/monitoring/alerts/kinds";
import { setAlertRules } from "~/features/monitoring/alerts/rules";
import { readBackupCommands } from "~/features/storage/backup-commands/commands";
import { deleteBackupCommands, saveBackupCommands } from "~/features/storage/backup-commands/manage";
import { databasesOf } from "~/features/storage/databases/store";
import { deleteFile, saveFile } from "~/features/storage/volumes/files";
import { filesOf } from "~/features/storage/volumes/store";
import { applyLinks, applyVolumes } from "./apply-data";
import { subjectOf } from "./difference";
import type { Place } from "./read";
import type { Run } from "./run";
import type { AppEntry } from "./schemas";
import { awaitedSecrets, type SecretNames } from "./tables";

// Variables and files. The file has their names, and their values stay as they are.

export interface SecretsState {
  /** Whether every name has a value. */
  isComplete: boolean;
  needs: "build" | "restart" | null;
}

async function applyFiles(run: Run, app: App, entry: AppEntry, place: Place): Promise<SecretNames["files"]> {
  const { platform, actor } = run;
  const present = await filesOf(platform.db, platform.keyring, app.id);
  for (const { name, path, executable, content } of present) {
    const index = entry.files.findIndex((one) => one.name === name);
    const wanted = entry.files[index];
    if (!wanted)
      await run.prune(subjectOf("file", name, app.name), () => deleteFile(platform, actor, app.id, name));
    else if (wanted.path !== path || wanted.executable !== executable) {
      const input = { path: wanted.path, executable: wanted.executable, content };
      await run.at([...place, "files", index], () => saveFile(platform, actor, app.id, name, input));
    }
  }
  return entry.files.filter(({ name }) => !present.some((one) => one.name === name));
}

async function applySecrets(run: Run, app: App, entry: AppEntry, place: Place): Promise<SecretsState> {
  const { platform, actor } = run;
  const { db, keyring } = platform;
  const ofDatabases = (await databasesOf(db, app.id)).map(({ variable }) => variable);
  const unset = new Set([...entry.variables, ...entry.build_variables, ...ofDatabases]);
  let needs: SecretsState["needs"] = null;
  for (const { key, for_build: wasForBuild } of await readVariables(db, keyring, app.id)) {
    const isForBuild = entry.build_variables.includes(key);
    if (!unset.delete(key)) {
      if (
        await run.prune(subjectOf("variable", key, app.name), () =>
          removeVariable(platform, actor, app.id, key),
        )
      )
        needs = wasForBuild ? "build" : (needs ?? "restart");
    } else if (isForBuild !== wasForBuild) {
      await setForBuild(platform, actor, app.id, key, { for_build: isForBuild });
      needs = "build";
    }
  }

  const names: SecretNames = {
    variables: [...unset],
    build_variables: [...unset].filter((key) => entry.build_variables.includes(key)),
    files: await applyFiles(run, app, entry, place),
  };
  const missing = [...names.variables, ...names.files.map(({ name }) => `the file ${name}`)];
  await db.delete(awaitedSecrets).where(eq(awaitedSecrets.appId, app.id));
  if (missing.length > 0) {
    await db.insert(awaitedSecrets).values({ appId: app.id, names });
    const next =
      app.lastDeploymentNumber === 0
        ? "It is not deployed until you set them and apply again."
        : "Set them, then restart it.";
    run.notes.push(`${app.name} has no value for ${missing.join(", ")}. ${next}`);
  }
  return { isComplete: missing.length === 0, needs };
}

type Field = keyof AppSettings;

/** These apply without a deployment, and those after them with a restart. Any other setting takes a build. */
const atOnce: Field[] = [
  "name",
  "replicas",
  "auto_deploy",
  "drain_seconds",
  "git_account_id",
  "release_command",
];
const byRestart: string[] = [...Object.keys(runSettings), "region"];

export interface WantedApp {
  entry: AppEntry;
  /** With its source settled. */
  settings: AppSettings;
  place: Place;
}

async function applySettings(
  { platform, actor }: Run,
  settings: AppSettings,
  before?: App,
): Promise<[App, Field[]]> {
  const { db } = platform;
  if (!before) {
    if (settings.repo_url ?? settings.image) checkSource(platform, settings);
    return [await insertApp(db, platform, actor, settings), []];
  }
  // No branch means the repository's default, which the app has looked up and keeps.
  const wanted = { ...settings, ...(before.branchIsDefault && !settings.branch && { branch: undefined }) };
  await changeSettings(db, platform, actor, before, wanted);
  return [await findApp(db, actor, before.id), changedFields(before, wanted)];
}

/** What the file leaves out stays as it is, since files from before these keys lack them. */
async function applyPolling(run: Run, app: App, { entry, place }: WantedApp): Promise<void> {
  const { platform, actor } = run;
  const now = await readPushSettings(platform.db, app.id);
  const { poll = now.poll, watch_paths: paths = now.watchPaths } = entry;
  if (poll !== now.poll || !isDeepStrictEqual(paths, now.watchPaths))
    await run.at(place, () => changeAutoDeploy(platform, actor, app.id, { poll, watch_paths: paths }));
}

async function applyBackups(run: Run, app: App, { entry, place }: WantedApp): Promise<void> {
  const { platform, actor } = run;
  const backup = { ...defaultBackupSettings, ...entry.backup };
  if (!isDeepStrictEqual(backup, await readBackupSettings(platform.db, app.id)))
    await run.at([...place, "backup"], () => updateBackupSettings(platform, actor, app.id, backup));
  if (
    entry.provider &&
    !isDeepStrictEqual(entry.provider, (await readBackupCommands(platform.db, app.id))?.settings)
  )
    await run.at([...place, "provider"], () => saveBackupCommands(platform, actor, app.id, entry.provider));
}

/** A stopped app stays so. Only a new source ships new code, and a note says that it does. */
async function release(
  { platform, actor, notes }: Run,
  app: App,
  needs: PendingChange["needs"],
): Promise<void> {
  const { db } = platform;
  const keepsCode = needs !== "deploy" && app.currentDeploymentId !== null;
  const latest = latestCodeOf(settingsOf(app));
  if (app.desired !== "running" || app.awaitsReview)
    notes.push(
      `${app.name} is stopped. ${keepsCode ? "Start it with keelson release" : "Deploy it"} to have the changes.`,
    );
  else if (keepsCode) {
    if (!(await queueSameCode(db, app, actor, needs === "build")))
      notes.push(`${app.name} runs code from another source. Deploy it to ship ${latest} with the changes.`);
  } else if (app.repoUrl ?? app.image ?? (await latestUpload(db, app.id))) {
    if (app.currentDeploymentId)
      notes.push(`${app.name} has a new source, so this ships new code: ${latest}.`);
    await deployApp(platform, actor, app.id, {});
  } else notes.push(`${app.name} has no source in the file. Upload its folder with keelson deploy.`);
}

export async function applyApp(run: Run, wanted: WantedApp, before?: App): Promise<App> {
  const { platform, actor } = run;
  const { entry, settings, place } = wanted;
  // First, since it stands in the way of more replicas.
  if (before && !entry.provider && (await readBackupCommands(platform.db, before.id)))
    await run.prune(subjectOf("backup", "provider", before.name), () =>
      deleteBackupCommands(platform, actor, before.id),
    );
  const [app, changed] = await run.at(place, () => applySettings(run, settings, before));
  await applyPolling(run, app, wanted);
  await applyVolumes(run, app, entry, place);
  await applyLinks(run, app, entry, place);
  const secrets = await applySecrets(run, app, entry, place);
  await applyBackups(run, app, wanted);
  const rules = ruleKinds.map((kind) => ({
    kind,
    ...defaultRules[kind],
    ...entry.alert_rules.find((one) => one.kind === kind),
  }));
  await setAlertRules(platform.db, app, rules, actor);

  const later = changed.filter((field) => !atOnce.includes(field));
  const needsBuild = secrets.needs === "build" || later.some((field) => !byRestart.includes(field));
  const hasNewSource = sourceSettings.some((field) => later.includes(field));
  const isDue =
    app.lastDeploymentNumber === 0 ? secrets.isComplete : later.length > 0 || secrets.needs !== null;
  if (isDue)
    await run.at(place, () => release(run, app, hasNewSource ? "deploy" : needsBuild ? "build" : "restart"));
  return app;
}
