import { eq } from "drizzle-orm";
import * as z from "zod";
import { lockName } from "~/base/database";
import { conflict, UserError } from "~/base/errors";
import { appendEvent } from "~/base/events";
import { parse } from "~/base/validation";
import type { Store } from "../platform";
import { deadLinkMessages, issueLink, spendLink } from "./links";
import { hashPassword } from "./passwords";
import { emailField, newAccountSchema, newPasswordField } from "./schemas";
import { oneTimeLinks, sessions, users } from "./tables";
import { insertToken } from "./tokens";
import { findUserByEmail, hasAdministrator, insertUser, personalWorkspaceId } from "./users";

/** A new link that creates the administrator, or undefined once there is one. */
export async function issueSetupLink(store: Store): Promise<string | undefined> {
  return (await hasAdministrator(store.db)) ? undefined : issueLink(store, "setup", null);
}

/** Returns the new user's id. */
export function completeSetup(
  { db }: Store,
  secret: string,
  input: unknown,
  address: string | null,
): Promise<string> {
  return db.transaction(async (tx) => {
    await lockName(tx, "accounts");
    await spendLink(tx, "setup", secret);
    if (await hasAdministrator(tx)) throw new UserError("forbidden", deadLinkMessages.setup);
    const { email, password } = parse(newAccountSchema, input);
    if (await findUserByEmail(tx, email))
      throw conflict("That address has an account already. Use another.", "email");
    await tx.delete(oneTimeLinks).where(eq(oneTimeLinks.purpose, "setup"));
    return (
      await insertUser(tx, { email, passwordHash: await hashPassword(password), isAdmin: true }, address)
    ).id;
  });
}

/** Returns the user's id. */
export function setPasswordByLink(
  { db }: Store,
  secret: string,
  input: unknown,
  address: string | null,
): Promise<string> {
  return db.transaction(async (tx) => {
    const userId = (await spendLink(tx, "password", secret)) ?? "";
    const { password } = parse(z.object({ password: newPasswordField }), input);
    await tx
      .update(users)
      .set({ passwordHash: await hashPassword(password) })
      .where(eq(users.id, userId));
    await tx.delete(sessions).where(eq(sessions.userId, userId));
    await tx.delete(oneTimeLinks).where(eq(oneTimeLinks.userId, userId));
    await appendEvent(tx, "account.password_changed", { by: { userId, address } }, {});
    return userId;
  });
}

export interface ProvisionedUser {
  email: string;
  isNew: boolean;
  /** Present while the user has no password. */
  passwordLink: string | undefined;
  token: string;
}

/** For the operator's command line: it has no actor, since whoever can run it owns the database. */
export function provisionUser(
  { config, db }: Store,
  input: { email: string; isAdmin: boolean },
): Promise<ProvisionedUser> {
  const { email } = parse(z.object({ email: emailField }), input);
  return db.transaction(async (tx) => {
    await lockName(tx, "accounts");
    const existing = await findUserByEmail(tx, email);
    const user =
      existing ?? (await insertUser(tx, { email, passwordHash: null, isAdmin: input.isAdmin }, null));
    if (input.isAdmin) await tx.update(users).set({ isAdmin: true }).where(eq(users.id, user.id));
    const owner = { userId: user.id, workspaceId: await personalWorkspaceId(tx, user.id), address: null };
    return {
      email,
      isNew: !existing,
      passwordLink: user.passwordHash ? undefined : await issueLink({ config, db: tx }, "password", user.id),
      token: (await insertToken(tx, owner, { name: "Command line" })).token,
    };
  });
}
