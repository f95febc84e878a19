import { and, eq } from "drizzle-orm";
import { placeVariable } from "~/adapters/runtimes/instance-files";
import { notFound } from "~/base/errors";
import { body } from "~/base/input/fields";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { changeApp, findApp, scopeOf } from "~/features/apps/apps/access";
import type { App } from "~/features/apps/apps/tables";
import { restartToApply } from "~/features/deploy/deployments/transitions";
import { authorize, type Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { fileNameField, saveFileSchema, type FileView } from "./schemas";
import { checkMounts, filesOf, writeFile, type AppFile } from "./store";
import { appFiles } from "./tables";

function fileView({ name, path, executable }: Omit<AppFile, "content">): FileView {
  return { name, path, executable, variable: placeVariable("FILE", name) };
}

export async function listFiles({ db }: Platform, actor: Actor, appId: string): Promise<FileView[]> {
  const app = await findApp(db, actor, appId);
  return (await db.select().from(appFiles).where(eq(appFiles.appId, app.id)).orderBy(appFiles.name)).map(
    fileView,
  );
}

export async function getFile(
  { db, keyring }: Platform,
  actor: Actor,
  appId: string,
  name: string,
): Promise<FileView & { content: string }> {
  const app = await findApp(db, actor, appId);
  authorize(actor, "read_secrets");
  const file = (await filesOf(db, keyring, app.id)).find((one) => one.name === name);
  if (!file) throw notFound("file");
  await appendEvent(db, "variables.read", scopeOf(app, actor), {
    app_name: app.name,
    names: [`the file ${name}`],
  });
  return { ...fileView(file), content: file.content };
}

async function afterChange(tx: Database, app: App, actor: Actor, name: string): Promise<void> {
  await checkMounts(tx, app);
  await appendEvent(tx, "app.updated", scopeOf(app, actor), {
    app_name: app.name,
    fields: [`the file ${name}`],
  });
  await restartToApply(tx, app, actor);
}

export function saveFile(
  platform: Platform,
  actor: Actor,
  appId: string,
  name: string,
  input: unknown,
): Promise<FileView> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    const file = { ...parse(body({ name: fileNameField }), { name }), ...parse(saveFileSchema, input) };
    await writeFile(tx, platform.keyring, app.id, file);
    await afterChange(tx, app, actor, file.name);
    return fileView(file);
  });
}

export function deleteFile(platform: Platform, actor: Actor, appId: string, name: string): Promise<void> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    const isIt = and(eq(appFiles.appId, app.id), eq(appFiles.name, name));
    if (
      !fileNameField.safeParse(name).success ||
      (await tx.delete(appFiles).where(isIt).returning()).length === 0
    )
      throw notFound("file");
    await afterChange(tx, app, actor, name);
  });
}
