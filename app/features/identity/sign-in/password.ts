import { FormStrategy } from "remix-auth-form";
import { rootCause, UserError } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { appendEvent } from "~/base/state/events";
import type { Platform } from "~/features/platform";
import { checkPassword } from "../accounts/password-changes";
import { credentialsSchema } from "../accounts/schemas";
import { findUserByEmail } from "../accounts/users";
import { authenticate } from "./authenticator";

async function verify(platform: Platform, form: FormData, address: string | null): Promise<string> {
  const { email, password } = parse(credentialsSchema, Object.fromEntries(form));
  const user = await findUserByEmail(platform.db, email);
  if ((await checkPassword(platform, email, user, password, address)) && user) return user.id;
  if (user) {
    // Not awaited, or the time that it takes would show that the account exists.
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
