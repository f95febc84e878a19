import { createCookieSessionStorage, type Cookie } from "@remix-run/node";
import { Authenticator, type Strategy } from "remix-auth";
import { signInProviders, type Provider, type ProviderAccount } from "~/adapters/sign-in-providers";
import { failure, forbidden, messageOf, UserError } from "~/base/errors";
import { second, untilAborted, withDeadline } from "~/base/time";
import type { Platform } from "~/features/platform";
import { siteCookie } from "../accounts/identify";

const stateLifetimeSeconds = 600;

/** Ties an OAuth state to the browser that began the sign-in. */
export function stateCookie({ config, keyring }: Platform): Cookie {
  return siteCookie(config, "oauth", {
    maxAge: stateLifetimeSeconds,
    secrets: [keyring.secretFor("sign-in state")],
  });
}

/** remix-auth only identifies the visitor. Keelson stores the resulting session in its own table. */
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

const providerTimeoutMs = 10 * second;

/** Travels through the provider as `state`: signed and encrypted, so that it can be neither read nor changed. */
export interface OAuthPurpose {
  /** Set when a signed-in user is linking the provider: their session's id. */
  linkTo?: string;
  invitation?: string;
  next?: string;
}

export function findProvider({ config }: Platform, id: string | undefined): Provider {
  const provider = signInProviders(config).find((one) => one.id === id);
  if (!provider) throw new UserError("not_found", "That way of signing in is not set up here. Use another.");
  return provider;
}

/** The redirect to the provider, with the cookie that the state is bound to. */
export async function beginOAuth(
  platform: Platform,
  provider: Provider,
  errand: OAuthPurpose,
): Promise<Response> {
  const state = platform.keyring.seal(
    JSON.stringify({ ...errand, expires: Date.now() + stateLifetimeSeconds * second }),
    `oauth ${provider.id}`,
  );
  // The library's own state would be a bare random value.
  const strategy = Object.assign(provider.strategy(), { generateState: () => state });
  const outcome: unknown = await authenticate(
    platform,
    strategy,
    new Request(platform.config.KEELSON_URL),
  ).catch((thrown: unknown) => thrown);
  if (outcome instanceof Response) return outcome;
  throw outcome;
}

async function readPurpose(platform: Platform, provider: Provider, request: Request): Promise<OAuthPurpose> {
  const state = new URL(request.url).searchParams.get("state") ?? "";
  try {
    const kept: unknown = await stateCookie(platform).parse(request.headers.get("cookie"));
    const errand = JSON.parse(platform.keyring.open(state, `oauth ${provider.id}`)) as OAuthPurpose & {
      expires: number;
    };
    if (Object.values(kept ?? {}).includes(state) && errand.expires > Date.now()) return errand;
  } catch {
    // A damaged state gets the same response as an expired one.
  }
  throw forbidden(
    `This sign-in has expired, or was begun in another browser. Begin it again at ${platform.config.KEELSON_URL}.`,
  );
}

/** Handles the redirect back from the provider, and returns the visitor's account there. */
export async function finishOAuth(
  platform: Platform,
  provider: Provider,
  request: Request,
): Promise<{ account: ProviderAccount; errand: OAuthPurpose }> {
  const { name } = provider;
  const errand = await readPurpose(platform, provider, request);
  const refusal = new URL(request.url).searchParams.get("error");
  if (refusal === "access_denied")
    throw forbidden(`${name} did not allow the sign-in, or you cancelled it. Nothing has changed.`);
  const reason = failure(
    `${name} did not answer within ${providerTimeoutMs / second} seconds. Try again in a moment.`,
  );
  try {
    if (refusal) throw new Error(refusal);
    // The library's calls take no signal.
    const account = await withDeadline({ ms: providerTimeoutMs, reason }, (signal) =>
      untilAborted(signal, () => authenticate(platform, provider.strategy(), request)),
    );
    return { account, errand };
  } catch (error) {
    if (error === reason) throw error;
    platform.log.warn(
      { provider: provider.id, cause: messageOf(error).slice(0, 300) },
      "A sign-in provider failed",
    );
    throw failure(
      `${name} answered with an error. Try again; if it repeats, the administrator finds the cause in Keelson's log.`,
    );
  }
}
