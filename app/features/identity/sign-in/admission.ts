import { forbidden, isUserError } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { appendEvent } from "~/base/state/events";
import { minute } from "~/base/time";
import type { Platform } from "~/features/platform";
import { ownAccount, type Device } from "../accounts/actor";
import { deadLinkMessages, findLink, issueSecret, spendLink } from "../accounts/links";
import { startSession } from "../accounts/sessions";
import { readUser } from "../accounts/users";
import { hasTwoFactor, spendCode } from "../two-factor/codes";
import { codeSchema } from "../two-factor/schemas";

const challengeLifetimeMs = 10 * minute;

async function refuseSuspended({ db }: Platform, userId: string): Promise<void> {
  if ((await readUser(db, userId)).suspendedAt)
    throw forbidden("This account is suspended. Ask the administrator.");
}

/** Every way of signing in ends here: with a session's cookie, or with the one that opens the challenge. */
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
  await spendCode(platform, holder, parse(codeSchema, input).code).catch(async (error: unknown) => {
    if (isUserError(error) && error.code !== "rate_limited")
      await appendEvent(db, "account.login_failed", ownAccount(holder), { method: "code" });
    throw error;
  });
  await spendLink(db, "challenge", challenge);
  return startSession(platform, userId, device, "two factors");
}
