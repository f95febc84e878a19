import { and, eq, isNull, or, sql } from "drizzle-orm";
import { conflict, invalidField } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { publish } from "~/base/state/bus";
import { updateRow, type Database } from "~/base/state/database";
import { appendEvent, events } from "~/base/state/events";
import { applyOwnerStatus } from "~/features/apps/apps/suspension";
import type { BasicPlatform, Platform } from "~/features/platform";
import { checkAnotherAdministrator } from "../admin/users";
import { confirmationSchema } from "../workspaces/schemas";
import { closeWorkspace } from "../workspaces/workspaces";
import { authorize, ownAccount, type Actor } from "./actor";
import { confirmPassword } from "./password-changes";
import type { Theme } from "./roles";
import { preferencesSchema, profileSchema } from "./schemas";
import { memberships, oneTimeLinks, users, workspaces } from "./tables";
import { findUserByEmail, lockAccounts } from "./users";

export async function updateProfile(platform: Platform, actor: Actor, input: unknown): Promise<void> {
  authorize(actor, "account");
  const { name = actor.name, email = actor.email, current_password: password } = parse(profileSchema, input);
  const fields = [...(name === actor.name ? [] : ["name"]), ...(email === actor.email ? [] : ["email"])];
  if (fields.length === 0) return;
  // Reset links go to this address, so changing it is as good as changing the password.
  if (email !== actor.email) await confirmPassword(platform, actor, password);
  await platform.db.transaction(async (tx) => {
    if (email !== actor.email) {
      await lockAccounts(tx);
      if (await findUserByEmail(tx, email))
        throw conflict("Another account has that address. Use a different one.", "email");
      await tx.delete(oneTimeLinks).where(eq(oneTimeLinks.userId, actor.userId));
    }
    await updateRow(tx, users, actor.userId, { name, email });
    await appendEvent(tx, "account.updated", ownAccount(actor), { fields });
  });
}

export async function updatePreferences(
  { db }: BasicPlatform,
  actor: Actor,
  input: unknown,
): Promise<{ theme: Theme }> {
  authorize(actor, "account");
  const preferences = parse(preferencesSchema, input);
  await updateRow(db, users, actor.userId, preferences);
  return preferences;
}

/** The workspaces that have no other owner, and so would be deleted with the account. */
export function solelyOwned(
  db: Database,
  actor: Actor,
): Promise<{ id: string; name: string; apps: number }[]> {
  const isSoleOwner = sql`not exists (select from memberships as other
    where other.workspace_id = workspaces.id and other.role = 'owner' and other.user_id <> ${actor.userId})`;
  const apps = sql<number>`(select count(*)::int from apps where apps.workspace_id = workspaces.id and apps.desired <> 'deleted')`;
  return db
    .select({ id: workspaces.id, name: workspaces.name, apps })
    .from(memberships)
    .innerJoin(workspaces, eq(workspaces.id, memberships.workspaceId))
    .where(and(eq(memberships.userId, actor.userId), eq(memberships.role, "owner"), isSoleOwner));
}

export async function deleteAccount({ db }: BasicPlatform, actor: Actor, input: unknown): Promise<void> {
  authorize(actor, "browser");
  if (parse(confirmationSchema, input).confirm.toLowerCase().normalize("NFC") !== actor.email) {
    throw invalidField("confirm", `Type ${actor.email} to delete the account.`);
  }
  await db.transaction(async (tx) => {
    await lockAccounts(tx);
    if (actor.isAdmin) await checkAnotherAdministrator(tx, actor.userId);
    for (const { id } of await solelyOwned(tx, actor)) await closeWorkspace(tx, id);
    const isOwn = eq(memberships.userId, actor.userId);
    for (const { workspaceId } of await tx.select().from(memberships).where(isOwn)) {
      await appendEvent(tx, "member.removed", { workspaceId }, { email: actor.email });
    }
    await tx.delete(users).where(eq(users.id, actor.userId));
    await publish(tx, `access:${actor.userId}`);
    // Administrators' actions on the account stay in the activity log, but no longer name the account.
    const isAboutAccount = eq(events.accountId, actor.userId);
    await tx
      .delete(events)
      .where(and(isAboutAccount, or(eq(events.userId, actor.userId), isNull(events.userId))));
    await tx
      .update(events)
      .set({ data: sql`${events.data} || '{"email": "a deleted account"}'` })
      .where(isAboutAccount);
    // The user's actions in other people's workspaces stay in the activity log, but without the IP address.
    await tx.update(events).set({ address: null }).where(eq(events.userId, actor.userId));
    await appendEvent(tx, "account.deleted", { by: { userId: actor.userId, address: null } }, {});
  });
  await applyOwnerStatus(db);
}
