import { eq } from "drizzle-orm";
import { conflict } from "~/base/errors";
import type { Database } from "~/base/state/database";
import { authorizeAppChange } from "~/features/apps/apps/access";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { findDatabase } from "./store";
import { databases, type UserDatabase } from "./tables";

export async function authorizeChange(platform: Platform, actor: Actor, id: string): Promise<void> {
  await findDatabase(platform.db, actor, id);
  authorizeAppChange(platform, actor);
}

export async function lockDatabase(tx: Database, id: string): Promise<UserDatabase> {
  const [database] = await tx.select().from(databases).where(eq(databases.id, id)).for("no key update");
  if (!database || database.isDeleting) throw conflict("This database is being deleted. Cancel that first.");
  return database;
}
