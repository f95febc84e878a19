import { eq } from "drizzle-orm";
import { conflict } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { appendEvent } from "~/base/state/events";
import type { Platform, Store } from "~/features/platform";
import { authorize, ownAccount, type Actor } from "./actor";
import { confirmPassword } from "./password-changes";
import type { Theme } from "./roles";
import { preferencesSchema, profileSchema } from "./schemas";
import { oneTimeLinks, users } from "./tables";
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
    await tx.update(users).set({ name, email }).where(eq(users.id, actor.userId));
    await appendEvent(tx, "account.updated", ownAccount(actor), { fields });
  });
}

export async function updatePreferences(
  { db }: Store,
  actor: Actor,
  input: unknown,
): Promise<{ theme: Theme }> {
  authorize(actor, "account");
  const preferences = parse(preferencesSchema, input);
  await db.update(users).set(preferences).where(eq(users.id, actor.userId));
  return preferences;
}
