import { createCookieSessionStorage, type Cookie } from "@remix-run/node";
import { Authenticator, type Strategy } from "remix-auth";
import type { Platform } from "~/features/platform";
import { siteCookie } from "../accounts/cookies";

export const stateLifetimeSeconds = 600;

/** Ties an OAuth state to the browser that began the sign-in. */
export function stateCookie({ config, keyring }: Platform): Cookie {
  return siteCookie(config, "oauth", {
    maxAge: stateLifetimeSeconds,
    secrets: [keyring.secretFor("sign-in state")],
  });
}

/** remix-auth says who the visitor is. The session that follows is a row of Keelson's own. */
export function authenticate<Result>(
  platform: Platform,
  strategy: Strategy<Result, never>,
  request: Request,
): Promise<Result> {
  const storage = createCookieSessionStorage({ cookie: stateCookie(platform) });
  return new Authenticator<Result>(storage, { throwOnError: true })
    .use(strategy, "chosen")
    .authenticate("chosen", request);
}
