import { createHash } from "node:crypto";
import * as z from "zod";
import { failure, forbidden, UserError } from "~/base/errors";
import { basicCredentials } from "~/base/text";
import { fromNow, second } from "~/base/time";
import { exchange, peerOf, quote, unexpected } from "./exchange";
import type { GitHost, Grant, OAuthApp, Site } from "./host";

interface OAuthRules {
  authorizePath: string;
  tokenPath: string;
  /** Null for a host where scopes are set in the OAuth app's settings. */
  scope: string | null;
  hasPkce: boolean;
  clientAuthentication: "parameters" | "basic";
  refreshRepeatsRedirect?: boolean;
  /** Whether the error blames the code or refresh token, as opposed to the administrator's OAuth app. */
  refusesGrant(error: string, description: string): boolean;
}

const granted = z.object({
  access_token: z.string().regex(/^[!-~]+$/),
  refresh_token: z.string().nullish(),
  expires_in: z.coerce.number().min(0).max(1e10).nullish(),
});

const refused = z.object({ error: z.string(), error_description: z.string().nullish() });

export function oauthMethods(
  host: Pick<GitHost, "name" | "defaultBaseUrl">,
  rules: OAuthRules,
): Pick<GitHost, "authorizeUrl" | "exchangeCode" | "refresh"> {
  async function requestGrant(
    site: Site,
    app: OAuthApp,
    form: Record<string, string>,
    refusal: (hostName: string) => UserError,
  ): Promise<Grant> {
    const basic = basicCredentials(app.clientId, app.clientSecret);
    const secrets = [basic, app.clientSecret, form.refresh_token, form.code, form.code_verifier];
    const peer = peerOf(
      host,
      site,
      secrets.filter((secret) => secret !== undefined),
    );
    const usesBasic = rules.clientAuthentication === "basic";
    const answer = await exchange(peer, new URL(site.baseUrl + rules.tokenPath), {
      method: "POST",
      headers: {
        "content-type": "application/x-www-form-urlencoded",
        ...(usesBasic && { authorization: `Basic ${basic}` }),
      },
      body: new URLSearchParams(
        usesBasic ? form : { ...form, client_id: app.clientId, client_secret: app.clientSecret },
      ).toString(),
    });
    // Check the body and not the status, because GitHub sends its errors with status 200.
    const grant = granted.safeParse(answer.json).data;
    if (grant) {
      return {
        accessToken: grant.access_token,
        refreshToken: grant.refresh_token || (form.refresh_token ?? null),
        expiresAt: grant.expires_in ? fromNow(grant.expires_in * second) : null,
      };
    }
    const problem = refused.safeParse(answer.json).data;
    if (!problem) throw unexpected(peer, answer);
    if (rules.refusesGrant(problem.error, problem.error_description ?? "")) throw refusal(peer.name);
    throw failure(
      `${peer.name} refused Keelson's OAuth app (${quote(peer, problem.error_description || problem.error)}). ` +
        "The administrator should check its client id, secret and callback address.",
    );
  }

  return {
    authorizeUrl(baseUrl, app, { state, codeVerifier }) {
      const query = new URLSearchParams({
        response_type: "code",
        client_id: app.clientId,
        redirect_uri: app.redirectUri,
        state,
        ...(rules.scope && { scope: rules.scope }),
        ...(rules.hasPkce && {
          code_challenge: createHash("sha256").update(codeVerifier).digest("base64url"),
          code_challenge_method: "S256",
        }),
      });
      return `${baseUrl}${rules.authorizePath}?${query}`;
    },
    exchangeCode: (site, app, { code, codeVerifier }) =>
      requestGrant(
        site,
        app,
        {
          grant_type: "authorization_code",
          code,
          redirect_uri: app.redirectUri,
          ...(rules.hasPkce && { code_verifier: codeVerifier }),
        },
        (name) =>
          forbidden(`${name} refused the approval: it has expired or was used. Link the account again.`),
      ),
    refresh: (site, app, refreshToken) =>
      requestGrant(
        site,
        app,
        {
          grant_type: "refresh_token",
          refresh_token: refreshToken,
          ...(rules.refreshRepeatsRedirect && { redirect_uri: app.redirectUri }),
        },
        (name) =>
          new UserError(
            "unauthenticated",
            `${name} would not renew the token: its grant has expired or was revoked. Reconnect the account.`,
          ),
      ),
  };
}
