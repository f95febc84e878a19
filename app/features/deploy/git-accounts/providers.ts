import { providerIds, type OAuthApp, type ProviderId, type Site } from "~/adapters/git-hosts/host";
import { guardedFetch } from "~/adapters/guarded-fetch";
import type { Config } from "~/base/settings/config";
import type { Platform } from "~/features/platform";

export function isProviderId(id: string | undefined): id is ProviderId {
  return providerIds.includes(id as ProviderId);
}

/** Where the operator has pointed a provider: its public host, or their own. */
export function configuredUrl(config: Config, provider: ProviderId): string {
  return config[`KEELSON_${provider.toUpperCase() as Uppercase<ProviderId>}_URL`];
}

export function oauthAppOf(config: Config, provider: ProviderId): OAuthApp | undefined {
  const prefix = `KEELSON_${provider.toUpperCase() as Uppercase<ProviderId>}` as const;
  const [clientId, clientSecret] = [config[`${prefix}_CLIENT_ID`], config[`${prefix}_CLIENT_SECRET`]];
  const redirectUri = `${config.KEELSON_URL}/oauth/${provider}/callback`;
  return clientId && clientSecret ? { clientId, clientSecret, redirectUri } : undefined;
}

export function siteAt({ guard }: Platform, baseUrl: string): Site {
  return { baseUrl, fetch: guardedFetch(guard) };
}
