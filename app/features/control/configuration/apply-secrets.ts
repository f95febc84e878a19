// Variables and files. The file has their names, and their values stay as they are.
import { eq } from "drizzle-orm";
import type { App } from "~/features/apps/apps/tables";
import { removeVariable, setForBuild } from "~/features/apps/variables/edit";
import { readVariables } from "~/features/apps/variables/store";
import type { AppEntry } from "~/features/backups/manifest/schemas";
import { databasesOf } from "~/features/storage/databases/store";
import { deleteFile, saveFile } from "~/features/storage/volumes/files";
import { filesOf } from "~/features/storage/volumes/store";
import { subjectOf } from "./difference";
import type { Place } from "./read";
import type { Run } from "./run";
import { awaitedSecrets, type SecretNames } from "./tables";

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

export async function applySecrets(run: Run, app: App, entry: AppEntry, place: Place): Promise<SecretsState> {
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
