import { FormStrategy } from "remix-auth-form";
import { forbidden, isUserError, rootCause, UserError } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { appendEvent } from "~/base/state/events";
import { minute } from "~/base/time";
import type { Platform } from "~/features/platform";
import { ownAccount, type Device } from "../accounts/actor";
import { deadLinkMessages, findLink, issueSecret, consumeLink } from "../accounts/links";
import { checkPassword } from "../accounts/password-changes";
import { credentialsSchema } from "../accounts/schemas";
import { startSession } from "../accounts/sessions";
import { findUserByEmail, readUser } from "../accounts/users";
import { hasTwoFactor, consumeCode } from "../two-factor/codes";
import { codeSchema } from "../two-factor/schemas";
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
    // Not awaited, because the extra time would reveal that the account exists.
    appendEvent(
      platform.db,
      "account.login_failed",
      { accountId: user.id, by: { userId: null, address } },
      {
        method: "password",
      },
    ).catch((err: unknown) => platform.log.warn({ err }, "A failed sign-in was not recorded"));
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
