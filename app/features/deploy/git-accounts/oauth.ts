import type { Cookie } from "@remix-run/node";
import type { OAuthApp, ProviderId } from "~/adapters/git-hosts/host";
import { gitHosts } from "~/adapters/git-hosts/hosts";
import { randomToken, secretsMatch } from "~/base/crypto";
import { failure, forbidden, isUserError, UserError } from "~/base/errors";
import { second } from "~/base/time";
import { authorize, type Actor } from "~/features/identity/accounts/actor";
import { readCookie, siteCookie } from "~/features/identity/accounts/identify";
import type { Platform } from "~/features/platform";
import { storeGrant } from "./linking";
import { configuredUrl, isProviderId, oauthAppOf, siteAt } from "./tokens";

const lifetimeSeconds = 600;

/** GitHub has one callback address for signing in and for linking repositories, so the state says which this is. */
export const statePrefix = "git.";

interface Pending {
  state: string;
  codeVerifier: string;
  sessionId: string;
  expires: number;
}

export function linkCookie({ config }: Platform): Cookie {
  return siteCookie(config, "git_oauth", { maxAge: lifetimeSeconds });
}

function findApp({ config }: Platform, provider: string | undefined): [ProviderId, OAuthApp] {
  const app = isProviderId(provider) && oauthAppOf(config, provider);
  if (app) return [provider, app];
  throw new UserError(
    "not_found",
    "The administrator has not set up OAuth for that host. Paste a token on the Git page instead.",
  );
}

export async function beginLinking(
  platform: Platform,
  actor: Actor,
  id: string | undefined,
): Promise<{ url: string; cookie: string }> {
  authorize(actor, "browser");
  const [provider, app] = findApp(platform, id);
  const pending: Pending = {
    state: statePrefix + randomToken(),
    codeVerifier: randomToken(),
    sessionId: actor.credential.id,
    expires: Date.now() + lifetimeSeconds * second,
  };
  return {
    url: gitHosts[provider].authorizeUrl(configuredUrl(platform.config, provider), app, pending),
    cookie: await linkCookie(platform).serialize(
      platform.keyring.seal(JSON.stringify(pending), `git oauth ${provider}`),
    ),
  };
}

async function readPending(
  platform: Platform,
  provider: ProviderId,
  request: Request,
): Promise<Pending | undefined> {
  const sealed = await readCookie(linkCookie(platform), request);
  try {
    return JSON.parse(platform.keyring.open(sealed, `git oauth ${provider}`)) as Pending;
  } catch {
    return undefined;
  }
}

export async function finishLinking(
  platform: Platform,
  actor: Actor | undefined,
  id: string | undefined,
  request: Request,
): Promise<void> {
  const [provider, app] = findApp(platform, id);
  const { state = "", code, error } = Object.fromEntries(new URL(request.url).searchParams);
  const pending = await readPending(platform, provider, request);
  if (
    !actor ||
    pending?.sessionId !== actor.credential.id ||
    !secretsMatch(state, pending.state) ||
    pending.expires < Date.now()
  )
    throw forbidden(
      "This link has expired, or was begun in another browser. Begin it again on the Git page.",
    );
  const host = gitHosts[provider];
  if (error || !code)
    throw forbidden(`${host.name} did not grant access, or you cancelled. Nothing has changed.`);
  const baseUrl = configuredUrl(platform.config, provider);
  try {
    const grant = await host.exchangeCode(siteAt(platform, baseUrl), app, {
      code,
      codeVerifier: pending.codeVerifier,
    });
    await storeGrant(platform, actor, { provider, baseUrl, method: "oauth", email: null }, grant);
  } catch (refusal) {
    if (!isUserError(refusal) || refusal.code !== "unauthenticated") throw refusal;
    throw failure(
      `${host.name} refused to finish the link. Begin it again; if this repeats, the administrator should check the OAuth app's secret.`,
    );
  }
}
