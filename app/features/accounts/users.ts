import { eq } from "drizzle-orm";
import { only, type Database } from "~/base/database";
import { appendEvent } from "~/base/events";
import { newId } from "~/base/ids";
import { memberships, users, workspaces, type User } from "./tables";

export async function findUserByEmail(db: Database, email: string): Promise<User | undefined> {
  return (await db.select().from(users).where(eq(users.email, email)))[0];
}

export async function hasAdministrator(db: Database): Promise<boolean> {
  return (await db.$count(users, eq(users.isAdmin, true))) > 0;
}

export async function personalWorkspaceId(db: Database, userId: string): Promise<string> {
  return only(
    await db.select({ id: workspaces.id }).from(workspaces).where(eq(workspaces.personalOf, userId)),
  ).id;
}

/** Creates a user with their personal workspace. */
export async function insertUser(
  tx: Database,
  account: Pick<User, "email" | "passwordHash" | "isAdmin">,
  address: string | null,
): Promise<User> {
  const userId = newId("user");
  const workspaceId = newId("ws");
  const user = only(
    await tx
      .insert(users)
      .values({ id: userId, ...account })
      .returning(),
  );
  const name = user.email.replace(/@.*/, "").slice(0, 60);
  await tx.insert(workspaces).values({ id: workspaceId, name, personalOf: userId });
  await tx.insert(memberships).values({ userId, workspaceId, role: "owner" });
  await appendEvent(tx, "account.created", { by: { userId, address } }, { email: user.email });
  return user;
}
