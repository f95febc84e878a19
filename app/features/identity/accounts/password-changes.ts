import { and, eq } from "drizzle-orm";
import * as z from "zod";
import { sendMail } from "~/adapters/mail";
import { conflict, forbidden, invalidField } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { publish } from "~/base/state/bus";
import { updateRow, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { addJob } from "~/base/state/jobs";
import { networkOf } from "~/base/state/rate-limits";
import { hour } from "~/base/time";
import type { BasicPlatform, Platform } from "~/features/platform";
import { authorize, ownAccount, type Actor } from "./actor";
import { deadLinkMessages, findLink, issueLink, consumeLink } from "./links";
import { emailSchema, newPasswordField, passwordChangeSchema } from "./schemas";
import { revokeOtherSessions } from "./sessions";
import { identities, knownNetworks, oneTimeLinks, sessions, users, type User } from "./tables";
import { findUserByEmail, hashPassword, passwordMatches, readUser, requireUserByEmail } from "./users";

/** Networks that the user has signed in from are throttled separately, so that a stranger cannot lock the user out. */
async function throttleKey(
  db: Database,
  email: string,
  userId: string | undefined,
  address: string | null,
): Promise<string> {
  const isKnown = and(eq(knownNetworks.userId, userId ?? ""), eq(knownNetworks.network, networkOf(address)));
  return (await db.$count(knownNetworks, isKnown)) > 0 ? `${email} known` : email;
}

/** Throttled. It behaves the same for an email address that has no account. */
export async function checkPassword(
  { db, limits }: Platform,
  email: string,
  user: User | undefined,
  password: string,
  address: string | null,
): Promise<boolean> {
  return limits.guess("password", await throttleKey(db, email, user?.id, address), address, () =>
    passwordMatches(user?.passwordHash, password),
  );
}

/** Required for changes that would let someone with a stolen session take over the account. */
export async function confirmPassword(
  platform: Platform,
  actor: Actor,
  password: string | null | undefined,
): Promise<void> {
  const user = await readUser(platform.db, actor.userId);
  if (!user.passwordHash) return authorize(actor, "browser");
  if (!password) throw invalidField("current_password", "Enter your current password.");
  if (!(await checkPassword(platform, user.email, user, password, actor.address))) {
    throw invalidField("current_password", "That is not your current password. Check it and try again.");
  }
}

/** Required for changes that would let a leaked token lock the user out. Skipped for token-only accounts. */
export async function confirmTokenHolder(
  platform: Platform,
  actor: Actor,
  password: string | null | undefined,
): Promise<void> {
  const { db } = platform;
  if (actor.credential.kind !== "token") return;
  const signsIn =
    (await readUser(db, actor.userId)).passwordHash !== null ||
    (await db.$count(identities, eq(identities.userId, actor.userId))) > 0;
  if (signsIn) await confirmPassword(platform, actor, password);
}

/** Also invalidates the user's reset links and half-finished sign-ins. */
async function storePassword(
  tx: Database,
  by: Pick<Actor, "userId" | "address">,
  passwordHash: string,
): Promise<void> {
  await updateRow(tx, users, by.userId, { passwordHash });
  await tx.delete(oneTimeLinks).where(eq(oneTimeLinks.userId, by.userId));
  await appendEvent(tx, "account.password_changed", ownAccount(by), {});
}

export async function changePassword(platform: Platform, actor: Actor, input: unknown): Promise<void> {
  authorize(actor, "account");
  const { current_password: current, password } = parse(passwordChangeSchema, input);
  await confirmPassword(platform, actor, current);
  const passwordHash = await hashPassword(password);
  await platform.db.transaction(async (tx) => {
    await storePassword(tx, actor, passwordHash);
    await revokeOtherSessions({ db: tx }, actor);
  });
}

/** Returns the user's id. */
export async function setPasswordByLink(
  { db, limits }: Platform,
  secret: string,
  input: unknown,
  address: string | null,
): Promise<string> {
  if (!(await findLink(db, "password", secret))) throw forbidden(deadLinkMessages.password);
  const passwordHash = await hashPassword(parse(z.object({ password: newPasswordField }), input).password);
  const user = await db.transaction(async (tx) => {
    const userId = (await consumeLink(tx, "password", secret)) ?? "";
    await storePassword(tx, { userId, address }, passwordHash);
    await tx.delete(sessions).where(eq(sessions.userId, userId));
    await publish(tx, `access:${userId}`);
    return readUser(tx, userId);
  });
  for (const key of [user.email, `${user.email} known`]) await limits.forget("password", key);
  return user.id;
}

/** Responds in the same way whether or not the address has an account. */
export async function requestPasswordReset(
  { config, db, limits }: Platform,
  input: unknown,
  address: string | null,
): Promise<void> {
  if (!config.KEELSON_SMTP_URL)
    throw conflict("This installation sends no email. Ask its administrator for a reset link.");
  const { email } = parse(emailSchema, input);
  await limits.count("resetMail", email);
  const user = await findUserByEmail(db, email);
  if (!user || user.suspendedAt) return;
  await db.transaction(async (tx) => {
    await addJob(tx, "mail_password_link", user.id);
    await appendEvent(tx, "account.password_reset_requested", ownAccount({ userId: user.id, address }), {});
  });
}

/** The job `mail_password_link`. The link is made here, so that it is never stored in a job. */
export async function mailPasswordLink(platform: Platform, userId: string): Promise<void> {
  const { email } = await readUser(platform.db, userId);
  const link = await issueLink(platform, "password", userId, hour);
  await sendMail(platform.config, {
    to: email,
    subject: "Choose a new password for Keelson",
    text:
      `Someone asked to reset the password of ${email} at ${platform.config.KEELSON_URL}.\n\n` +
      `Choose a new one within an hour:\n${link}\n\nIf that was not you, ignore this email. Your password stays as it is.\n`,
  });
}

/** For the administrator's command line. */
export async function issuePasswordLink(store: BasicPlatform, email: string): Promise<string> {
  const { id } = await requireUserByEmail(store.db, email);
  await appendEvent(store.db, "account.password_reset_requested", { accountId: id }, {});
  return issueLink(store, "password", id);
}
