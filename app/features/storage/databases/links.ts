import { and, eq } from "drizzle-orm";
import { engines } from "~/adapters/databases/engines";
import { conflict } from "~/base/errors";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { changeApp, scopeOf } from "~/features/apps/apps/access";
import type { App } from "~/features/apps/apps/tables";
import { readVariables, valuesOf, writeVariables } from "~/features/apps/variables/store";
import { restartToApply } from "~/features/deploy/deployments/transitions";
import { requireOfTarget } from "~/features/deploy/kubernetes/location";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { isNeeded } from "../operations/queue";
import { attachSchema, type DatabaseView } from "./schemas";
import { authorizeChange, databasesOf, lockDatabase, urlOfDatabase } from "./store";
import { databaseLinks, databases, type UserDatabase } from "./tables";
import { getDatabase } from "./views";

/** The caller holds the app's lock. */
export async function linkDatabase(
  { keyring }: Platform,
  tx: Database,
  app: App,
  database: UserDatabase,
  by: Actor,
  variable = engines[database.engine].variable,
): Promise<void> {
  await requireOfTarget(tx, [app.id], "databases", { orWill: true });
  if ((await databasesOf(tx, app.id)).some(({ id }) => id === database.id))
    throw conflict(
      `${app.name} has this database already. To change its variable, detach it first.`,
      "app_id",
    );
  const url = urlOfDatabase(keyring, database);
  if ((valuesOf(await readVariables(tx, keyring, app.id))[variable] ?? url) !== url)
    throw conflict(
      `${app.name} has a variable ${variable} already. Choose another name, or remove that one first.`,
      "variable",
    );
  await tx.insert(databaseLinks).values({ databaseId: database.id, appId: app.id, variable });
  await writeVariables(tx, keyring, app.id, { set: { [variable]: url } });
  await appendEvent(tx, "database.attached", scopeOf(app, by), { name: database.name, app_name: app.name });
}

/** The engine's usual variable or, if the app has that already, one that is named after the engine. */
export function freeVariable(engine: UserDatabase["engine"], taken: string[]): string {
  const own = `${engine.toUpperCase()}_URL`;
  const numbered = taken.map((_, index) => `${own}_${index + 2}`);
  return [engines[engine].variable, own, ...numbered].find((name) => !taken.includes(name)) ?? own;
}

/** Links must not change during a restore, which has already decided which apps to stop and whose data to replace. */
async function checkNotBusy(tx: Database, id: string): Promise<void> {
  if ((await tx.$count(databases, and(eq(databases.id, id), isNeeded(id)))) > 0)
    throw conflict(
      "A backup, a restore or an import of this database is under way. Wait for it, or cancel it.",
    );
}

export async function attachDatabase(
  platform: Platform,
  actor: Actor,
  id: string,
  input: unknown,
): Promise<DatabaseView> {
  await authorizeChange(platform, actor, id);
  const { app_id: appId, variable } = parse(attachSchema, input);
  return changeApp(platform, actor, appId, async (tx, app) => {
    await checkNotBusy(tx, id);
    await linkDatabase(platform, tx, app, await lockDatabase(tx, id), actor, variable);
    await restartToApply(tx, app, actor);
    return getDatabase({ db: tx }, actor, id);
  });
}

/** The variable goes too, unless the user has changed it. */
export async function detachDatabase(
  platform: Platform,
  actor: Actor,
  id: string,
  appId: string,
): Promise<void> {
  await authorizeChange(platform, actor, id);
  const { keyring } = platform;
  await changeApp(platform, actor, appId, async (tx, app) => {
    await checkNotBusy(tx, id);
    const linked = (await databasesOf(tx, app.id)).find((one) => one.id === id);
    if (!linked) throw conflict(`${app.name} does not have this database, so there is nothing to detach.`);
    await tx
      .delete(databaseLinks)
      .where(and(eq(databaseLinks.databaseId, id), eq(databaseLinks.appId, app.id)));
    if (
      valuesOf(await readVariables(tx, keyring, app.id))[linked.variable] === urlOfDatabase(keyring, linked)
    )
      await writeVariables(tx, keyring, app.id, { set: {}, removes: (key) => key === linked.variable });
    await appendEvent(tx, "database.detached", scopeOf(app, actor), {
      name: linked.name,
      app_name: app.name,
    });
    await restartToApply(tx, app, actor);
  });
}
