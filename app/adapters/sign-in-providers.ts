import type { Strategy } from "remix-auth";
import { GoogleStrategy } from "remix-auth-google";
import { OAuth2Strategy, type OAuth2Profile } from "remix-auth-oauth2";
import * as z from "zod";
import type { Config } from "~/base/settings/config";

export type ProviderId = "google" | "github";

export interface ProviderAccount {
  /** The provider's own id, which never changes and is never reused. */
  subject: string;
  /** Only an address that the provider has verified. */
  email: string | null;
  name: string | null;
}

interface Client {
  clientID: string;
  clientSecret: string;
  callbackURL: string;
}

export interface Provider {
  id: ProviderId;
  name: string;
  strategy(): Strategy<ProviderAccount, never>;
}

export const providerNames: Record<ProviderId, string> = { google: "Google", github: "GitHub" };

const googleUser = z.object({
  sub: z.string().min(1).max(255),
  email: z.string().nullish(),
  email_verified: z.unknown().optional(),
  name: z.string().nullish(),
});

function google(client: Client, standIn: string | undefined): Strategy<ProviderAccount, never> {
  const strategy = new GoogleStrategy(
    { ...client, scope: "openid email profile", prompt: "select_account" },
    async ({ profile }) => {
      const { sub, email, email_verified: verified, name } = googleUser.parse(profile._json);
      return {
        subject: sub,
        email: (verified === true || verified === "true") && email ? email : null,
        name: name ?? null,
      };
    },
  );
  // The library has no options for overriding these addresses.
  const addresses = standIn && {
    authorizationURL: `${standIn}/o/oauth2/v2/auth`,
    tokenURL: `${standIn}/token`,
    userInfoURL: `${standIn}/oauth2/v3/userinfo`,
  };
  return Object.assign(strategy, addresses);
}

const githubUser = z.object({ id: z.number(), name: z.string().nullish(), login: z.string() });
const githubEmails = z.array(z.object({ email: z.string(), primary: z.boolean(), verified: z.boolean() }));

class GitHubStrategy extends OAuth2Strategy<ProviderAccount, OAuth2Profile> {
  constructor(client: Client, site: string) {
    const api = site === "https://github.com" ? "https://api.github.com" : `${site}/api/v3`;
    const addresses = {
      authorizationURL: `${site}/login/oauth/authorize`,
      tokenURL: `${site}/login/oauth/access_token`,
    };
    super({ ...client, ...addresses, scope: "user:email" }, async ({ accessToken }) => {
      const read = async (path: string): Promise<unknown> => {
        const response = await fetch(api + path, {
          headers: { authorization: `Bearer ${accessToken}`, "user-agent": "Keelson" },
        });
        if (!response.ok) throw new Error(`${path} answered ${response.status}`);
        return response.json();
      };
      const [user, emails] = await Promise.all([read("/user"), read("/user/emails")]);
      const { id, name, login } = githubUser.parse(user);
      const verified = githubEmails.parse(emails).filter((one) => one.verified);
      return {
        subject: String(id),
        email: (verified.find((one) => one.primary) ?? verified[0])?.email ?? null,
        name: name ?? login,
      };
    });
  }

  // By default the library passes this request's own query on to the provider.
  protected override authorizationParams(): URLSearchParams {
    return new URLSearchParams();
  }

  // GitHub answers in form encoding, and sends its refusals with a status of 200.
  protected override async getAccessToken(
    response: Response,
  ): Promise<{ accessToken: string; extraParams: Record<string, never> }> {
    const answer = new URLSearchParams(await response.text());
    const accessToken = answer.get("access_token");
    if (!accessToken) throw new Error(answer.get("error") ?? "no access token");
    return { accessToken, extraParams: {} };
  }
}

/** The providers that the administrator has configured. */
export function signInProviders(config: Config): Provider[] {
  const described = (
    id: ProviderId,
    clientID: string | undefined,
    clientSecret: string | undefined,
    make: (client: Client) => Strategy<ProviderAccount, never>,
  ): Provider[] => {
    if (!clientID || !clientSecret) return [];
    return [
      {
        id,
        name: providerNames[id],
        strategy: () =>
          make({ clientID, clientSecret, callbackURL: `${config.KEELSON_URL}/oauth/${id}/callback` }),
      },
    ];
  };
  return [
    ...described("google", config.KEELSON_GOOGLE_CLIENT_ID, config.KEELSON_GOOGLE_CLIENT_SECRET, (client) =>
      google(client, config.KEELSON_GOOGLE_URL),
    ),
    ...described(
      "github",
      config.KEELSON_GITHUB_CLIENT_ID,
      config.KEELSON_GITHUB_CLIENT_SECRET,
      (client) => new GitHubStrategy(client, config.KEELSON_GITHUB_URL),
    ),
  ];
}

/** The details of those providers that are safe to show on a sign-in page. */
export function providerChoices(config: Config): Pick<Provider, "id" | "name">[] {
  return signInProviders(config).map(({ id, name }) => ({ id, name }));
}
