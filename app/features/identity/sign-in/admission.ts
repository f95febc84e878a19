import { FormStrategy } from "remix-auth-form";
import { forbidden, isUserError, rootCause, UserError } from "~/base/errors";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { networkOf } from "~/base/state/rate-limits";
import { minute } from "~/base/time";
import type { BasicPlatform, Platform } from "~/features/platform";
import { ownAccount, type Device } from "../accounts/actor";
import { consumeLink, deadLinkMessages, findLink, issueSecret } from "../accounts/links";
import { checkPassword } from "../accounts/password-changes";
import { credentialsSchema, newAccountSchema } from "../accounts/schemas";
import { startSession } from "../accounts/sessions";
import type { User } from "../accounts/tables";
import { findUserByEmail, hasAdministrator, hashPassword, insertUser, readUser } from "../accounts/users";
import { consumeCode, hasTwoFactor } from "../two-factor/enrolment";
import { codeSchema } from "../two-factor/schemas";
import { consumeInvitation, deadInvitation, findOffer } from "../workspaces/invitations";
import { authenticate } from "./oauth";

const challengeLifetimeMs = 10 * minute;

async function refuseSuspended({ db }: Platform, userId: string): Promise<void> {
  if ((await readUser(db, userId)).suspendedAt)
    throw forbidden("This account is suspended. Ask the administrator.");
}

/** Every sign-in method ends here, with a session cookie, or a challenge cookie if a second factor is needed. */
export async function admit(
  platform: Platform,
  userId: string,
  device: Device,
  method: string,
): Promise<{ session: string } | { challenge: string }> {
  await refuseSuspended(platform, userId);
  if (await hasTwoFactor(platform.db, userId))
    return { challenge: await issueSecret(platform.db, "challenge", userId, challengeLifetimeMs) };
  return { session: await startSession(platform, userId, device, method) };
}

/** Returns the session's cookie. A wrong code leaves the challenge open. */
export async function passChallenge(
  platform: Platform,
  challenge: string,
  input: unknown,
  device: Device,
): Promise<string> {
  const { db } = platform;
  const userId = (await findLink(db, "challenge", challenge))?.userId;
  if (!userId || !(await hasTwoFactor(db, userId))) throw forbidden(deadLinkMessages.challenge);
  await refuseSuspended(platform, userId);
  const holder = { userId, address: device.address };
  await consumeCode(platform, holder, parse(codeSchema, input).code).catch(async (error: unknown) => {
    if (isUserError(error) && error.code !== "rate_limited")
      await appendEvent(db, "account.login_failed", ownAccount(holder), { method: "code" });
    throw error;
  });
  await consumeLink(db, "challenge", challenge);
  return startSession(platform, userId, device, "two factors");
}

async function verify(platform: Platform, form: FormData, address: string | null): Promise<string> {
  const { email, password } = parse(credentialsSchema, Object.fromEntries(form));
  const user = await findUserByEmail(platform.db, email);
  if ((await checkPassword(platform, email, user, password, address)) && user) return user.id;
  if (user) {
    const scope = { accountId: user.id, by: { userId: null, address } };
    // Not awaited, because the extra time would reveal that the account exists.
    appendEvent(platform.db, "account.login_failed", scope, { method: "password" }).catch((err: unknown) =>
      platform.log.warn({ err }, "A failed sign-in was not recorded"),
    );
  }
  throw new UserError(
    "unauthenticated",
    "The email address or the password is wrong. Check both and try again.",
  );
}

/** Returns the user's id. */
export function signInWithPassword(
  platform: Platform,
  formData: FormData,
  address: string | null,
): Promise<string> {
  // The request's own body has been read, so the strategy gets a copy.
  const request = new Request(platform.config.KEELSON_URL, { method: "POST", body: formData });
  return authenticate(
    platform,
    new FormStrategy(({ form }) => verify(platform, form, address)),
    request,
  ).catch((error: unknown) => {
    throw rootCause(error);
  });
}

export const signUpIsClosed =
  "New accounts need an invitation here. Ask the administrator, or a member of your team, for a link.";

export async function isSignUpOpen({ config, db }: BasicPlatform): Promise<boolean> {
  return config.KEELSON_SIGNUP === "open" && (await hasAdministrator(db));
}

export async function checkMaySignUp(platform: Platform, invitation: string | undefined): Promise<void> {
  const offer = invitation ? await findOffer(platform.db, invitation) : undefined;
  if (invitation && !offer) throw forbidden(deadInvitation);
  if (offer && !offer.isFromAdministrator && platform.config.KEELSON_SIGNUP === "admin") {
    throw forbidden(
      "Only an administrator's invitation creates an account here. Ask for one, then open this link again.",
    );
  }
  if (!invitation && !(await isSignUpOpen(platform))) throw forbidden(signUpIsClosed);
}

/** Call `checkMaySignUp` first. `also` runs in the transaction that creates the account. Returns the user's id. */
export async function register(
  { db, limits }: Platform,
  account: Pick<User, "email" | "passwordHash" | "name">,
  { invitation, address }: { invitation: string | undefined; address: string | null },
  also?: (tx: Database, userId: string) => Promise<void>,
): Promise<string> {
  await limits.count("signUp", networkOf(address));
  return db.transaction(async (tx) => {
    const { id } = await insertUser(tx, { ...account, isAdmin: false }, address);
    if (invitation) await consumeInvitation(tx, invitation, { userId: id, address });
    await also?.(tx, id);
    return id;
  });
}

export async function signUpWithPassword(
  platform: Platform,
  input: unknown,
  invitation: string | undefined,
  address: string | null,
): Promise<string> {
  await checkMaySignUp(platform, invitation);
  const { email, password } = parse(newAccountSchema, input);
  return register(
    platform,
    { email, name: null, passwordHash: await hashPassword(password) },
    { invitation, address },
  );
}
