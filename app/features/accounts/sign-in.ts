import { createCookieSessionStorage } from "@remix-run/node";
import { Authenticator } from "remix-auth";
import { FormStrategy } from "remix-auth-form";
import { rootCause, UserError } from "~/base/errors";
import { parse } from "~/base/validation";
import type { Platform } from "../platform";
import { siteCookie } from "./cookies";
import { passwordMatches } from "./passwords";
import { credentialsSchema } from "./schemas";
import { findUserByEmail } from "./users";

async function checkPassword({ db }: Platform, form: FormData): Promise<string> {
  const { email, password } = parse(credentialsSchema, Object.fromEntries(form));
  const user = await findUserByEmail(db, email);
  if ((await passwordMatches(user?.passwordHash, password)) && user) return user.id;
  throw new UserError(
    "unauthenticated",
    "The email address or the password is wrong. Check both and try again.",
  );
}

/** remix-auth says who the visitor is. The session that follows is a row of Keelson's own. */
function authenticatorFor(platform: Platform): Authenticator<string> {
  const secrets = [platform.keyring.secretFor("sign-in state")];
  const storage = createCookieSessionStorage({
    cookie: siteCookie(platform.config, "sign_in", { maxAge: 600, secrets }),
  });
  return new Authenticator<string>(storage, { throwOnError: true }).use(
    new FormStrategy(({ form }) => checkPassword(platform, form)),
    "password",
  );
}

/** Returns the user's id. */
export function signInWithPassword(
  platform: Platform,
  request: Request,
  formData: FormData,
): Promise<string> {
  // The request's own body has been read, so the strategy gets a copy.
  return authenticatorFor(platform)
    .authenticate("password", new Request(request.url, { method: "POST", body: formData }))
    .catch((error: unknown) => {
      throw rootCause(error);
    });
}
