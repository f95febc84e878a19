import { and, eq, type SQL } from "drizzle-orm";
import { engines } from "~/adapters/databases/engines";
import { notFound } from "~/base/errors";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { findApp } from "~/features/apps/apps/access";
import { apps } from "~/features/apps/apps/tables";
import { authorize, inWorkspace, type Actor } from "~/features/identity/accounts/actor";
import type { Platform, Store } from "~/features/platform";
import type { DatabaseView } from "./schemas";
import { findDatabase, urlOfDatabase } from "./store";
import { databaseLinks, databases } from "./tables";

async function viewsOf(db: Database, actor: Actor, which?: SQL): Promise<DatabaseView[]> {
  const rows = await db
    .select()
    .from(databases)
    .where(and(eq(databases.workspaceId, actor.workspaceId), which))
    .orderBy(databases.createdAt);
  const links = await db
    .select({
      id: databaseLinks.databaseId,
      link: { app_id: databaseLinks.appId, variable: databaseLinks.variable },
      name: apps.name,
    })
    .from(databaseLinks)
    .innerJoin(apps, eq(apps.id, databaseLinks.appId))
    .where(eq(apps.workspaceId, actor.workspaceId))
    .orderBy(apps.position);
  return rows.map(({ id, name, engine, image, error, ...row }) => ({
    ...{ id, name, engine, image, error },
    status: row.isDeleting ? "deleting" : row.status,
    host: row.hostname,
    port: engines[engine].port,
    memory_mb: row.memoryMb,
    size_bytes: row.sizeBytes,
    apps: links
      .filter((one) => one.id === id)
      .map(({ link, name: appName }) => ({ ...link, app_name: appName })),
    created_at: row.createdAt.toISOString(),
  }));
}

export async function listDatabases({ db }: Store, actor: Actor, appId?: string): Promise<DatabaseView[]> {
  if (appId !== undefined) await findApp(db, actor, appId);
  return (await viewsOf(db, actor)).filter(
    (view) => !appId || view.apps.some(({ app_id }) => app_id === appId),
  );
}

export async function getDatabase(
  { db }: Pick<Store, "db">,
  actor: Actor,
  id: string,
): Promise<DatabaseView> {
  const [view] = await viewsOf(db, actor, eq(databases.id, (await findDatabase(db, actor, id)).id));
  if (!view) throw notFound("database");
  return view;
}

export async function revealDatabase(
  { db, keyring }: Platform,
  actor: Actor,
  id: string,
): Promise<{ url: string }> {
  const database = await findDatabase(db, actor, id);
  authorize(actor, "read_secrets");
  await appendEvent(db, "database.read", inWorkspace(actor), { name: database.name });
  return { url: urlOfDatabase(keyring, database) };
}
